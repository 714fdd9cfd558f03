"""Cut the times that a user has vetoed out of a stream."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from operator import itemgetter

from igwn_segments import segment, segmentlist

from chirpsieve.stream.chunk import SampleClock
from chirpsieve.stream.pieces import Gap, Samples


def as_segments(times: Iterable[tuple[int, int]]) -> segmentlist:
    return segmentlist(segment(*pair) for pair in times).coalesce()


class VetoedTimes:
    """Some (start, end) in GPS nanoseconds.

    >>> import numpy as np
    >>> parts = VetoedTimes([(10**9, 2 * 10**9)]).cut(Samples(0, np.ones(2048)), SampleClock(512))
    >>> [(type(part).__name__, part.start, part.stop) for part in parts]
    [('Samples', 0, 512), ('Gap', 512, 1024), ('Samples', 1024, 2048)]
    """

    def __init__(self, times: Iterable[tuple[int, int]]) -> None:
        self._times = as_segments(times)

    def cut(self, samples: Samples, clock: SampleClock) -> Iterator[Samples | Gap]:
        position = samples.start
        first = bisect_right(self._times, clock.time_ns(position), key=itemgetter(1))
        for place in range(first, len(self._times)):
            start, stop = (
                min(max(clock.index(t), position), samples.stop) for t in self._times[place]
            )
            if start == samples.stop:
                break
            if start < stop:
                if position < start:
                    yield samples.cut(position, start)
                yield Gap(start, stop, "vetoed")
                position = stop
        if position < samples.stop:
            yield samples.cut(position, samples.stop) if position > samples.start else samples
