"""Run a search over some archives in this process, as if their strain were arriving."""

import heapq
import math
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from chirpsieve.errors import InputError
from chirpsieve.injections.adding import InjectedArchive, Reached
from chirpsieve.network.search import NetworkStep, Search
from chirpsieve.search.health import WHITENED
from chirpsieve.search.step import Step
from chirpsieve.sources.archive import Archive
from chirpsieve.stream.chunk import MIN_GPS_NS, NS, Chunk, End

_LONG_GAP_NS = 2 * NS  # the other detectors of a network do not wait for the end of one
_LEAD = 8  # chunks of each detector, so that the threads have other work while one meets a glitch

AnyStep = Step | NetworkStep | Reached


def search_archives(
    archives: Sequence[Archive], search: Search, advance: Callable[[float], None] | None = None
) -> Iterator[AnyStep]:
    """Yield the steps as they come. `advance` is told the seconds in each chunk."""
    by_ifo, long_gap_ns = {a.ifo: a for a in archives}, _LONG_GAP_NS if search.finder else math.inf
    reading = {ifo: Counter[str]() for ifo in by_ifo}  # what is wrong with the files
    streams = (_messages(by_ifo[ifo], long_gap_ns, reading[ifo]) for ifo in sorted(by_ifo))
    sizes_s: deque[float] = deque()  # of the messages that are read, and not yet searched

    def messages() -> Iterator[Chunk | End]:
        for _, message in heapq.merge(*streams, key=lambda timed: timed[0]):
            sizes_s.append(
                0 if isinstance(message, End) else len(message.data) / message.sample_rate
            )
            yield message

    for step in search.take_all(messages(), _LEAD * len(archives)):
        if not isinstance(step, Step):
            yield step
            continue
        yield from _checked(step, by_ifo[step.ifo])
        if (size_s := sizes_s.popleft()) and advance:
            advance(size_s)
    yield from (Step(ifo, counters=counters) for ifo, counters in reading.items())


def _checked(step: Step, archive: Archive) -> Iterator[Step | Reached]:
    """Yield a step without its bulky strides, and the injections that those reach."""
    if step.alarms.get("strain") == WHITENED:
        raise InputError(f"{archive.files[0].path}: {WHITENED}")
    yield replace(step, strides=[])
    if isinstance(archive, InjectedArchive):
        for stride in step.strides:
            yield from archive.reached(stride)


def _messages(
    archive: Archive, long_gap_ns: float, counters: Counter[str]
) -> Iterator[tuple[int, Chunk | End]]:
    """Yield the chunks, and an end before each long gap, with the times at which to take them."""
    start_ns = end_ns = MIN_GPS_NS
    for chunk in archive.chunks(counters):
        if chunk.gps_ns - end_ns > long_gap_ns:
            yield start_ns, End(archive.ifo, resumes_ns=chunk.gps_ns)
        start_ns, end_ns = chunk.gps_ns, chunk.end_ns
        yield start_ns, chunk
    yield start_ns, End(archive.ifo)
