"""Find triggers: scan the bank, and refine the nominees with the exact filter."""

from abc import ABC, abstractmethod
from collections import Counter
from itertools import filterfalse

from chirpsieve.conditioning.conditioner import WhiteBlock
from chirpsieve.conditioning.history import History
from chirpsieve.constants import Clustering
from chirpsieve.scan.inputs import ScanInputs
from chirpsieve.scan.nominees import Nominees
from chirpsieve.scan.scanner import Scanner
from chirpsieve.search import budget
from chirpsieve.search.cluster import Clusterer
from chirpsieve.search.early import EarlyFinder, EarlyTrigger
from chirpsieve.search.quiet import QuietPeaks
from chirpsieve.search.refiner import Refiner
from chirpsieve.search.selfcheck import SelfCheck
from chirpsieve.search.settings import MIN_SNR_THRESHOLD, SearchSettings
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
    ) -> None:
        super().__init__()
        self._bank, self._history, self._rate = bank, history, rate
        self._snr_threshold = snr = settings.snr_threshold
        self._pool = pool
        self._counters = counters
        self._inputs = ScanInputs(bank, rate, pool, settings.warnings)
        self._scanner = Scanner(self._inputs, snr, bank.stride_s, counters, anchor_snrs)
        self._quiet = None
        if anchor_snrs is not None:
            self._quiet = QuietPeaks(anchor_snrs, round(Clustering.WINDOW_S * rate))
        self._early = None
        if settings.warnings:
            self._early = EarlyFinder(self._inputs, history, snr, counters)
        self.check = SelfCheck(bank, self._scanner, history, rate)
        self._unseen = MIN_GPS_NS  # the first sample that the scan has not seen as it is now
        self._earliest = 0

    def restart(self, earliest: int) -> None:
        self.searched = self._earliest = earliest

    def rewind(self, changed: int, search_from: int) -> None:
        super().rewind(changed, search_from)
        self._unseen = min(self._unseen, changed)
        self._inputs.revise()
        if self._quiet:
            self._quiet.discard(changed)

    def find(self, latest: WhiteBlock, thresholds: Thresholds, clusters: Clusterer) -> bool:
        self._inputs.update(self._history, latest.whitener, self._unseen)
        self._unseen = self._history.stop
        start, stop = self.searched, self._history.stop - round(LOOK_AHEAD_S * self._rate)
        if start >= stop:
            return False
        self.searched = stop
        refiner = Refiner(self._bank, self._history, latest, self._snr_threshold, thresholds)
        meanwhile = refiner.refine_lone_peaks if self._pool.size > 1 else None
        if nominees := self._scanner.nominate(start, stop, meanwhile):
            self._refine(nominees, refiner, clusters)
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

    def _refine(self, nominees: Nominees, refiner: Refiner, clusters: Clusterer) -> None:
        durations_s = self._bank.durations_s
        allowance = budget.allowance(self._bank.stride_s)
        queue = budget.shortlist(nominees, durations_s, round(CELL_S * self._rate))
        fates = {"refined": 0, "over_budget": 0}
        for position, nominee in enumerate(queue):
            if clusters.outranks(nominee):
                continue
            if allowance <= 0:
                fates["over_budget"] += 1
                continue
            allowance -= budget.cost(durations_s[nominee.row])
            fates["refined"] += 1
            coming = filterfalse(clusters.outranks, queue[position + 1 :])
            if trigger := refiner.refine(nominee, coming, self._pool):
                clusters.add(trigger)
                self.check.note(trigger)
        fates["outranked"] = len(nominees) - sum(fates.values())
        for fate, count in fates.items():
            self._counters[f"nominees_{fate}"] += count
            self._counters[f"candidates_{fate}"] += count  # an alias, which monitors may read
