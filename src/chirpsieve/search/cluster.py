"""One event for each cause: drop the triggers that a better one explains.

A better trigger explains another that

1. lies within the clustering window of it,
2. owes its SNR to the transient behind it (`_rings`), or
3. is an echo: what the better one's signal alone would give the other's template.
"""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import chain

from chirpsieve.constants import Clustering, Refinement, Weights
from chirpsieve.scan.nominees import Nominee
from chirpsieve.search.precursors import Inspiral
from chirpsieve.search.trigger import Trigger, overlap

_MAX_REMEMBERED = 1024


@dataclass(frozen=True, eq=False)
class Cause:
    """As much of a trigger as it takes to recognise its echoes."""

    row: int
    index: int
    snr: float
    accepted: bool
    moment: range
    signal: Inspiral | None
    is_removed: bool = False  # from the data, so that it can only explain its own remains

    @property
    def rank(self) -> float:
        return self.snr * (Clustering.CLEARLY_LOUDER if self.accepted else 1)


def _cause(trigger: Trigger) -> Cause:
    measured = trigger.measurement
    signal = Inspiral(trigger.snr, measured.waveform) if trigger.accepted else None
    return Cause(
        measured.row, trigger.index, trigger.snr, trigger.accepted, measured.moment, signal
    )


def draws_on(trigger: Trigger, interval: range) -> bool:
    """Return whether a trigger gets much of its SNR from an interval of the data."""
    return trigger.measurement.snr_from(interval) >= Clustering.SAME_MOMENT * trigger.snr


class Clusterer:
    """Holds triggers until no better one can follow, and remembers those that it gave out."""

    def __init__(
        self, rate: int, snr_threshold: float, memory_s: float, counters: Counter[str]
    ) -> None:
        self.window = round(Clustering.WINDOW_S * rate)
        self._reach = round(Clustering.TRANSIENT_S * rate)
        self._same_peak = round(Refinement.REACH_S * rate)
        self._clear = round(Weights.CLEAR_S * rate)
        self._snr_threshold = snr_threshold
        self._memory = round(memory_s * rate)
        self._counters = counters
        self._pending: dict[Trigger, Cause] = {}
        self._past: list[Cause] = []

    @property
    def pending(self) -> list[Trigger]:
        """The triggers that may become events, less those of glitches that have been removed."""
        return [trigger for trigger, cause in self._pending.items() if not cause.is_removed]

    def note_removal(self, trigger: Trigger) -> None:
        self._pending[trigger] = replace(self._pending[trigger], is_removed=True)

    def add(self, trigger: Trigger) -> None:
        self._pending[trigger] = _cause(trigger)

    def discard(self, unwanted: Callable[[Trigger], bool]) -> int:
        """Drop some pending triggers, and return how many."""
        before = len(self._pending)
        self._pending = {t: cause for t, cause in self._pending.items() if not unwanted(t)}
        return before - len(self._pending)

    def survives(self, trigger: Trigger) -> bool:
        return self.cause_of(trigger) is None

    def cause_of(self, trigger: Trigger) -> Cause | None:
        """Return a better trigger, pending or past, that explains a pending one."""
        own = self._pending[trigger]
        if own.is_removed:  # it has already won against all that saw the same data
            return None
        earlier = True  # of two equal triggers, the first wins
        for other in (*self._past, *self._pending.values()):
            if other is own:
                earlier = False
            elif (other.rank > own.rank or (other.rank == own.rank and earlier)) and (
                self._explains(other, trigger)
            ):
                return other
        return None

    def is_near(self, index: int) -> bool:
        """Return whether any trigger, pending or past, could have caused a quiet peak."""
        causes = (*self._past, *self._pending.values())
        return any(abs(cause.index - index) <= self._clear for cause in causes)

    def outranks(self, nominee: Nominee) -> bool:
        """Return whether a nominee's trigger would be dropped, whatever its verdict."""
        factor, margin = Refinement.SCAN_ERROR
        return any(
            trigger.accepted
            and abs(trigger.index - nominee.index) <= self.window
            and trigger.snr > nominee.snr * factor + margin
            for trigger in self._pending
        )

    def take(self, horizon: int) -> list[Trigger]:
        """Return the events among the triggers before index `horizon`, in order of time."""
        due = sorted((t for t in self._pending if t.index < horizon), key=lambda t: t.index)
        if not due:
            return []
        events = []
        for trigger in [t for t in due if self.survives(t)]:
            if self._is_measured_again(self._pending[trigger]):
                continue
            if not self._repeats(trigger):
                events.append(trigger)
            self._past.append(self._pending[trigger])
        self.discard(lambda trigger: trigger.index < horizon)
        self._counters["triggers_clustered"] += len(due) - len(events)
        recent = self._past[-_MAX_REMEMBERED:]
        self._past = [cause for cause in recent if cause.index > horizon - self._memory]
        return events

    def _explains(self, cause: Cause, trigger: Trigger) -> bool:
        if cause.is_removed and trigger.accepted:
            return False
        # A glitch rings long templates for their whole length, so merely being near a vetoed
        # trigger must not hide a signal.
        near = abs(cause.index - trigger.index) <= self.window
        if (near and (cause.accepted or not trigger.accepted)) or self._rings(cause, trigger):
            return True
        if cause.signal is None:
            return False
        own, threshold = trigger.measurement.waveform, self._snr_threshold
        echo = cause.snr * overlap(cause.signal.waveform, own)
        if echo > Clustering.ECHO_SNR and trigger.snr - echo < threshold:
            return True
        # Less is at stake with a vetoed trigger, so less evidence will do.
        return not trigger.accepted and cause.signal.causes(trigger.snr, own, threshold)

    def _rings(self, cause: Cause, trigger: Trigger) -> bool:
        """Return whether a trigger owes its SNR to the transient behind another."""
        around = range(cause.moment.start - self._reach, cause.moment.stop + self._reach)
        return draws_on(trigger, cause.moment) or (
            cause.snr >= Clustering.TRANSIENT_SNR
            and (self._is_lifted(trigger, cause.moment) or self._is_lifted(trigger, around))
        )

    def _is_lifted(self, trigger: Trigger, interval: range) -> bool:
        """Return whether a trigger reaches threshold only by getting too much from an interval."""
        share = trigger.measurement.power_in(interval)
        if not 0 < share < Clustering.MOST_SHARE:
            return False
        # A true signal draws `share` of its SNR from there, with the variance share (1 - share).
        # The rest of the template alone implies an SNR of snr - surplus / (1 - share).
        surplus = trigger.measurement.snr_from(interval) - share * trigger.snr
        return (
            surplus > Clustering.SURPLUS_SIGMAS * math.sqrt(share * (1 - share))
            and trigger.snr - surplus / (1 - share) < self._snr_threshold
        )

    def _is_measured_again(self, own: Cause) -> bool:
        """Return whether a removed glitch's trigger is an event again without that glitch."""
        pending = (cause for t, cause in self._pending.items() if self.survives(t))
        return own.is_removed and any(
            not other.is_removed
            and other.row == own.row
            and abs(other.index - own.index) <= self._same_peak
            for other in chain(self._past, pending)
        )

    def _repeats(self, trigger: Trigger) -> bool:
        """Return whether a trigger is only a louder ring of a glitch that was published."""
        glitches = (cause for cause in self._past if not cause.accepted)
        return not trigger.accepted and any(self._rings(cause, trigger) for cause in glitches)
