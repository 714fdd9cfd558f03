"""One numbered series. The events, the candidates and the warnings are each one."""

import threading
from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

from chirpsieve.messaging.kinds import Published
from chirpsieve.network.dossier import Dossier
from chirpsieve.network.evidence import Evidence


class Entry(NamedTuple):
    """A record, with what the journal keeps beside it."""

    record: Published
    evidence: Evidence | None = None
    dossier: Dossier | None = None


class NumberedSeries:
    """Numbers records without a gap, and holds the latest until they are `written`.

    Only `held` may be called from a second thread.
    """

    def __init__(self, last_seq: int, capacity: int) -> None:
        self.last_seq = self.run_start_seq = last_seq
        self.backlog: deque[Entry] = deque(maxlen=capacity)
        self._capacity = capacity
        self._lock = threading.Lock()

    def extend(self, entries: Iterable[Entry]) -> tuple[list[Published], int]:
        """Return the records with their numbers, and how many of the backlog had to go."""
        numbered = [
            entry._replace(record=replace(entry.record, seq=seq))
            for seq, entry in enumerate(entries, self.last_seq + 1)
        ]
        self.last_seq += len(numbered)
        with self._lock:
            lost = max(len(self.backlog) + len(numbered) - self._capacity, 0)
            self.backlog.extend(numbered)
        return [entry.record for entry in numbered], lost

    def written(self) -> None:
        with self._lock:
            self.backlog.clear()

    def held(self, since: int, limit: int) -> list[Published]:
        with self._lock:
            return list(
                islice((record for record, *_ in self.backlog if record.seq > since), limit)
            )
