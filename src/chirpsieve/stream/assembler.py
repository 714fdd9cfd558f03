"""Put chunks in order, and decide which jumps in time to believe."""

from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from chirpsieve.stream.chunk import NS, Chunk, SampleClock
from chirpsieve.stream.pieces import Gap, Restart, Samples, StreamPart
from chirpsieve.stream.validity import GapFinder

REORDER_NS = 2 * NS  # how much later data may overtake a chunk before it is given up
NEARBY_NS = 60 * NS  # chunks this close to each other vouch for each other's timestamps
LONG_CHUNK_NS = 16 * NS  # such chunks come from files, and vouch for themselves
PATIENCE = 4  # chunks in order that a waiting chunk outlasts, however long they are
MAX_WAITING = 4096  # chunks
MAX_WAITING_SAMPLES = 2**23
GRID_TOLERANCE_NS = 1000
MAX_STRETCHES = 4096

_KEPT = 16  # samples from the start of each stretch


@dataclass(frozen=True, eq=False)
class _Waiting:
    chunk: Chunk
    end_ns: int
    arrival_ns: int  # of the stream's progress
    arrival_count: int


@dataclass(eq=False)
class _Stretch:
    """Time that was received with no long hole in it. Its `first` samples tell it from others."""

    first: Chunk
    end_ns: int

    def reach(self, end_ns: int) -> None:
        self.end_ns = end_ns

    def holds(self, gps_ns: int) -> bool:
        return self.first.gps_ns - GRID_TOLERANCE_NS <= gps_ns < self.end_ns - GRID_TOLERANCE_NS

    def starts_in(self, chunk: Chunk) -> bool:
        return chunk.gps_ns <= self.first.gps_ns + GRID_TOLERANCE_NS < chunk.end_ns

    def is_repeated_by(self, chunk: Chunk) -> bool:
        """Return whether a chunk has the very samples that this began with."""
        start = SampleClock(chunk.sample_rate, chunk.gps_ns).index(self.first.gps_ns)
        count = min(len(self.first.data), len(chunk.data) - start)
        same = np.array_equal(chunk.data[start:][:count], self.first.data[:count], equal_nan=True)
        return same and chunk.sample_rate == self.first.sample_rate


class Assembler:
    """Turns chunks, in the order they arrive, into consecutive samples and gaps.

    A chunk that continues the stream passes at once. Any other waits, either for the hole
    before it to fill, or for more chunks to confirm the jump. One that gets neither is a
    stray. Every chunk that is dropped is counted.

    The stream also jumps back, to time that it never had: its clock may have been wrong. When it
    comes to time that it did have, the samples tell whether that is being sent again.
    """

    def __init__(self, ifo: str, counters: Counter[str]) -> None:
        self._ifo = ifo
        self._counters = counters
        self._clock: SampleClock | None = None
        self._next = 0
        self._gap_finder = GapFinder()
        self._waiting: list[_Waiting] = []
        self._stretches: deque[_Stretch] = deque(maxlen=MAX_STRETCHES)  # the present one last
        self._ahead: list[_Stretch] = []  # those that a jump back has put in the future
        self._progress_ns = 0
        self._progress_count = 0

    def push(self, chunk: Chunk) -> Iterator[StreamPart]:
        """Yield the pieces that `chunk` makes certain."""
        if chunk.ifo != self._ifo:
            self._counters["chunks_other_detector"] += 1
            return
        if not len(chunk.data):
            self._counters["chunks_empty"] += 1
            return
        if self._is_due(chunk):
            yield from self._append(chunk)
        else:
            self._wait(chunk)
        while self._waiting:
            yield from self._append_due()
            confirmed = next((g for g in self._groups() if _is_confirmed(g)), None)
            if confirmed is None:
                break
            yield from self._jump(confirmed[0])
        self._drop_strays()

    def flush(self) -> Iterator[StreamPart]:
        """Stop waiting, and yield whatever is plausible."""
        while self._waiting:
            group = next(self._groups())
            if self._clock is None or len(group) > 1 or self._is_nearby(group[0].chunk):
                yield from self._jump(group[0])
                yield from self._append_due()
            else:
                self._waiting.remove(group[0])
                self._counters["chunks_stray"] += 1
        yield from self._gap_finder.flush()

    def _is_nearby(self, chunk: Chunk) -> bool:
        clock = self._clock
        if clock is None or chunk.sample_rate != clock.rate:
            return False
        return abs(chunk.gps_ns - clock.time_ns(self._next)) <= NEARBY_NS

    def _is_due(self, chunk: Chunk) -> bool:
        """Return whether `chunk` continues the stream or repeats a part of it."""
        clock = self._clock
        if clock is None:
            return False
        if chunk.sample_rate == clock.rate:
            behind = clock.index(chunk.gps_ns) <= self._next
        else:
            behind = clock.index(chunk.gps_ns) < self._next
        if not behind:
            return any(each.holds(chunk.gps_ns) for each in self._ahead)
        is_recent = clock.time_ns(self._next) - chunk.gps_ns <= NEARBY_NS
        return is_recent or any(each.holds(chunk.gps_ns) for each in self._stretches)

    def _wait(self, chunk: Chunk) -> None:
        key = (chunk.gps_ns, chunk.sample_rate, len(chunk.data))
        if any(
            (w.chunk.gps_ns, w.chunk.sample_rate, len(w.chunk.data)) == key for w in self._waiting
        ):
            self._counters["chunks_repeated_or_late"] += 1
            return
        chunk = replace(chunk, data=chunk.data.copy())  # the caller may reuse its buffer
        self._waiting.append(_Waiting(chunk, chunk.end_ns, self._progress_ns, self._progress_count))
        self._waiting.sort(key=lambda w: (w.chunk.sample_rate, w.chunk.gps_ns))

    def _groups(self) -> Iterator[list[_Waiting]]:
        """Yield the waiting chunks, in runs that share a rate and lie near each other."""
        group: list[_Waiting] = []
        for waiting in self._waiting:
            if group and (
                waiting.chunk.sample_rate != group[-1].chunk.sample_rate
                or waiting.chunk.gps_ns > group[-1].end_ns + NEARBY_NS
            ):
                yield group
                group = []
            group.append(waiting)
        if group:
            yield group

    def _append_due(self) -> Iterator[StreamPart]:
        while due := next((w for w in self._waiting if self._is_due(w.chunk)), None):
            self._waiting.remove(due)
            yield from self._append(due.chunk)

    def _drop_strays(self) -> None:
        kept = [
            w
            for w in self._waiting
            if self._progress_ns - w.arrival_ns <= REORDER_NS
            or self._progress_count - w.arrival_count <= PATIENCE
        ]
        if len(kept) > MAX_WAITING or sum(len(w.chunk.data) for w in kept) > MAX_WAITING_SAMPLES:
            kept = []
        if strays := len(self._waiting) - len(kept):
            self._counters["chunks_stray"] += strays
            self._waiting = kept

    def _jump(self, target: _Waiting) -> Iterator[StreamPart]:
        """Move the clock to a waiting chunk, and append it."""
        self._waiting.remove(target)
        chunk, old = target.chunk, self._clock
        yield from self._gap_finder.flush()
        is_past_known = any(each.first.gps_ns < chunk.gps_ns for each in self._ahead)
        if old is not None and old.index(chunk.gps_ns) > self._next and not is_past_known:
            yield Gap(self._next, old.index(chunk.gps_ns), "missing")
        clock = SampleClock.through(chunk.gps_ns, chunk.sample_rate)
        if (
            old is None
            or old.rate != clock.rate
            or abs(old.offset_ns - clock.offset_ns) > GRID_TOLERANCE_NS
            or old.index(chunk.gps_ns) < self._next
            or is_past_known
        ):
            self._clock = old = clock
            yield Restart(clock)
        self._next = old.index(chunk.gps_ns)
        stretches = self._stretches
        if not stretches or abs(chunk.gps_ns - stretches[-1].end_ns) > NEARBY_NS:
            stretches.append(_Stretch(replace(chunk, data=chunk.data[:_KEPT].copy()), chunk.gps_ns))
        self._ahead = [each for each in stretches if each.first.gps_ns > chunk.gps_ns]
        yield from self._append(chunk)

    def _append(self, chunk: Chunk) -> Iterator[StreamPart]:
        clock = self._clock
        assert clock is not None  # nothing is due before the first jump
        for known in [each for each in self._ahead if each.starts_in(chunk)]:
            yield from self._meet(known, chunk, clock)
        repeated = self._next - clock.index(chunk.gps_ns)
        if chunk.sample_rate != clock.rate or not 0 <= repeated < len(chunk.data):
            self._counters["chunks_repeated_or_late"] += 1
            return
        if repeated:
            self._counters["chunks_overlapping"] += 1
        with np.errstate(invalid="ignore"):  # a signalling NaN is a gap like any other
            samples = Samples(self._next, chunk.data[repeated:].astype(np.float64))
        self._next = samples.stop
        self._stretches[-1].reach(clock.time_ns(self._next))
        self._progress_ns += len(samples.data) * NS // clock.rate
        self._progress_count += 1
        if chunk.good and not chunk.lost:
            yield from self._gap_finder.push(samples)
        else:
            yield from self._gap_finder.flush()
            yield Gap(
                samples.start, samples.stop, "lost_upstream" if chunk.lost else "not_observing"
            )

    def _meet(self, known: _Stretch, chunk: Chunk, clock: SampleClock) -> Iterator[StreamPart]:
        """Go on from a stretch's end if it is being sent again. If not, its times were wrong."""
        self._ahead.remove(known)
        if known in self._stretches:
            self._stretches.remove(known)
        if not known.is_repeated_by(chunk):
            return
        if new := clock.index(known.first.gps_ns) - clock.index(chunk.gps_ns):
            yield from self._append(chunk.part(0, new))
        yield from self._gap_finder.flush()
        yield Restart(clock)
        self._next = clock.index(known.end_ns)
        self._stretches[-1].reach(known.end_ns)


def _is_confirmed(group: list[_Waiting]) -> bool:
    duration_ns = sum(w.end_ns - w.chunk.gps_ns for w in group)
    if len(group) == 1:
        return duration_ns >= LONG_CHUNK_NS
    return duration_ns > REORDER_NS or len(group) >= MAX_WAITING // 2
