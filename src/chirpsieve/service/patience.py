"""Decide by the clock how long a network waits for a detector."""

import time
from collections import deque

from chirpsieve.network.finder import CoincidenceFinder


class Patience:
    """A daemon gives the candidates of a replay, as long as no detector is late.

    Late means by more than `wait_s`, by the clock and by the other detectors' data alike. So
    neither a feed that runs flat out nor a pause of the whole machine changes a result.
    """

    def __init__(self, finder: CoincidenceFinder, stall_s: float) -> None:
        self._finder = finder
        self._stall_s = stall_s
        self._reached: deque[tuple[int, float]] = deque()  # leading ticks, and when they came

    def late(self) -> set[str]:
        """Return the detectors that have held up the next batch for too long."""
        patience_s = self._finder.wait_s
        if not self._finder.is_overdue:  # the other detectors' data have stopped too
            patience_s = max(patience_s, self._stall_s)
        return self._finder.awaited() if self._waited_s() >= patience_s else set()

    def _waited_s(self) -> float:
        reached, now = self._reached, time.monotonic()
        tick = self._finder.leading_tick + 1  # the batch for a gap is one tick ahead
        while reached and reached[-1][0] > tick:  # a clock was wrong
            reached.pop()
        if not reached or reached[-1][0] != tick:
            reached.append((tick, now))
        while len(reached) > 1 and reached[0][0] <= self._finder.next_tick:
            reached.popleft()
        return now - reached[0][1]
