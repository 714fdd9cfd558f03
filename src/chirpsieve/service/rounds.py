"""Take strain from the inbox in rounds, within which the detectors are searched side by side."""

import time
from collections import deque
from collections.abc import Iterator, Mapping

from chirpsieve.sources.inbox import Arrival, Inbox
from chirpsieve.stream.chunk import MIN_GPS_NS, NS, End, rechunk

_SLICE_S = 4.0  # long chunks are searched in slices, so that events leave as they are found
_ROUND_S = 3.0  # by the clock: signals, checkpoints and the watchdog wait for a round to end
_LONGEST_S = 64.0  # of each detector's strain, since the last round may have been a cheap one
_MOST_MESSAGES = 1024


class Rounds:
    """A round has one message, unless the search `is_parallel`.

    Then a backlog's rounds grow, so that the threads have other work while one meets a glitch.
    """

    def __init__(self, inbox: Inbox, is_parallel: bool) -> None:
        self._inbox = inbox
        self._most = _MOST_MESSAGES if is_parallel else 1
        self._most_s = _SLICE_S
        self._slices_left: deque[Arrival] = deque()

    def has_strain(self, ifo: str) -> bool:
        """Whether a later round has something of this detector's already."""
        in_hand = any(own.message.ifo == ifo for own in self._slices_left)
        return in_hand or bool(self._inbox.buffers[ifo].arrivals)

    def take(self, ends_ns: Mapping[str, int | None], timeout_s: float) -> Iterator[list[Arrival]]:
        """Yield one round of what has arrived, and more if a long chunk fills it.

        `ends_ns` says how far each detector has been searched.
        """
        reached = {ifo: MIN_GPS_NS if end_ns is None else end_ns for ifo, end_ns in ends_ns.items()}
        taken: list[Arrival] = []
        seconds, is_full = 0.0, False  # once a round is full, only its last chunk is finished
        while not is_full and (arrival := self._next(reached, 0 if taken else timeout_s)):
            if isinstance(message := arrival.message, End):  # which may be the daemon's last
                yield [*taken, arrival]
                return
            self._slices_left = deque(_slices(arrival, reached[message.ifo]))
            while self._slices_left:
                taken.append(own := self._slices_left.popleft())
                seconds += own.size[0]
                if seconds >= self._most_s or len(taken) == self._most:
                    yield from self._timed(taken, seconds)
                    taken, seconds, is_full = [], 0.0, True
            reached[message.ifo] = message.end_ns
        if taken:
            yield from self._timed(taken, seconds)

    def _next(self, reached: Mapping[str, int], timeout_s: float) -> Arrival | None:
        """The detector that is furthest behind goes first, so that a backlog parts no two."""
        return self._inbox.take(timeout_s, sorted(reached, key=reached.__getitem__))

    def _timed(self, taken: list[Arrival], seconds: float) -> Iterator[list[Arrival]]:
        """Size the next round by how long the caller takes over this one."""
        started = time.monotonic()
        yield taken
        growth = _ROUND_S / max(time.monotonic() - started, _ROUND_S / 4)
        self._most_s = min(max(seconds * growth, _SLICE_S), _LONGEST_S * len(self._inbox.buffers))


def _slices(arrival: Arrival, end_ns: int) -> list[Arrival]:
    """Cut only a chunk that continues the stream: slices would vouch for a wild time."""
    chunk = arrival.message
    if isinstance(chunk, End) or not len(chunk.data) or abs(chunk.gps_ns - end_ns) >= NS:
        return [arrival]
    return [Arrival(part, arrival.time) for part in rechunk([chunk], _SLICE_S)]
