"""Number events, refuse repeats, and keep them until the journal has them."""

import bisect
import sqlite3
import threading
import time
import uuid
from collections import Counter, deque
from collections.abc import Iterable
from dataclasses import replace
from itertools import islice
from typing import Any

from igwn_segments import segment, segmentlist

from chirpsieve.events import Event, Span, add_span
from chirpsieve.sinks.journal import Journal, JournalReader

KEPT_EVENTS = 20_000  # in memory: for catch-up without a journal, and while it cannot be written

_RETRY_S = 1.0  # also the longest that spans wait for an event to be committed with
_PRUNE_S = 60.0
_SAME_EVENT_NS = 100_000_000
_JITTER_NS = 10_000_000  # another PSD moves a peak by less


class EventLog:
    """The record of what was published. Only `page` may be called from a second thread.

    A journal that cannot be written never stops an event. `fault` then says why, and the
    backlog is written when that works again.
    """

    def __init__(
        self, journal: Journal | None, retention_s: float | None, counters: Counter[str]
    ) -> None:
        self.fault: str | None = None
        self.stream = journal.stream if journal else uuid.uuid4().hex
        self.last_seq = self.run_start_seq = journal.last_seq if journal else 0
        self._journal = journal
        self._reader = JournalReader(journal.path) if journal else None
        self._retention_s = retention_s
        self._counters = counters
        self._lock = threading.Lock()
        self._unwritten: deque[Event] = deque(maxlen=KEPT_EVENTS)
        self._spans: list[Span] = []
        self._settings: list[dict[str, Any]] = []
        self._next_write = self._next_prune = 0.0
        spans = journal.spans() if journal else []
        self._analysed = segmentlist(
            segment(s.start_ns, s.end_ns) for s in spans if s.kind == "analysed"
        ).coalesce()
        self._interior = segmentlist(self._analysed).contract(_JITTER_NS)
        self._edge_events = sorted(journal.times_near_span_ends(_SAME_EVENT_NS)) if journal else []

    def note_settings(self, settings: dict[str, Any]) -> None:
        if self._journal:
            self._settings.append(settings)

    def record(self, events: Iterable[Event], spans: Iterable[Span] = ()) -> list[Event]:
        """Commit what is new, and return those events with their numbers, ready to publish."""
        numbered: list[Event] = []
        for event in events:
            if self._is_repeat(event.gps_ns):
                self._counters["events_repeated"] += 1
            else:
                numbered.append(replace(event, seq=self.last_seq + len(numbered) + 1))
        with self._lock:
            lost = len(self._unwritten) + len(numbered) - KEPT_EVENTS
            self._unwritten.extend(numbered)
        if self._journal:
            if lost > 0:
                self._counters["events_never_journalled"] += lost
            for span in spans:
                self._add_new_parts(span)
            if (numbered and not self.fault) or time.monotonic() >= self._next_write:
                self.write()
        self.last_seq += len(numbered)
        return numbered

    def write(self) -> None:
        """Try to write the backlog to the journal."""
        if self._journal is None:
            return
        now = time.monotonic()
        self._next_write = now + _RETRY_S
        try:
            self._journal.append(list(self._unwritten), self._spans, self._settings)
            with self._lock:
                self._unwritten.clear()
            self._spans, self._settings = [], []
            if self._retention_s is not None and now >= self._next_prune:
                self._counters["events_expired"] += self._journal.prune(
                    time.time() - self._retention_s
                )
                self._next_prune = now + min(_PRUNE_S, self._retention_s)
        except sqlite3.Error as error:
            self.fault = f"the journal cannot be written: {error}"
            self._counters["journal_failures"] += 1
            if (excess := len(self._spans) - KEPT_EVENTS) > 0:
                self._counters["spans_never_journalled"] += excess
                del self._spans[:excess]
        else:
            self.fault = None

    def page(self, since: int, until: int, limit: int) -> list[dict[str, Any]]:
        """Return up to `limit` of the events after `since`, as far as `until`."""
        with self._lock:  # first, so that an event on its way to the journal is in one of the two
            held = list(islice((e for e in self._unwritten if e.seq > since), limit))
        messages = self._reader.messages(since, limit) if self._reader else []
        last = messages[-1]["seq"] if messages else since
        messages += [event.to_dict() for event in held if event.seq > last]
        return [message for message in messages[:limit] if message["seq"] <= until]

    def close(self) -> None:
        self.write()
        if self._reader:
            self._reader.close()

    def _is_repeat(self, gps_ns: int) -> bool:
        """Return whether an earlier run has already searched this time."""
        nearest = bisect.bisect_left(self._edge_events, gps_ns - _SAME_EVENT_NS)
        near = self._edge_events[nearest : nearest + 1]
        return gps_ns in self._interior or any(t <= gps_ns + _SAME_EVENT_NS for t in near)

    def _add_new_parts(self, span: Span) -> None:
        for start_ns, end_ns in segmentlist([segment(span.start_ns, span.end_ns)]) - self._analysed:
            add_span(self._spans, Span(span.kind, start_ns, end_ns, span.cause))
