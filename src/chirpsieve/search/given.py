"""Measure another search's triggers, in place of scanning a bank for our own."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from chirpsieve.conditioning.conditioner import WhiteBlock
from chirpsieve.conditioning.history import History, Quality
from chirpsieve.errors import InputError
from chirpsieve.records.events import Event
from chirpsieve.scan.nominees import Nominee
from chirpsieve.search.cluster import Clusterer
from chirpsieve.search.early import EarlyTrigger
from chirpsieve.search.finder import Finder
from chirpsieve.search.matched_filter import loudest_among, window_s
from chirpsieve.search.records import event_of
from chirpsieve.search.refiner import ANY_SNR, Refiner
from chirpsieve.search.trigger import Trigger
from chirpsieve.stream.chunk import SampleClock
from chirpsieve.support.arrays import FloatArray, IntArray
from chirpsieve.templates.tiles import LOOK_AHEAD_S, effective_duration_s
from chirpsieve.templates.waveforms import Template
from chirpsieve.vetoes.thresholds import Thresholds

_LOST_SNR = 1.0  # noise alone could supply less
_MOST_PENDING = 16  # triggers hold their data, and a glitch may have thousands


@dataclass(frozen=True)
class Finding:
    """What is known of one given trigger."""

    latest: Event | None  # none if it went with a glitch, and nothing could be measured after
    is_loud: bool = False  # enough to be an event
    before: Event | None = None  # the removal of a glitch
    cause: int | None = None  # the row of a better trigger that explains it

    @property
    def is_removed(self) -> bool:
        """Whether it lost SNR with a glitch, and what is left would be no event."""
        if self.latest is None or self.before is None:
            return self.latest is None
        is_event = self.is_loud and self.cause is None
        return self.before.snr - self.latest.snr > _LOST_SNR and not is_event

    @property
    def event(self) -> Event:
        """A glitch's is from before its removal, and a signal's from after, as in a search."""
        event = self.before if self.is_removed else self.latest
        assert event is not None
        return event


@dataclass(frozen=True, eq=False)
class GivenTriggers:
    """One detector's triggers in order of time, which a pipeline takes in place of a bank.

    Each one's peak is looked for within `reach_s` of its time. The pipeline fills in `findings`
    and `failures` by row, and shows every measurement to the `observer`.
    """

    ifo: str
    templates: Sequence[Template]
    times_ns: IntArray
    reach_s: float
    f_low: float  # of the conditioning, which should not depend on how a table is divided
    stride_s: float = 1.0
    observer: Callable[[Trigger], None] | None = None
    findings: dict[int, Finding] = field(default_factory=dict)
    failures: dict[int, str] = field(default_factory=dict)

    @cached_property
    def durations_s(self) -> FloatArray:
        return np.array([template.duration_s for template in self.templates])

    def class_key(self, row: int) -> tuple[float, float]:
        return self.templates[row].chirp_mass, effective_duration_s(self.templates[row])


class GivenFinder(Finder):
    """Its triggers are clustered, and their glitches removed, as a bank's are."""

    def __init__(
        self, given: GivenTriggers, history: History, clock: SampleClock, snr_threshold: float
    ) -> None:
        super().__init__()
        self._given, self._history, self._clock = given, history, clock
        self._snr_threshold = snr_threshold
        self._recorded = History(history.capacity)  # the same data with all their glitches
        self._indices = np.array([clock.index(time_ns) for time_ns in given.times_ns.tolist()])
        self._reach = round(given.reach_s * clock.rate)
        self._pending: dict[int, Trigger] = {}
        self._is_rewound = False

    def take_block(
        self, block: WhiteBlock, thresholds: Thresholds, was_held: bool
    ) -> list[EarlyTrigger]:
        self._recorded.append(block)
        return []

    def restart(self, earliest: int) -> None:
        super().restart(earliest)
        self._is_rewound = False

    def rewind(self, changed: int, search_from: int) -> None:
        super().rewind(changed, search_from)
        self._is_rewound = True

    def find(self, latest: WhiteBlock, thresholds: Thresholds, clusters: Clusterer) -> bool:
        self._settle(clusters)
        start, stop = self.searched, self._history.stop - round(LOOK_AHEAD_S * self._clock.rate)
        if start >= stop:
            return False
        self.searched = stop
        refiner = Refiner(self._given, self._history, latest, ANY_SNR, thresholds)
        for row in self._rows(start, stop):
            centre = int(self._indices[row])
            near = range(max(centre - self._reach, start), min(centre + self._reach + 1, stop))
            try:
                self._look(row, near, refiner, clusters)
            except InputError as error:
                self._given.failures[row] = str(error)
            if len(self._pending) > _MOST_PENDING:
                self._settle(clusters)
        self._settle(clusters)
        return True

    def _rows(self, start: int, stop: int) -> range:
        return range(*np.searchsorted(self._indices, [start - self._reach, stop + self._reach]))

    def _look(self, row: int, near: range, refiner: Refiner, clusters: Clusterer) -> None:
        """Measure a row among some indices, unless it has a louder peak that still stands."""
        trigger, known = self._measure(row, near, refiner), self._given.findings.get(row)
        snr = trigger.snr if trigger else 0.0
        before = None
        if known and known.latest and self._clock.index(known.latest.gps_ns) < near.start:
            if snr <= known.latest.snr:
                return
            before = known.event if known.is_removed else None
        elif known:
            before = known.event
        if before is None and snr < self._snr_threshold and self._lacks_a_glitch(row, near):
            whole = self._measure(row, near, replace(refiner, history=self._recorded))
            before = self._event(whole) if whole else None
        if earlier := self._pending.pop(row, None):
            clusters.discard(lambda other: other is earlier)
        if trigger:
            clusters.add(trigger)
            self._pending[row] = trigger
            finding = Finding(self._event(trigger), snr >= self._snr_threshold, before)
            self._given.findings[row] = finding
        elif before:
            self._given.findings[row] = Finding(None, before=before)

    def _measure(self, row: int, near: range, refiner: Refiner) -> Trigger | None:
        index = loudest_among(near, self._given.templates[row], refiner.history, refiner.latest)
        trigger = refiner.trigger_at(Nominee(row, index, 0, 0))
        if trigger and self._given.observer:
            self._given.observer(trigger)
        return trigger

    def _lacks_a_glitch(self, row: int, near: range) -> bool:
        start = near.start - window_s(self._given.durations_s[row]) * self._clock.rate
        return bool((self._history.quality(start, self._history.stop) > Quality.VALID).any())

    def _event(self, trigger: Trigger) -> Event:
        return event_of(self._given.ifo, trigger.measurement.row + 1, trigger, self._clock)

    def _settle(self, clusters: Clusterer) -> None:
        """Note which triggers others explain, and let go of their data."""
        findings, left = self._given.findings, set(clusters.pending)
        causes = {own: cause for own in left if (cause := clusters.cause_of(own))}
        for row, trigger in list(self._pending.items()):
            if trigger in causes:
                findings[row] = replace(findings[row], cause=causes[trigger].row)
            elif trigger in left:
                continue
            elif self._is_rewound:  # otherwise it has left because it is final
                findings[row] = Finding(None, before=findings[row].event)
            del self._pending[row]
        clusters.discard(causes.__contains__)
        self._is_rewound = False
