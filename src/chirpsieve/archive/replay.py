"""Search some detectors' archives: each for its events, or all together for candidates."""

import heapq
import logging
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from chirpsieve.archive.steps import AnyStep
from chirpsieve.archive.streams import Cluster, searching
from chirpsieve.archive.summary import network_summary, summary, why_unsearched
from chirpsieve.errors import InputError
from chirpsieve.network.evidence import Detection
from chirpsieve.network.finder import CoincidenceBatch
from chirpsieve.network.search import NetworkStep
from chirpsieve.network.sky import check_network
from chirpsieve.plan import SearchPlan
from chirpsieve.records.candidates import Candidate
from chirpsieve.records.events import Event, add_span
from chirpsieve.search.step import Step
from chirpsieve.sinks.results import Results
from chirpsieve.sources.archive import Archive
from chirpsieve.templates.kinds import uncovered

if TYPE_CHECKING:  # its estimates take a second to import, and events need none
    from chirpsieve.archive.judge import Judge

_SHOWN_MESSAGES = 20

log = logging.getLogger(__name__)


class Replay:
    """One search of recorded strain, for `replay` and `search` and their Python functions.

    With a `judge`, it reports candidates and keeps their `detections`. Without, it reports events.
    It keeps `events` only if asked to: a long replay that only prints need not hold them. `notes`
    are further lines for its summaries.
    """

    def __init__(
        self, archives: list[Archive], plan: SearchPlan, command: str, judge: "Judge | None" = None
    ) -> None:
        self.archives, self.plan, self.judge = archives, plan, judge
        self.events: list[Event] = []
        self.detections: list[Detection] = []
        self.notes: list[str] = []
        self._counters: dict[str, Counter[str]] = {archive.ifo: Counter() for archive in archives}
        self._health: dict[str, list[str]] = {archive.ifo: [] for archive in archives}
        self._alarms: set[str] = set()  # of the network, which are told once
        settings = plan.describe()
        if judge:
            check_network([archive.ifo for archive in archives])
            settings |= judge.network.model_dump(mode="json", exclude_none=True)
            settings |= {"as_live": judge.as_live, "frozen_background": judge.frozen is not None}
        self.results = Results(
            settings,
            command,
            self.events,
            spans={archive.ifo: [] for archive in archives},
            channels={archive.ifo: _channel(archive) for archive in archives},
            detections=self.detections if judge else None,
        )

    def run(
        self,
        report: Callable[[Event | Candidate], None] | None = None,
        cluster: Cluster | None = None,
        keep_events: bool = True,
        watch: Callable[[AnyStep], None] | None = None,
        description: str = "searching",
    ) -> None:
        """Hand each event or candidate to `report`, and each step on the way to `watch`."""
        network = self.judge.network if self.judge else None
        groups = [self.archives] if network else [[archive] for archive in self.archives]
        with searching(groups, self.plan, network, cluster, description) as streams:
            streams = [self._recorded(steps, watch) for steps in streams]
            if network and keep_events:
                streams = [self._keeping_events(*streams)]
            for found in self._candidates(*streams) if network else self._events(streams):
                if keep_events and isinstance(found, Event):
                    self.events.append(found)
                if report:
                    report(found)

    @property
    def candidates(self) -> list[Candidate]:
        return [detection.candidate for detection in self.detections]

    def summaries(self) -> list[str]:
        """Return what happened in each detector and in the network, in words."""
        spans = self.results.spans
        texts = [summary(own, spans[own.ifo], self._counters[own.ifo]) for own in self.archives]
        if self.judge:
            texts.append(network_summary(self.judge.significance, len(self.detections)))
        is_cut = any(span.cause == "vetoed" for own in spans.values() for span in own)
        if self.plan.veto_segments and not is_cut:
            texts.append("None of the veto segments lies in this strain.")
        if missing := uncovered(self.plan.templates):
            texts.append(missing)
        return texts + self.notes

    def _recorded(
        self, steps: Iterable[AnyStep], watch: Callable[[AnyStep], None] | None
    ) -> Iterator[AnyStep]:
        for step in steps:
            if isinstance(step, Step):
                self._counters[step.ifo].update(step.counters)
                self._counters[step.ifo].update(f"events_{event.verdict}" for event in step.events)
                self._health[step.ifo] += step.health
                for span in step.spans:
                    add_span(self.results.spans[step.ifo], span)
            elif isinstance(step, NetworkStep):
                for name in step.alarms.keys() - self._alarms:
                    self._alarms.add(name)
                    log.warning("%s", step.alarms[name])
            if watch:
                watch(step)
            yield step

    def _keeping_events(self, steps: Iterable[AnyStep]) -> Iterator[AnyStep]:
        events = []
        for step in steps:
            events += step.events if isinstance(step, Step) else []
            yield step
        events.sort(key=lambda event: (event.gps_ns, event.ifo))
        self.events += (replace(event, seq=seq) for seq, event in enumerate(events, 1))

    def _events(self, streams: list[Iterator[AnyStep]]) -> Iterator[Event]:
        merged = heapq.merge(*map(_timeline, streams), key=lambda timed: timed[0])
        for seq, event in enumerate((event for _, event in merged if event), 1):
            yield replace(event, seq=seq)
        self._warn()

    def _candidates(self, steps: Iterator[AnyStep]) -> Iterator[Candidate]:
        def batches() -> Iterator[CoincidenceBatch]:
            yield from (each for s in steps if isinstance(s, NetworkStep) for each in s.batches)
            self._warn()  # before a background is saved

        assert self.judge is not None
        for detection in self.judge(batches()):
            self.detections.append(detection)
            yield detection.candidate

    def _warn(self) -> None:
        """Log what went wrong, or raise if nothing at all was searched."""
        spans = self.results.spans
        unsearched = {
            archive.ifo: why_unsearched(archive, spans[archive.ifo])
            for archive in self.archives
            if not any(span.kind == "analysed" for span in spans[archive.ifo])
        }
        if len(unsearched) == len(self.archives):
            raise InputError(next(iter(unsearched.values())))
        for ifo, messages in self._health.items():
            texts = [unsearched[ifo]] if ifo in unsearched else messages[:_SHOWN_MESSAGES]
            if (more := len(messages) - _SHOWN_MESSAGES) > 0:
                texts.append(f"{more} more warnings like these are not shown")
            for text in texts:
                log.warning("%s: %s", ifo, text, extra={"unlimited": True})


def _timeline(steps: Iterable[AnyStep]) -> Iterator[tuple[int, Event | None]]:
    """Yield a detector's events with their times.

    A time alone says how far the search has come, so that a quiet detector does not hold back the
    events of the others.
    """
    for step in (step for step in steps if isinstance(step, Step)):
        yield from ((event.gps_ns, event) for event in step.events)
        yield from ((span.end_ns, None) for span in step.spans if span.kind == "analysed")


def _channel(archive: Archive) -> str:
    """Return the name that all of an archive's series have, if there is one."""
    first, *others = {file.channel for file in archive.files}
    return "" if others else first
