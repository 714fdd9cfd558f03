"""Follow a network's journal, whatever becomes of its file."""

import logging
import sqlite3
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, cast

from chirpsieve.errors import InputError
from chirpsieve.messaging.kinds import CANDIDATES, WARNINGS, Kind
from chirpsieve.network.evidence import Evidence
from chirpsieve.records.candidates import Candidate
from chirpsieve.records.warnings import Provisional
from chirpsieve.storage.journal import JournalReader

_SILENT_S = 60  # a daemon that has strain writes every second

log = logging.getLogger(__name__)


class JournalTail:
    """Gives each warning, retraction and candidate, and those of another journal from its start.

    The reader is opened again whenever it may have gone blind: if the file is another, or if it is
    a snapshot of one that has changed.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._files = self._stat()
        self._reader: JournalReader | None = JournalReader(path)
        self._stream = self._reader.stream
        self._last: dict[Kind, tuple[int, str]] = {}  # the number and the id that were read last
        self._changed, self._trouble = time.monotonic(), ""

    def news(self) -> Iterator[tuple[Candidate | Provisional, Callable[[], Evidence]]]:
        """Yield what is new, each with a way to its evidence. What cannot be read now, is later."""
        try:
            reader = self._current()
            for kind, message in self._unread(reader):
                record = cast(Candidate | Provisional, kind.parse(message))
                yield record, partial(reader.evidence, kind, record.seq)
                self._last[kind] = record.seq, record.id
        except (InputError, sqlite3.Error, OSError) as error:
            self.close()
            self._say(f"the journal cannot be read, and is tried again: {error}")
            return
        is_silent = time.monotonic() - self._changed > _SILENT_S
        self._say(
            f"nothing has been written to {self._path} for {_SILENT_S} s" if is_silent else ""
        )

    def close(self) -> None:
        if self._reader:
            self._reader.close()
        self._reader = None

    def _unread(self, reader: JournalReader) -> list[tuple[Kind, dict[str, Any]]]:
        """A backup that is put back uses its numbers again, so the last record is read again."""
        before = {kind: seq - 1 for kind, (seq, _) in self._last.items()}
        found = reader.news({WARNINGS: 0, CANDIDATES: 0} | before)
        unread = [(k, own) for k, own in found if (own["seq"], own["id"]) != self._last.get(k)]
        if reader.stream == self._stream and len(found) - len(unread) == len(self._last):
            return unread
        text = "%s is a new journal, or lacks what was read last; it is read from its start"
        log.warning(text, self._path)
        self._stream, self._last = reader.stream, {}
        return self._unread(reader)

    def _current(self) -> JournalReader:
        before, self._files = self._files, self._stat()
        if self._files != before:
            self._changed = time.monotonic()
            is_another = [own[0] for own in self._files] != [own[0] for own in before]
            if is_another or (self._reader and self._reader.is_snapshot):
                self.close()
        self._reader = self._reader or JournalReader(self._path)
        return self._reader

    def _stat(self) -> list[tuple[int, ...]]:
        """Return the inode, size and time of the database and of its log."""
        real, found = self._path.resolve(), []
        for path in real, real.with_name(f"{real.name}-wal"):
            try:
                own = path.stat()
                found.append((own.st_ino, own.st_size, own.st_mtime_ns))
            except OSError:
                found.append((0, 0, 0))
        return list(found)

    def _say(self, trouble: str) -> None:
        if trouble and trouble != self._trouble:
            log.warning("%s", trouble)
        elif self._trouble and not trouble:
            log.info("%s is followed again", self._path)
        self._trouble = trouble
