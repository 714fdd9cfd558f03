"""Take the detectors' strides in order of data time, however their chunks interleave."""

import math
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from chirpsieve.constants import FollowUp
from chirpsieve.network.background import Livetime
from chirpsieve.network.correlation import CorrelationWatch
from chirpsieve.network.followup import Bank, Coincidence, Ifos, follow_up, is_loud, is_quiet
from chirpsieve.network.sky import check_network, doubtful_sites
from chirpsieve.network.slides import are_injections, paired_slides
from chirpsieve.network.store import Store
from chirpsieve.records.events import Event
from chirpsieve.search.excerpt import Excerpt
from chirpsieve.search.matched_filter import window_s
from chirpsieve.search.step import Step
from chirpsieve.search.strides import TICKS_PER_S, SearchedData, Stride
from chirpsieve.stream.chunk import MIN_GPS_NS, NS, End


@dataclass(frozen=True, eq=False)
class CoincidenceBatch:
    """All that became known at one tick. It depends on the last few minutes of data alone."""

    tick: int
    livetimes: list[Livetime] = field(default_factory=list)
    coincidences: list[Coincidence] = field(default_factory=list)
    over_budget: list[Event] = field(default_factory=list)  # which were not followed up


@dataclass(eq=False)
class _Job:
    """An anchor or a searched time, which waits for the other detectors to get that far."""

    ifo: str
    gps_ns: int
    subject: Event | range
    deadline: int
    was_held: bool
    done_with: Ifos = ()
    _livetime: Livetime | None = None

    def do(self, stores: Mapping[str, Store], bank: Bank, batch: CoincidenceBatch) -> None:
        """Add the result to a batch, unless it would have no more detectors than the last."""
        slides = paired_slides(self.ifo, self.gps_ns, stores)
        searched = tuple(sorted([self.ifo, *slides]))
        if not set(searched) > set(self.done_with):
            return
        if isinstance(self.subject, Event):
            if is_quiet(self.subject) and not slides:
                return
            batch.coincidences.append(follow_up(self.subject, stores, bank, self.done_with))
        else:
            self._livetime = Livetime(
                self.ifo,
                searched,
                self.subject.start,
                self.subject.stop,
                slides=min(map(len, slides.values()), default=0),
                range_mpc=max(stores[ifo].range_mpc for ifo in searched),
                hardware_injection=are_injections(np.array([self.gps_ns]), stores).item(),
                earlier=self._livetime,
            )
            batch.livetimes.append(self._livetime)
        self.done_with = searched


class CoincidenceFinder:
    """Turns the detectors' steps into batches of coincidences.

    A batch waits until every detector has passed its tick, so it does not depend on which came
    first. Only the caller can know that a silent detector is late or dead, and `go_without` it.
    What was done without a detector is done again if its data come after all.
    """

    def __init__(self, ifos: Sequence[str], bank: Bank, wait_s: float) -> None:
        check_network(ifos)
        self.wait_s = wait_s
        self.absent: set[str] = set()
        self._sites, self._correlations = doubtful_sites(ifos), CorrelationWatch()
        self.bank = bank
        self._longest_s = window_s(float(bank.prepared.durations_s.max()))
        self._wait = round(wait_s * TICKS_PER_S)
        self._strides: dict[str, deque[Stride]] = {ifo: deque() for ifo in sorted(ifos)}
        self._ticks = dict.fromkeys(ifos, MIN_GPS_NS)  # how far each detector's data have come
        self._resumes: dict[str, float] = {}  # the tick at which each ended stream goes on
        self.stores: dict[str, Store] = {}
        self._jobs: list[_Job] = []
        self._missed: dict[str, deque[_Job]] = {ifo: deque() for ifo in ifos}  # done without each

    def add(self, step: Step, end: End | None) -> None:
        """Take a detector's step, with the end of its stream if that was the cause."""
        strides = self._strides[step.ifo]
        strides.extend(step.strides)
        if step.tick < self._ticks[step.ifo]:  # its clock was wrong, so no other will get that far
            due = [replace(stride, tick=min(stride.tick, step.tick)) for stride in strides]
            self._strides[step.ifo] = deque(due)
        self._ticks[step.ifo] = step.tick
        if end is None:
            self._resumes.pop(step.ifo, None)
            if self.leading_tick - step.tick <= self._wait:
                self.absent.discard(step.ifo)
        elif end.resumes_ns is None:
            self._resumes[step.ifo] = math.inf
        else:
            self._resumes[step.ifo] = end.resumes_ns * TICKS_PER_S // NS

    def go_without(self, ifo: str) -> None:
        """Stop waiting for a detector, until it sends data that are recent enough."""
        self.absent.add(ifo)

    def advance(self) -> list[CoincidenceBatch]:
        """Return the batches that no detector holds up."""
        batches = []
        while (tick := self.next_tick) < math.inf and not self.awaited():
            batch = CoincidenceBatch(int(tick))
            for ifo, strides in self._strides.items():
                while strides and strides[0].tick <= tick:
                    self._take(ifo, strides.popleft(), batch)
            self._do(partial(self._is_due, batch.tick), batch)
            self._correlations.watch(self.stores)
            batches.append(batch)
        return batches

    def excerpt(self, ifo: str, row: int, gps_ns: int) -> Excerpt | None:
        """Return what one detector has of a recent peak."""
        store = self.stores.get(ifo)
        trigger = store and store.trigger(self.bank.prepared, row, gps_ns)
        return Excerpt.of(trigger) if trigger else None

    def held_up(self, ifo: str) -> list[SearchedData]:
        """Return a detector's data that are not in its store yet, because another is behind."""
        restarts = self.stores[ifo].stride.restarts
        return [stride.data for stride in self._strides[ifo] if stride.restarts == restarts]

    @property
    def alarms(self) -> dict[str, str]:
        """Each reason why the network cannot be trusted at present, by the alarm's name."""
        texts = {"site": self._sites, "correlated": self._correlations.alarm}
        return {name: text for name, text in texts.items() if text}

    @property
    def leading_tick(self) -> int:
        return max(self._ticks.values())

    @property
    def next_tick(self) -> float:
        """That of the next batch, or infinity."""
        return min((own[0].tick for own in self._strides.values() if own), default=math.inf)

    @property
    def final_ns(self) -> int:
        """The time before which every anchor has been in a batch."""
        waiting = [job.gps_ns for job in self._jobs if isinstance(job.subject, Event)]
        running = [store.horizon_ns for ifo, store in self.stores.items() if self._is_running(ifo)]
        reached = int(min(self.leading_tick, self.next_tick)) - self._wait
        return min([*waiting, *running, reached * NS // TICKS_PER_S])

    @property
    def has_ended(self) -> bool:
        """Whether every stream has ended for good."""
        return all(self._resumes.get(ifo) == math.inf for ifo in self._ticks)

    @property
    def is_overdue(self) -> bool:
        """Whether some detector's data have gone `wait_s` beyond the next batch."""
        return max(map(self._reached, self._ticks)) - self.next_tick >= self._wait

    def awaited(self) -> set[str]:
        """Return the detectors that hold up the next batch."""
        tick = self.next_tick
        return {i for i in self._ticks.keys() - self.absent if self._reached(i) < tick < math.inf}

    def _reached(self, ifo: str) -> float:
        return max(self._ticks[ifo], self._resumes.get(ifo, MIN_GPS_NS))

    def _take(self, ifo: str, stride: Stride, batch: CoincidenceBatch) -> None:
        """Store a stride, make its jobs, and bring back those that it was too late for."""
        store = self.stores.get(ifo)
        if store and store.stride.restarts == stride.restarts:
            store.add(stride)
        else:
            self._do(lambda job: job.ifo == ifo, batch)  # they need the data that are about to go
            self._missed = {
                other: deque(job for job in jobs if job.ifo != ifo)
                for other, jobs in self._missed.items()
            }
            self.stores[ifo] = Store(stride, self._longest_s)
        times = stride.searched_ns
        self._jobs += [job for job in self._missed[ifo] if job.gps_ns in times]
        self._missed[ifo] = deque(job for job in self._missed[ifo] if job.gps_ns >= times.stop)

        most = max(
            round(FollowUp.ANCHORS_PER_S * self.bank.prepared.stride_s), FollowUp.LEAST_ANCHORS
        )
        events = sorted(stride.events, key=lambda e: (not is_loud(e), -e.reweighted_snr))
        events += stride.quiet
        most = max(most, sum(map(is_loud, events)))
        batch.over_budget.extend(events[most:])
        self.stores[ifo].add_anchors(events[:most])
        subjects: list[tuple[int, Event | range]] = [(e.gps_ns, e) for e in events[:most]]
        for start_ns in times[::NS]:  # a second at a time
            second = range(start_ns, min(start_ns + NS, times.stop))
            subjects.append(((second.start + second.stop) // 2, second))
        deadline = stride.tick + self._wait
        self._jobs += [_Job(ifo, *subject, deadline, stride.was_held) for subject in subjects]

    def _do(self, is_due: Callable[[_Job], bool], batch: CoincidenceBatch) -> None:
        jobs, self._jobs = self._jobs, []
        for job in jobs:
            if not is_due(job):
                self._jobs.append(job)
                continue
            for ifo, missed in self._missed.items():
                if not (job.done_with or self._has_passed(ifo, job)):
                    missed.append(job)
                while missed and abs(job.gps_ns - missed[0].gps_ns) > FollowUp.LATE_S * NS:
                    missed.popleft()
            job.do(self.stores, self.bank, batch)

    def _has_passed(self, ifo: str, job: _Job) -> bool:
        return ifo == job.ifo or (ifo in self.stores and self.stores[ifo].horizon_ns > job.gps_ns)

    def _is_due(self, tick: int, job: _Job) -> bool:
        return tick >= job.deadline or not any(self._needs(job, ifo) for ifo in self._ticks)

    def _needs(self, job: _Job, ifo: str) -> bool:
        """Return whether a detector has yet to reach a job's time, and may do so soon."""
        if self._has_passed(ifo, job):
            return False
        may_be_warming_up = job.was_held and ifo not in self.absent and self._is_running(job.ifo)
        return may_be_warming_up or self._is_running(ifo)

    def _is_running(self, ifo: str) -> bool:
        store = self.stores.get(ifo)
        return store is not None and not store.stride.data.before_gap and ifo not in self.absent
