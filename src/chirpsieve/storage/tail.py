"""Follow a network's journal, whatever becomes of its file."""

import json
import logging
import sqlite3
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import cast

from chirpsieve.errors import InputError
from chirpsieve.messaging.kinds import CANDIDATES, WARNINGS, Kind
from chirpsieve.network.evidence import Evidence
from chirpsieve.records.candidates import Candidate
from chirpsieve.records.warnings import Provisional
from chirpsieve.storage.journal import JournalReader

_SILENT_S = 60  # a daemon that has strain writes every second

log = logging.getLogger(__name__)

News = Iterator[tuple[Candidate | Provisional, Callable[[], Evidence]]]


class JournalTail:
    """Gives each warning, retraction and candidate, and those of another journal from its start.

    The reader is opened again whenever it may have gone blind: if the file is another, or if it is
    a snapshot of one that has changed. `damaged` counts the records that could not be understood.
    """

    def __init__(self, path: Path) -> None:
        self.damaged, self._path = 0, path
        self._files = self._stat()
        self._reader: JournalReader | None = JournalReader(path)
        self._stream = self._reader.stream
        self._last: dict[Kind, tuple[int, bytes]] = {}  # the number and the text last read
        self._changed, self._trouble = time.monotonic(), ""

    def news(self) -> News:
        """Yield what is new, each with a way to its evidence. What cannot be read now, is later."""
        try:
            if self._may_be_blind() and self._reader:
                yield from self.read(self._reader)  # its last words
                self.close()
            self._reader = self._reader or JournalReader(self._path)
            yield from self.read(self._reader)
        except (InputError, sqlite3.Error, OSError) as error:
            self.close()
            self._say(f"the journal cannot be read, and is tried again: {error}")
            return
        is_silent = time.monotonic() - self._changed > _SILENT_S
        self._say(
            f"nothing has been written to {self._path} for {_SILENT_S} s" if is_silent else ""
        )

    def read(self, reader: JournalReader) -> News:
        """Likewise, but from one reader, whose errors are raised."""
        for kind, seq, text in self._unread(reader):
            try:
                record = cast(Candidate | Provisional, kind.parse(json.loads(text)))
            except (ValueError, TypeError, LookupError, AttributeError) as error:
                self.damaged += 1
                message = "%s: number %d of its %s is damaged, and gets no alert: %s"
                log.error(message, self._path, seq, kind.name, error, extra={"unlimited": True})
            else:
                yield record, partial(reader.evidence, kind, seq)
            self._last[kind] = seq, text

    def close(self) -> None:
        if self._reader:
            self._reader.close()
        self._reader = None

    def _unread(self, reader: JournalReader) -> list[tuple[Kind, int, bytes]]:
        """A backup that is put back uses its numbers again, so the last record is read again."""
        last = {kind: self._last.get(kind, (0, b"")) for kind in (WARNINGS, CANDIDATES)}
        found = reader.news({kind: seq - 1 for kind, (seq, _) in last.items()})
        if (
            reader.stream == self._stream
            and all(reader.last_seq(kind) >= seq for kind, (seq, _) in last.items())
            and all(seq > last[kind][0] or text == last[kind][1] for kind, seq, text in found)
        ):
            return [(kind, seq, text) for kind, seq, text in found if seq > last[kind][0]]
        text = "%s is a new journal, or lacks what was read last; it is read from its start"
        log.warning(text, self._path)
        self._stream, self._last = reader.stream, {}
        return self._unread(reader)

    def _may_be_blind(self) -> bool:
        before, self._files = self._files, self._stat()
        if self._files == before:
            return False
        self._changed = time.monotonic()
        is_another = [own[0] for own in self._files] != [own[0] for own in before]
        return is_another or bool(self._reader and self._reader.is_snapshot)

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
