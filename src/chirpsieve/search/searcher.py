"""Search white data a stride at a time: find triggers, remove glitches, and choose events."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from chirpsieve.conditioning.conditioner import WhiteBlock
from chirpsieve.conditioning.history import History, Quality
from chirpsieve.constants import Conditioning
from chirpsieve.scan.inputs import OpenScans
from chirpsieve.scan.spectra import REWIND_S
from chirpsieve.search.cluster import Clusterer
from chirpsieve.search.early import EarlyTrigger
from chirpsieve.search.finder import TriggerFinder
from chirpsieve.search.given import GivenFinder, GivenTriggers
from chirpsieve.search.glitches import GlitchRemover, Turn
from chirpsieve.search.matched_filter import window_s
from chirpsieve.search.precursors import PrecursorFolder
from chirpsieve.search.settings import SearchSettings
from chirpsieve.search.strides import SearchedData, StrideResult
from chirpsieve.stream.chunk import SampleClock
from chirpsieve.stream.pieces import Samples
from chirpsieve.support.arrays import SingleArray
from chirpsieve.support.threads import ThreadPool
from chirpsieve.templates.prepared import PreparedBank
from chirpsieve.templates.tiles import LOOK_AHEAD_S
from chirpsieve.vetoes.thresholds import Thresholds


class Searcher:
    """Triggers go from the finder through the clusterer to the precursor folder, and then out.

    Glitches are removed between the first two, and the data are then searched again.
    """

    def __init__(
        self,
        bank: PreparedBank | GivenTriggers,
        clock: SampleClock,
        settings: SearchSettings,
        pool: ThreadPool,
        counters: Counter[str],
        anchor_snrs: SingleArray | None = None,
        open_scans: OpenScans | None = None,
    ) -> None:
        self._rate = rate = clock.rate
        self._stride = round(bank.stride_s * rate)
        self._gating = settings.gating
        self._counters = counters
        snr, longest_s = settings.snr_threshold, float(bank.durations_s.max())
        self._history = History(round((window_s(longest_s) + REWIND_S + 2 * bank.stride_s) * rate))
        self._finder = (
            GivenFinder(bank, self._history, clock, snr)
            if isinstance(bank, GivenTriggers)
            else TriggerFinder(
                bank, self._history, rate, settings, pool, counters, anchor_snrs, open_scans
            )
        )
        self._clusters = Clusterer(rate, snr, window_s(longest_s), counters)
        self._glitches = GlitchRemover(
            self._history, self._clusters, rate, settings.gate_snr, counters
        )
        self._folder = PrecursorFolder(rate, snr, longest_s, counters)
        self._latest: WhiteBlock | None = None  # None in a gap
        self._clustered = 0  # the coalescences before this index are clustered
        self._unreported = 0  # the first sample that no result has held as it is now

    @property
    def alarms(self) -> dict[str, str]:
        return self._finder.check.alarms if self._finder.check else {}

    def unreported(self) -> tuple[Samples, NDArray[np.uint8]] | None:
        """Return the white data that no result has held yet, and their quality."""
        return None if self._latest is None else self._since_last_result()

    def push(
        self, block: WhiteBlock, thresholds: Thresholds, was_held: bool
    ) -> Iterator[EarlyTrigger | StrideResult]:
        """Take a block that crosses no stride's end. Call `pause` at every gap.

        It is too late to warn of anything in a block that `was_held` for the first PSD.
        """
        if self._latest is None:
            self._unreported = block.start
            self._clustered = block.start + round(Conditioning.EDGE_S * self._rate)
            self._glitches.restart(block.start)
            self._finder.restart(self._clustered)
            self._folder.restart(self._clustered)
        self._latest = block
        self._history.append(self._glitches.without_ringing(block))
        yield from self._finder.take_block(block, thresholds, was_held)
        if block.stop % self._stride == 0:
            yield self._search(block, thresholds, before_gap=False)

    def pause(self, thresholds: Thresholds) -> Iterator[StrideResult]:
        """Finish the data before a gap, and give up everything that is pending."""
        latest, self._latest = self._latest, None
        if latest is not None:
            yield self._search(latest, thresholds, before_gap=True)

    def retract(self, start: int, thresholds: Thresholds) -> Iterator[StrideResult]:
        """Begin a gap at an earlier index, because what followed was not white."""
        latest, self._latest = self._latest, None
        if latest is None:
            return
        end = min(start - round(LOOK_AHEAD_S * self._rate), self._finder.searched)
        self._history.erase(start, self._history.stop, Quality.MISSING)
        self._rewind(start, end)
        self._finder.finish(end, latest, thresholds, self._clusters)
        dropped = self._clusters.discard(lambda trigger: trigger.index >= end)
        self._counters["triggers_in_changed_noise"] += dropped
        yield self._result(end, [], latest, thresholds, before_gap=True)

    def _search(self, latest: WhiteBlock, thresholds: Thresholds, before_gap: bool) -> StrideResult:
        has_searched = self._finder.find(latest, thresholds, self._clusters)
        if has_searched and not before_gap and self._finder.check:
            self._finder.check.run(latest)
        # No later trigger can compete with those before the horizon.
        horizon = self._finder.searched - (0 if before_gap else self._clusters.window)

        def search_again(changed: int, start: int) -> None:
            self._rewind(changed, start)
            self._finder.find(latest, thresholds, self._clusters)

        turn = Turn(latest.whitener, self._clustered, horizon, before_gap, search_again)
        if self._gating:
            horizon = self._glitches.remove(turn)
        # A trigger just beyond the horizon competes with those before it.
        while self._finder.finish(
            horizon + self._clusters.window, latest, thresholds, self._clusters
        ):
            horizon = self._glitches.remove(turn)
        return self._result(horizon, turn.gates, latest, thresholds, before_gap)

    def _since_last_result(self) -> tuple[Samples, NDArray[np.uint8]]:
        ends = self._unreported, self._history.stop
        return Samples(ends[0], self._history.data(*ends)), self._history.quality(*ends)

    def _rewind(self, changed: int, search_from: int) -> None:
        self._unreported = min(self._unreported, changed)
        self._finder.rewind(changed, search_from)

    def _result(
        self,
        horizon: int,
        gates: list[range],
        latest: WhiteBlock,
        thresholds: Thresholds,
        before_gap: bool,
    ) -> StrideResult:
        """Choose the events among the triggers before `horizon`, or among all before a gap."""
        stop = self._history.stop
        searched = range(self._clustered, max(self._clustered, horizon))
        quiet = self._finder.take_quiet(searched, latest, thresholds, self._clusters)
        clustered = self._clusters.take(stop if before_gap else horizon)
        triggers = self._folder.push(clustered, horizon, before_gap)
        white, quality = self._since_last_result()
        self._clustered, self._unreported = searched.stop, stop
        data = SearchedData(searched, white, quality, latest, before_gap)
        return StrideResult(triggers, gates, self._folder.take_analysed(searched.stop), data, quiet)
