"""The one loop over detectors. The daemon, archives, Dask's workers and the tests all drive it."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from cachetools import LRUCache

from chirpsieve.network.evidence import Detection, Forecast
from chirpsieve.network.finder import CoincidenceBatch, CoincidenceFinder
from chirpsieve.network.significance import Significance
from chirpsieve.network.warnings import NetworkWarnings
from chirpsieve.pipeline import Pipeline
from chirpsieve.records.warnings import Retraction
from chirpsieve.search.excerpt import Excerpt
from chirpsieve.search.step import Step
from chirpsieve.stream.chunk import Chunk, End
from chirpsieve.support.threads import Crew, in_order

_RECENT_EVENTS = 64


@dataclass(frozen=True)
class Late:
    """Tells a network to stop waiting for a detector, until that catches up."""

    ifo: str


@dataclass(frozen=True, eq=False)
class NetworkStep:
    """All that one message makes final in a network. Like a `Step`, it is plain data."""

    batches: list[CoincidenceBatch] = field(default_factory=list)
    detections: list[Detection] = field(default_factory=list)
    retractions: list[Retraction] = field(default_factory=list)
    alarms: dict[str, str] = field(default_factory=dict)
    forecasts: list[Forecast] = field(default_factory=list)  # which come before the detections


class Search:
    """Some detectors' pipelines, and the stages that make them a network.

    Without a `finder`, they are only side by side. Without `significance`, the coincidences are
    left for the caller to judge, since the pieces of an archive must share one background.
    `with_excerpts`, its events and candidates come with what it takes to draw them.
    With a `crew`, `take_all` runs the detectors and the network at once.
    """

    def __init__(
        self,
        pipelines: Iterable[Pipeline],
        finder: CoincidenceFinder | None = None,
        significance: Significance | None = None,
        with_excerpts: bool = False,
        warnings: NetworkWarnings | None = None,
        crew: Crew | None = None,
    ) -> None:
        self.pipelines = {pipeline.ifo: pipeline for pipeline in pipelines}
        self._crew = crew
        for pipeline in self.pipelines.values():
            pipeline.use_crew(crew)
        self.finder = finder
        self.significance = significance
        self.warnings = warnings
        self._with_excerpts = with_excerpts
        self._excerpts: LRUCache[str, Excerpt] = LRUCache(_RECENT_EVENTS)

    def take(self, message: Chunk | End | Late) -> Iterator[Step | NetworkStep]:
        """Yield the detector's step and then the network's, so that no event waits for slides."""
        if isinstance(message, Late):
            assert self.finder is not None
            self.finder.go_without(message.ifo)
            yield self._network_step(self.finder)
            return
        yield (step := self._step(message))
        if self.finder:
            yield self._after(self.finder, message, lambda: step)

    def take_all(self, messages: Iterable[Chunk | End], lead: int) -> Iterator[Step | NetworkStep]:
        """Yield what `take` would for each. A crew may be up to `lead` messages further on."""
        if self._crew:
            return in_order(self._begin(messages, self._crew), lead * (2 if self.finder else 1))
        return (step for message in messages for step in self.take(message))

    def _begin(self, messages: Iterable[Chunk | End], crew: Crew) -> Iterator[Future[Any]]:
        """Each detector's steps follow one another, and so do the network's."""
        last: dict[str, list[Future[Any]]] = defaultdict(list)  # what the next must wait for
        last_joint: list[Future[Any]] = []
        for message in messages:
            own = crew.submit(partial(self._step, message), last[message.ifo])
            last[message.ifo] = [own]
            yield own
            if self.finder:
                work = partial(self._after, self.finder, message, own.result)
                last_joint = [crew.submit(work, [own, *last_joint])]
                yield from last_joint

    def _step(self, message: Chunk | End) -> Step:
        with_strides = self.finder is not None
        return self.pipelines[message.ifo].step(message, with_strides, self._with_excerpts)

    def _after(
        self, finder: CoincidenceFinder, message: Chunk | End, result: Callable[[], Step]
    ) -> NetworkStep:
        step = result()
        self._excerpts.update(step.excerpts)
        finder.add(step, message if isinstance(message, End) else None)
        if self.warnings:
            self.warnings.add(step)
        return self._network_step(finder)

    def _network_step(self, finder: CoincidenceFinder) -> NetworkStep:
        batches = finder.advance()
        if self.significance is None:
            return NetworkStep(batches, alarms=finder.alarms)
        detections = self.significance.judge(batches)
        if self._with_excerpts:
            detections = [self._with_its_excerpts(each, finder) for each in detections]
        if self.warnings is None:
            return NetworkStep(batches, detections, alarms=finder.alarms)
        forecasts = self.warnings.forecast(batches)
        retractions = self.warnings.settle(detections)
        return NetworkStep(batches, detections, retractions, finder.alarms, forecasts)

    def _with_its_excerpts(self, detection: Detection, finder: CoincidenceFinder) -> Detection:
        """The anchor's is that of its event, whose glitch may have been subtracted since."""
        candidate, excerpts = detection.candidate, {}
        for ifo in candidate.searched:
            own = self._excerpts.get(candidate.event) if candidate.event.startswith(ifo) else None
            gps_ns = candidate.triggers.get(ifo, candidate).gps_ns
            if own := own or finder.excerpt(ifo, candidate.template.id, gps_ns):
                excerpts[ifo] = own
        return replace(detection, dossier=replace(detection.dossier, excerpts=excerpts))
