"""The journal's table of dossiers, which is kept within a size."""

import sqlite3

from chirpsieve.messaging.kinds import CANDIDATES, EVENTS, Kind
from chirpsieve.network.dossier import Dossier
from chirpsieve.storage import schema


class DossierTable:
    """Use it within the journal's transactions, and `recount` after one that has failed."""

    def __init__(self, database: sqlite3.Connection, most_mb: float) -> None:
        self._run, self._most = database.execute, most_mb * 1e6
        self._run(schema.DOSSIERS_TABLE)
        self._size: int | None = None
        with database:
            self._trim(0)  # now, since a lower limit may take seconds to reach

    def recount(self) -> None:
        self._size = None

    def add(self, kind: Kind, seq: int, written: float, dossier: Dossier) -> None:
        content = dossier.pack()
        self._run("REPLACE INTO dossiers VALUES (?, ?, ?, ?)", (kind.name, seq, written, content))
        self._trim(len(content))

    def _trim(self, added: int) -> None:
        """The oldest events' make room first, and only then the oldest candidates'."""
        if self._size is None:
            [(self._size,)] = self._run("SELECT total(length(content)) FROM dossiers")
        else:
            self._size += added
        oldest = "SELECT rowid, length(content) FROM dossiers WHERE series = ? ORDER BY seq LIMIT 1"
        for series in EVENTS.name, CANDIDATES.name:
            while self._size > self._most and (row := self._run(oldest, (series,)).fetchone()):
                self._run("DELETE FROM dossiers WHERE rowid = ?", row[:1])
                self._size -= row[1]

    def prune(self, before: float) -> None:
        if self._run("DELETE FROM dossiers WHERE written < ?", (before,)).rowcount:
            self.recount()
