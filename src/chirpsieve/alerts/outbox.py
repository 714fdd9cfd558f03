"""A folder's alerts in their order, and which of them each service has taken."""

import sqlite3
import threading
import zlib
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, NamedTuple

from chirpsieve.alerts.superevents import AlertType, Heading
from chirpsieve.errors import InputError, TransientError
from chirpsieve.support.locks import locked

FORMAT_VERSION = 1
FILE_NAME = ".outbox.sqlite"

_BUSY_S = 30  # jobs may share a folder
_SCHEMA = f"""
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS alerts (
    number INTEGER PRIMARY KEY,
    name TEXT NOT NULL UNIQUE,
    record TEXT NOT NULL,
    superevent_id TEXT NOT NULL,
    alert_type TEXT NOT NULL
);
CREATE INDEX IF NOT EXISTS alerts_by_source ON alerts (superevent_id);
CREATE TABLE IF NOT EXISTS receipts (
    service TEXT NOT NULL,
    key TEXT NOT NULL,
    value TEXT NOT NULL,
    PRIMARY KEY (service, key)
);
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""


class Entry(NamedTuple):
    """Its files begin with its `name`. That is its `record`'s id, unless it brings a later map."""

    number: int
    name: str
    record: str
    superevent_id: str
    alert_type: AlertType


class Outbox:
    """An alert is entered before its file is written, so a kill cannot hide a file from a service.

    Hold `lock` from the one to the other. Any thread may use it.
    """

    def __init__(self, folder: Path) -> None:
        self.folder, self.lock = folder, threading.RLock()
        self._path = folder / FILE_NAME
        try:
            self._database = sqlite3.connect(
                self._path, _BUSY_S, isolation_level=None, check_same_thread=False
            )
            [(version,)] = self._database.execute("PRAGMA user_version")
            if version == 0:
                self._database.executescript(_SCHEMA)
        except sqlite3.Error as error:
            raise InputError(f"{self._path}: the outbox cannot be opened: {error}") from None
        if version > FORMAT_VERSION:
            raise InputError(f"{self._path}: format version {version} needs a newer chirpsieve")

    def path(self, name: str, kind: str = "alert.json") -> Path:
        return self.folder / f"{name}.{kind}"

    def add(self, name: str, record: str, heading: Heading) -> None:
        """One that has lost its file gets a new number, since a courier may have passed it by."""
        otherwise = "IGNORE" if self.path(name).exists() else "REPLACE"
        query = f"""
            INSERT OR {otherwise} INTO alerts
            VALUES ((SELECT coalesce(max(number), 0) + 1 FROM alerts), ?, ?, ?, ?)
        """
        self._run(query, name, record, *heading)

    def types_of(self, source: str) -> list[AlertType]:
        query = "SELECT alert_type FROM alerts WHERE superevent_id = ?"
        return [kind for (kind,) in self._run(query, source)]

    def find(self, name: str) -> Entry | None:
        return next(map(Entry._make, self._run("SELECT * FROM alerts WHERE name = ?", name)), None)

    def is_latest(self, name: str) -> bool:
        """Return whether an alert is the last of its source."""
        query = """
            SELECT name FROM alerts WHERE superevent_id =
                (SELECT superevent_id FROM alerts WHERE name = ?) ORDER BY number DESC LIMIT 1
        """
        return self._run(query, name) == [(name,)]

    def undelivered(self, service: str, after: int = 0) -> list[Entry]:
        """To remove an alert's file is to withdraw it."""
        query = """
            SELECT * FROM alerts WHERE number > ? AND NOT EXISTS
                (SELECT * FROM receipts WHERE service = ? AND key = name) ORDER BY number
        """
        with self.lock:
            entries = map(Entry._make, self._run(query, after, service))
            return [entry for entry in entries if self.path(entry.name).exists()]

    def sending(self, service: str) -> AbstractContextManager[None]:
        """Keep other jobs from sending to a service meanwhile."""
        return locked(self.folder / f"outbox-{zlib.crc32(service.encode()):08x}", briefly=True)

    def receipt(self, service: str, key: str) -> str | None:
        rows = self._run("SELECT value FROM receipts WHERE service = ? AND key = ?", service, key)
        return str(rows[0][0]) if rows else None

    def keep_receipt(self, service: str, key: str, value: str = "") -> None:
        """One whose key is an alert's name says that the service has that alert."""
        self._run("INSERT OR REPLACE INTO receipts VALUES (?, ?, ?)", service, key, value)

    def close(self) -> None:
        with self.lock:
            self._database.close()

    def _run(self, query: str, *values: object) -> list[Any]:
        try:
            with self.lock:
                return self._database.execute(query, values).fetchall()
        except sqlite3.Error as error:
            raise TransientError(f"{self._path}: {error}") from None
