"""Decide which glitches to subtract, to gate or to wait for, and search their times again."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

from chirpsieve.conditioning.history import History
from chirpsieve.conditioning.whitening import Whitener
from chirpsieve.constants import JointFit
from chirpsieve.scan.spectra import REWIND_S
from chirpsieve.search.cleaning import LEAD_S, Cleaner, short_glitch, signal_on
from chirpsieve.search.cluster import Clusterer
from chirpsieve.search.gating import AutoGate, Transient, casualties
from chirpsieve.stream.pieces import Samples


@dataclass(frozen=True, eq=False)
class Turn:
    """One stride's work. The events before `clustered` are out, and those before `horizon` due.

    `search_again` takes the index from which the data have changed, and that from which to search.
    """

    whitener: Whitener
    clustered: int
    horizon: int
    before_gap: bool
    search_again: Callable[[int, int], None]
    gates: list[range] = field(default_factory=list)  # those that it makes

    def is_due(self, index: int) -> bool:
        return self.before_gap or index <= self.horizon


class GlitchRemover:
    """A trigger shows whether a transient is a signal. One that is not is subtracted, or gated."""

    def __init__(
        self, history: History, clusters: Clusterer, rate: int, snr: float, counters: Counter[str]
    ) -> None:
        self._history, self._clusters, self._rate = history, clusters, rate
        self._counters = counters
        self._cleaner = Cleaner(history, rate)
        self._gates = AutoGate(history, self._cleaner, rate, snr)

    def restart(self, index: int) -> None:
        self._cleaner.restart(index)
        self._gates.restart(index)

    def without_ringing(self, block: Samples) -> Samples:
        return self._cleaner.without_ringing(block)

    def remove(self, turn: Turn) -> int:
        """Remove the glitches that are due, and return the index before which events are final."""
        if (waiting := self._remove_due(turn)) is None:
            return turn.horizon
        return min(turn.horizon, waiting - round(JointFit.REACH_S * self._rate))

    def _remove_due(self, turn: Turn) -> int | None:
        """Return where a glitch begins that has to wait, if there is one."""
        while True:
            self._refit(turn)
            start = max(self._cleaner.fitted, turn.clustered - LEAD_S * self._rate)
            if transient := self._gates.transient():
                transient.judge(self._clusters)
                is_whole, interval = transient.closed or turn.before_gap, transient.interval
                if transient.is_signal and is_whole:
                    self._gates.keep(transient)
                elif not (is_whole and turn.is_due(interval.stop)):
                    return None if transient.is_signal else interval.start
                elif not self._subtract(interval, turn):
                    self._gate(transient, turn)
            elif glitch := short_glitch(self._clusters, start):
                core = range(glitch.rival_index, glitch.rival_index + 1)
                if not turn.is_due(core.stop):
                    return core.start
                self._subtract(core, turn)
            else:
                return None

    def _subtract(self, core: range, turn: Turn) -> bool:
        """Subtract a glitch and what it caused, and return whether it could be fitted."""
        if not (region := self._cleaner.fit(core, turn.whitener)):
            return False
        self._gates.look_again(region)
        own, others = casualties(self._clusters, region)
        self._counters["glitches_subtracted"] += 1
        self._counters["triggers_gated"] += self._clusters.discard(others.__contains__)
        if own:
            self._clusters.note_removal(own)
        turn.search_again(region.start - LEAD_S * self._rate, max(region.start, turn.clustered))
        return True

    def _refit(self, turn: Turn) -> None:
        """Fit the last glitch again if the bank has found a signal on it."""
        region = self._cleaner.provisional
        changed = region.start - LEAD_S * self._rate
        is_recent = changed > self._history.stop - (REWIND_S - 2) * self._rate
        if region and is_recent and (found := signal_on(self._clusters, region)):
            waveform, first = found.measurement.waveform, max(region.start, turn.clustered)
            self._cleaner.refit(Samples(waveform.start, found.snr * waveform.data), turn.whitener)
            stale = {trigger for trigger in self._clusters.pending if trigger.index >= first}
            self._counters["triggers_gated"] += self._clusters.discard(stale.__contains__)
            turn.search_again(changed, first)

    def _gate(self, transient: Transient, turn: Turn) -> None:
        gate = transient.interval
        _, others = casualties(self._clusters, gate)
        self._counters["triggers_gated"] += self._clusters.discard(others.__contains__)
        self._gates.gate(transient, turn.whitener.impulse)
        turn.gates.append(gate)
        turn.search_again(gate.start, max(gate.stop, turn.clustered))
