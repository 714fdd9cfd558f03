"""The times at which a stream says that it has a hardware injection."""

from igwn_segments import segment, segmentlist

from chirpsieve.stream.chunk import NS, Chunk

_MAX_STRETCHES = 1000
_MARGIN_NS = NS // 10  # since a template can move a signal's time


class FlaggedTimes:
    """The latest of them, in GPS nanoseconds."""

    def __init__(self) -> None:
        self._times = segmentlist()

    def add(self, chunk: Chunk) -> None:
        self._times |= segmentlist([segment(chunk.gps_ns - _MARGIN_NS, chunk.end_ns + _MARGIN_NS)])
        del self._times[:-_MAX_STRETCHES]

    def __contains__(self, gps_ns: int) -> bool:
        return gps_ns in self._times

    def within(self, times_ns: range) -> tuple[range, ...]:
        common = self._times & segmentlist([segment(times_ns.start, times_ns.stop)])
        return tuple(range(*part) for part in common)
