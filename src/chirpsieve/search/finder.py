"""Find triggers: scan the bank, and refine the nominees with the exact filter."""

from abc import ABC, abstractmethod
from collections import Counter
from itertools import filterfalse

from chirpsieve.conditioning.conditioner import WhiteBlock
from chirpsieve.conditioning.history import History, Quality
from chirpsieve.constants import Clustering
from chirpsieve.scan.data import Layout, ScanData
from chirpsieve.scan.inputs import OpenScans, ScanInputs
from chirpsieve.scan.nominees import Nominee
from chirpsieve.scan.scanner import Scanner
from chirpsieve.scan.shares import Share
from chirpsieve.search import budget
from chirpsieve.search.cluster import Clusterer
from chirpsieve.search.early import EarlyFinder, EarlyTrigger
from chirpsieve.search.quiet import QuietPeaks
from chirpsieve.search.refiner import Refiner
from chirpsieve.search.selfcheck import SelfCheck
from chirpsieve.search.settings import MIN_SNR_THRESHOLD, SearchSettings
from chirpsieve.search.shadow import Shadow
from chirpsieve.search.trigger import Trigger
from chirpsieve.stream.chunk import MIN_GPS_NS
from chirpsieve.support.arrays import SingleArray
from chirpsieve.support.threads import ThreadPool
from chirpsieve.templates.coarse import CELL_S
from chirpsieve.templates.prepared import PreparedBank
from chirpsieve.templates.tiles import LOOK_AHEAD_S
from chirpsieve.vetoes.thresholds import Thresholds


class Finder(ABC):
    """Reads a history of white data. It has looked for the coalescences before index `searched`."""

    def __init__(self) -> None:
        self.searched = 0
        self.check: SelfCheck | None = None

    @abstractmethod
    def find(self, latest: WhiteBlock, thresholds: Thresholds, clusters: Clusterer) -> bool:
        """Add the new triggers to `clusters`, and return whether there was any time to search."""

    def restart(self, earliest: int) -> None:
        """Begin after a gap, with the coalescences from an index on."""
        self.searched = earliest

    def rewind(self, changed: int, search_from: int) -> None:
        """Note that the data have changed from one index on, and search again from another."""
        self.searched = min(self.searched, search_from)

    def take_block(
        self, block: WhiteBlock, thresholds: Thresholds, was_held: bool
    ) -> list[EarlyTrigger]:
        """See a block as it came, and return the triggers whose templates reach beyond it."""
        return []

    def finish(
        self, horizon: int, latest: WhiteBlock, thresholds: Thresholds, clusters: Clusterer
    ) -> bool:
        """Add any triggers before an index that it has put off, and return whether it had."""
        return False

    def take_quiet(
        self, searched: range, latest: WhiteBlock, thresholds: Thresholds, clusters: Clusterer
    ) -> list[Trigger]:
        """Return the quiet anchors at some indices. They have no bearing on any event."""
        return []


class TriggerFinder(Finder):
    """Finds the triggers of a bank."""

    check: SelfCheck

    def __init__(
        self,
        bank: PreparedBank,
        history: History,
        rate: int,
        settings: SearchSettings,
        pool: ThreadPool,
        counters: Counter[str],
        anchor_snrs: SingleArray | None = None,
        open_scans: OpenScans | None = None,
    ) -> None:
        super().__init__()
        self._bank, self._history, self._rate = bank, history, rate
        self._snr_threshold = snr = settings.snr_threshold
        self._pool, self._gating, self._shadow = pool, settings.gating, Shadow(rate)
        self._counters = counters
        self._data = data = ScanData(Layout.of(bank, rate, settings.warnings))
        scans = (
            open_scans(data)
            if open_scans
            else ScanInputs(Share.whole(bank, settings.warnings, anchor_snrs), pool, data)
        )
        self._scanner = Scanner(scans, snr, bank.stride_s, counters, anchor_snrs is not None)
        self._quiet = None
        if anchor_snrs is not None:
            self._quiet = QuietPeaks(anchor_snrs, round(Clustering.WINDOW_S * rate))
        self._early = None
        if settings.warnings:
            self._early = EarlyFinder(bank, scans, history, snr, counters)
        self.check = SelfCheck(bank, self._scanner, history, rate)
        self._unseen = MIN_GPS_NS  # the first sample that the scan has not seen as it is now
        self._earliest = 0

    def restart(self, earliest: int) -> None:
        self.searched = self._earliest = earliest

    def rewind(self, changed: int, search_from: int) -> None:
        super().rewind(changed, search_from)
        self._unseen = min(self._unseen, changed)
        self._data.revise()

        def is_void(nominee: Nominee) -> bool:
            [quality] = self._history.quality(nominee.index, nominee.index + 1)
            return bool(nominee.index >= search_from or quality == Quality.GATED)

        self._count("outranked", self._shadow.lift(is_void))
        if self._quiet:
            self._quiet.discard(changed)

    def find(self, latest: WhiteBlock, thresholds: Thresholds, clusters: Clusterer) -> bool:
        self._data.update(self._history, latest.whitener, self._unseen)
        self._unseen = self._history.stop
        start, stop = self.searched, self._history.stop - round(LOOK_AHEAD_S * self._rate)
        if start >= stop:
            return False
        self.searched = stop
        refiner = Refiner(self._bank, self._history, latest, self._snr_threshold, thresholds)
        meanwhile = refiner.refine_lone_peaks if self._pool.idle else None
        if nominees := self._scanner.nominate(start, stop, meanwhile):
            queue = budget.shortlist(nominees, self._bank.durations_s, round(CELL_S * self._rate))
            self._count("outranked", len(nominees) - len(queue))
            self._refine(queue, refiner, clusters, may_wait=self._gating)
        if self._quiet:
            self._quiet.add(self._scanner.take_quiet())
        return True

    def take_quiet(
        self, searched: range, latest: WhiteBlock, thresholds: Thresholds, clusters: Clusterer
    ) -> list[Trigger]:
        peaks = self._quiet.take(searched, clusters.is_near) if self._quiet else []
        refiner = Refiner(self._bank, self._history, latest, MIN_SNR_THRESHOLD, thresholds)
        return list(filter(None, map(refiner.trigger_at, peaks)))

    def take_block(
        self, block: WhiteBlock, thresholds: Thresholds, was_held: bool
    ) -> list[EarlyTrigger]:
        if self._early is None or was_held:
            return []
        return self._early.find(block, self._unseen, self._earliest, thresholds)

    def finish(
        self, horizon: int, latest: WhiteBlock, thresholds: Thresholds, clusters: Clusterer
    ) -> bool:
        held = self._shadow.release(horizon)
        refiner = Refiner(self._bank, self._history, latest, self._snr_threshold, thresholds)
        for queue in held:
            self._refine(queue, refiner, clusters, may_wait=False)
        return bool(held)

    def _refine(
        self, queue: list[Nominee], refiner: Refiner, clusters: Clusterer, may_wait: bool
    ) -> None:
        allowance, durations_s = budget.allowance(self._bank.stride_s), self._bank.durations_s

        def is_spared(nominee: Nominee) -> bool:
            return self._shadow.covers(nominee) or clusters.outranks(nominee)

        held: list[Nominee] = []
        fates = {"refined": 0, "over_budget": 0, "outranked": 0}
        for position, nominee in enumerate(queue):
            if clusters.outranks(nominee):
                fates["outranked"] += 1
            elif self._shadow.covers(nominee):
                held.append(nominee)
            elif allowance <= 0:
                fates["over_budget"] += 1
            else:
                allowance -= budget.cost(durations_s[nominee.row])
                fates["refined"] += 1
                coming = filterfalse(is_spared, queue[position + 1 :])
                if trigger := refiner.refine(nominee, coming, self._pool):
                    clusters.add(trigger)
                    self.check.note(trigger)
                    if may_wait:
                        self._shadow.note(trigger)
        self._shadow.hold(held)
        for fate, count in fates.items():
            self._count(fate, count)

    def _count(self, fate: str, count: int) -> None:
        self._counters[f"nominees_{fate}"] += count
        self._counters[f"candidates_{fate}"] += count  # an alias, which monitors may read
