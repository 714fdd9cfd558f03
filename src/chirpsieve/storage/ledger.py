"""Number what is published, refuse repeats, and keep it until the journal has it."""

import sqlite3
import time
import uuid
from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

from chirpsieve.messaging.kinds import CANDIDATES, EVENTS, WARNINGS, Kind, Published
from chirpsieve.network.dossier import KEPT_SNR, Dossier
from chirpsieve.records.events import Event, Span, add_span
from chirpsieve.storage.journal import Journal, JournalReader
from chirpsieve.storage.repeats import EarlierRuns, left_open
from chirpsieve.storage.series import Entry, NumberedSeries

_RETRY_S = 1.0  # also the longest that spans wait for an event to be committed with
_PRUNE_S = 60.0
_KEPT_SPANS = 20_000


class _Keeping(NamedTuple):
    capacity: int  # in memory: for catch-up without a journal, and while that cannot be written
    repeated: str  # the counter of records that an earlier run has published
    lost: str  # and of those that the memory could not hold


_KEEPING = {
    EVENTS: _Keeping(20_000, "events_repeated", "events_never_journalled"),
    CANDIDATES: _Keeping(1000, "network_repeats", "network_never_journalled"),
    WARNINGS: _Keeping(1000, "warnings_repeated", "warnings_never_journalled"),
}


class Ledger:
    """The record of what was published. Only `page` may be called from a second thread.

    A journal that cannot be written never stops a record. `fault` then says why, and the backlog
    is written when that works again.
    """

    def __init__(
        self, journal: Journal | None, retention_s: float | None, counters: Counter[str]
    ) -> None:
        self.fault: str | None = None
        self.stream = journal.stream if journal else uuid.uuid4().hex
        self.series = {
            kind: NumberedSeries(journal.last_seq(kind) if journal else 0, keeping.capacity)
            for kind, keeping in _KEEPING.items()
        }
        self._journal = journal
        self._reader = JournalReader(journal.path) if journal else None
        self._retention_s = retention_s
        self._counters = counters
        self._spans: dict[str, list[Span]] = defaultdict(list)
        self._settings: list[dict[str, Any]] = []
        self._next_write = self._next_prune = 0.0
        self._earlier = EarlierRuns(journal)

    def note_settings(self, settings: dict[str, Any]) -> None:
        if self._journal:
            self._settings.append(settings)

    def record(self, kind: Kind, entries: list[Entry]) -> list[Published]:
        """Commit what is new, and return it with its numbers, ready to publish."""
        new = [
            Entry(record, evidence, dossier if self._keeps(record) else None)
            for given, evidence, dossier in entries
            if (record := self._earlier.as_news(given))
        ]
        self._counters[_KEEPING[kind].repeated] += len(entries) - len(new)
        return self._commit(kind, new)

    def record_events(
        self,
        ifo: str,
        events: list[Event],
        spans: list[Span],
        dossiers: Mapping[str, Dossier] | None = None,
    ) -> list[Published]:
        """Likewise, with the spans that they came from: no span is committed without its events."""
        for part in self._earlier.new_parts(ifo, spans) if self._journal else ():
            add_span(self._spans[ifo], part)
        return self.record(EVENTS, [Entry(e, dossier=(dossiers or {}).get(e.id)) for e in events])

    def retract_left_open(self) -> list[Published]:
        """Commit, and return, the retractions that an earlier run owes."""
        owed = left_open(self._journal) if self._journal else []
        return self._commit(WARNINGS, [Entry(each) for each in owed])

    def _keeps(self, record: Published) -> bool:
        """Events' dossiers would fill the memory while the journal cannot be written."""
        if not (self._journal and isinstance(record, Event)):
            return bool(self._journal)
        if record.snr >= KEPT_SNR and self.fault:
            self._counters["evidence_never_journalled"] += 1
        return record.snr >= KEPT_SNR and not self.fault

    def _commit(self, kind: Kind, entries: list[Entry]) -> list[Published]:
        numbered, lost = self.series[kind].extend(entries)
        if self._journal:
            self._counters[_KEEPING[kind].lost] += lost
        if numbered and not self.fault:
            self.write()
        return numbered

    def catch_up(self) -> None:
        """Write the backlog, if that has not been tried lately."""
        if time.monotonic() >= self._next_write:
            self.write()

    def write(self) -> None:
        """Try to write the backlog to the journal."""
        if self._journal is None:
            return
        now = time.monotonic()
        self._next_write = now + _RETRY_S
        try:
            backlogs = {kind: series.backlog for kind, series in self.series.items()}
            self._journal.append(backlogs, self._spans, self._settings)
            for series in self.series.values():
                series.written()
            self._spans.clear()
            self._settings.clear()
            if self._retention_s is not None and now >= self._next_prune:
                expired = self._journal.prune(time.time() - self._retention_s)
                self._counters["events_expired"] += expired
                self._next_prune = now + min(_PRUNE_S, self._retention_s)
        except sqlite3.Error as error:
            self.fault = f"the journal cannot be written: {error}"
            self._counters["journal_failures"] += 1
            for spans in self._spans.values():
                self._counters["spans_never_journalled"] += len(spans[:-_KEPT_SPANS])
                del spans[:-_KEPT_SPANS]
        else:
            self.fault = None

    def page(self, kind: Kind, since: int, until: int, limit: int) -> list[dict[str, Any]]:
        """Return up to `limit` of the messages after `since`, as far as `until`."""
        held = self.series[kind].held(since, limit)  # first, so that each is in one of the two
        stored = self._reader.messages(kind, since, limit) if self._reader else []
        later = [each.to_dict() for each in held if not stored or each.seq > stored[-1]["seq"]]
        return [message for message in stored + later if message["seq"] <= until][:limit]

    def close(self) -> None:
        self.write()
        if self._reader:
            self._reader.close()
