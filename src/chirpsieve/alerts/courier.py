"""Take a folder's alerts to one service: each at least once, and those of a source in order."""

import logging
import threading
import time
from collections import deque
from dataclasses import dataclass, field
from typing import Protocol

from chirpsieve.alerts.outbox import Entry, Outbox
from chirpsieve.alerts.superevents import recency

_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.5, 10.0
_TRIES = 3  # in a row that fail, before a job that is to end gives up on a source
_PATIENCE_S = 30.0  # of nothing but failures, before it gives up on the service

log = logging.getLogger(__name__)


class Service(Protocol):
    @property
    def name(self) -> str:
        """Under which its receipts are kept."""

    def send(self, entry: Entry, outbox: Outbox) -> None:
        """Return only once the service has the alert."""


@dataclass
class _Queue:
    """One source's alerts."""

    entries: deque[Entry] = field(default_factory=deque)
    failures: int = 0
    due: float = 0.0

    def fail(self) -> None:
        pause_s = min(_FIRST_PAUSE_S * 2 ** min(self.failures, 10), _LONGEST_PAUSE_S)
        self.failures, self.due = self.failures + 1, time.monotonic() + pause_s

    def advance(self) -> bool:
        """Take the first alert off, and return whether there are more."""
        self.entries.popleft()
        self.failures, self.due = 0, 0.0
        return bool(self.entries)


class Courier:
    """It has a thread of its own. An alert that is refused holds up only those of its source.

    Of those that have failed least, the latest goes first if they are `live`, else the earliest.
    """

    def __init__(self, service: Service, outbox: Outbox, live: bool = False) -> None:
        self.service, self._outbox, self._first = service, outbox, max if live else min
        self._queues: dict[str, _Queue] = {}
        self._seen, self._wasted_s = 0, 0.0
        self._news, self._is_ending, self._is_stopped = threading.Event(), False, False
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    @property
    def is_alive(self) -> bool:
        return self._thread.is_alive()

    def wake(self) -> None:
        self._news.set()

    def finish(self) -> int:
        """Deliver what can be, and return how many alerts are left."""
        self._is_ending = True
        self.wake()
        self._thread.join()
        return len(self._outbox.undelivered(self.service.name))

    def stop(self) -> None:
        """An alert that is on its way may be sent again by the next run."""
        self._is_stopped = True
        self.wake()

    def _run(self) -> None:
        while not self._is_stopped:
            self._news.clear()
            is_ending = self._is_ending
            for entry in self._outbox.undelivered(self.service.name, self._seen):
                self._queues.setdefault(entry.superevent_id, _Queue()).entries.append(entry)
                self._seen = entry.number
            queues = [q for q in self._queues.values() if not is_ending or q.failures < _TRIES]
            if is_ending and (not queues or self._wasted_s >= _PATIENCE_S):
                return
            now = time.monotonic()
            if due := [queue for queue in queues if queue.due <= now]:
                fewest = min(queue.failures for queue in due)
                due = [queue for queue in due if queue.failures == fewest]
                self._try(self._first(due, key=lambda own: recency(own.entries[0].superevent_id)))
            else:
                self._news.wait(min((queue.due - now for queue in queues), default=None))

    def _try(self, queue: _Queue) -> None:
        entry, started = queue.entries[0], time.monotonic()
        try:
            self._send(entry)
        except Exception as error:  # a client's errors have no base in common
            if not self._is_stopped:
                text = "%s has not taken %s, which will be sent again: %.300s"
                log.warning(text, self.service.name, entry.name, str(error) or repr(error))
            queue.fail()
            self._wasted_s += time.monotonic() - started
            return
        if queue.failures:
            log.info("%s has taken %s after all", self.service.name, entry.name)
        self._wasted_s = 0.0
        if not queue.advance():
            del self._queues[entry.superevent_id]

    def _send(self, entry: Entry) -> None:
        outbox, service = self._outbox, self.service.name
        with outbox.sending(service):
            if outbox.receipt(service, entry.name) is None and outbox.path(entry.name).exists():
                self.service.send(entry, outbox)
                outbox.keep_receipt(service, entry.name)
