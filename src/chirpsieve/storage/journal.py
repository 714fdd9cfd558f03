"""The journal: every event, candidate and warning, and every span of time, in SQLite."""

import errno
import fcntl
import heapq
import json
import os
import shutil
import sqlite3
import tempfile
import time
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, cast

from chirpsieve.errors import InputError, TransientError
from chirpsieve.messaging.kinds import CANDIDATES, EVENTS, KINDS, WARNINGS, Kind
from chirpsieve.network.dossier import Dossier
from chirpsieve.network.evidence import Detection, Evidence, pack, unpack
from chirpsieve.records.candidates import Candidate
from chirpsieve.records.events import Event, Span, parse_id
from chirpsieve.records.warnings import FoundSignal
from chirpsieve.storage import schema
from chirpsieve.storage.dossiers import DossierTable
from chirpsieve.storage.series import Entry
from chirpsieve.stream.chunk import NS
from chirpsieve.support.textfiles import first_bytes
from chirpsieve.version import __version__

_BUSY_MS = 10  # a locked database must not hold up the search


class JournalReader:
    """Reads a journal, also while a daemon writes it. Use it from one thread at a time."""

    def __init__(self, path: Path, mode: str = "ro") -> None:
        self.path = path
        if mode == "ro" and not path.is_file():
            raise InputError(f"{path}: there is no such journal")
        self._scratch: tempfile.TemporaryDirectory[str] | None = None
        self.is_snapshot = False  # if so, it never sees what is written later
        address = f"{path.absolute().as_uri()}?mode={mode}"
        if mode == "ro" and not os.access(path.resolve().parent, os.W_OK, effective_ids=True):
            address = self._address_without_writing()
        with self._opening():
            self._database = sqlite3.connect(address, uri=True, check_same_thread=False)
        try:
            with self._opening():
                self._initialise()
                if self._value("PRAGMA application_id") != schema.APPLICATION_ID:
                    raise InputError(f"{path}: this database is not a chirpsieve journal")
                if (version := self._value("PRAGMA user_version")) > schema.SCHEMA_VERSION:
                    raise InputError(f"{path}: schema version {version} needs a newer chirpsieve")
                self.stream: str = self._value("SELECT id FROM stream")
                self.ifos: list[str] = self._value("SELECT ifo FROM stream").split(",")
                self._value("SELECT count(*) FROM spans")  # damage shows now, with a clear message
        except InputError:
            self._database.close()
            raise

    def _address_without_writing(self) -> str:
        """SQLite reads through a log and its index, which it cannot make in a read-only folder."""
        real = self.path.resolve()
        log, index = (real.with_name(f"{real.name}-{kind}") for kind in ("wal", "shm"))
        self.is_snapshot = not (log.exists() and index.exists())
        if not log.exists():  # no daemon runs, and the last one left everything in the main file
            return f"{real.as_uri()}?immutable=1"
        if not index.exists():
            self._scratch = tempfile.TemporaryDirectory()
            shutil.copyfile(log, Path(self._scratch.name, log.name))
            real = shutil.copyfile(real, Path(self._scratch.name, real.name))
        return f"{real.as_uri()}?mode=ro"

    def _initialise(self) -> None:
        """Only a writer has anything to do here."""

    @contextmanager
    def _opening(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            kind = TransientError if _is_passing(error) else InputError
            raise kind(f"{self.path}: the journal cannot be opened: {error}") from None

    def _value(self, query: str, *parameters: object) -> Any:
        with closing(self._database.execute(query, parameters)) as cursor:
            return cursor.fetchone()[0]

    def has(self, kind: Kind) -> bool:
        return self._has_table(kind.name)

    def _has_table(self, name: str) -> bool:
        return bool(self._value("SELECT count(*) FROM sqlite_schema WHERE name = ?", name))

    def find(
        self, record_id: str, kinds: Iterable[Kind] = (CANDIDATES, EVENTS)
    ) -> tuple[Event | Candidate, Dossier] | None:
        """Return the latest record with an id, and as much of its dossier as is kept."""
        start_ns = parse_id(record_id)[1]
        for kind in filter(self.has, kinds):
            query = f"""
                SELECT seq, message FROM {kind.name} WHERE gps_ns BETWEEN ? AND ?
                AND json_extract(message, '$.id') = ? ORDER BY +seq DESC
            """
            values = start_ns, start_ns + NS // 1000, record_id.strip()
            for seq, text in self._database.execute(query, values).fetchall():
                return cast(Event | Candidate, kind.parse(json.loads(text))), self._dossier(
                    kind, seq
                )
        return None

    def _dossier(self, kind: Kind, seq: int) -> Dossier:
        query = "SELECT content FROM dossiers WHERE series = ? AND seq = ?"
        rows = (
            self._database.execute(query, (kind.name, seq)) if self._has_table("dossiers") else ()
        )
        return next((Dossier.unpack(content) for (content,) in list(rows)), Dossier())

    def last_seq(self, kind: Kind) -> int:
        if not self.has(kind):
            return 0
        if column := schema.SERIES[kind.name][1]:
            return int(self._value(f"SELECT {column} FROM stream"))
        return int(self._value("SELECT total(seq) FROM sqlite_sequence WHERE name = ?", kind.name))

    def messages(self, kind: Kind, since: int = 0, limit: int = -1) -> list[dict[str, Any]]:
        """Return the records after `since`, as they were published."""
        query = f"SELECT message FROM {kind.name} WHERE seq > ? ORDER BY seq LIMIT ?"
        rows = self._database.execute(query, (since, limit)) if self.has(kind) else ()
        return [json.loads(text) for (text,) in rows]

    def signals(self, searched: Sequence[str], start_ns: int, end_ns: int) -> list[FoundSignal]:
        """Return one detector's accepted events, or the candidates of several."""
        table = "candidates" if len(searched) > 1 else "events"
        query = f"SELECT message FROM {table} WHERE gps_ns BETWEEN ? AND ?"
        rows = (json.loads(text) for (text,) in self._database.execute(query, (start_ns, end_ns)))
        if len(searched) > 1:
            return [FoundSignal(c["gps_ns"], c["network_snr"], c["searched"]) for c in rows]
        own = (e for e in rows if e["verdict"] == "accepted" and e["ifo"] in searched)
        return [FoundSignal(e["gps_ns"], e["snr"], searched) for e in own]

    def events(self, start_ns: int, end_ns: int) -> Iterator[Event]:
        """Yield the events between two times, in order of publication, without holding them."""
        query = "SELECT message FROM events WHERE +gps_ns >= ? AND +gps_ns < ? ORDER BY seq"
        for (text,) in self._database.execute(query, (start_ns, end_ns)):  # "+": no index, no sort
            yield Event.from_dict(json.loads(text))

    def candidate_keys(self) -> list[tuple[int, str, int, str | None]]:
        """Return each candidate's time, id, number of searched detectors and `supersedes`."""
        query = """
            SELECT gps_ns, json_extract(message, '$.id'), json_array_length(message, '$.searched'),
                json_extract(message, '$.supersedes')
            FROM candidates ORDER BY seq
        """
        return self._database.execute(query).fetchall() if self.has(CANDIDATES) else []

    def detections(self, since: int = 0) -> Iterator[Detection]:
        """Yield the candidates after `since`. No query stays open meanwhile."""
        query = "SELECT message, evidence FROM candidates WHERE seq > ? ORDER BY seq LIMIT 1"
        while rows := self._database.execute(query, (since,)).fetchall():
            candidate = Candidate.from_dict(json.loads(rows[0][0]))
            since = candidate.seq
            yield Detection(candidate, unpack(rows[0][1]))

    def news(self, since: Mapping[Kind, int]) -> list[tuple[Kind, int, bytes]]:
        """Return the numbers and texts after a number in some series, in the order of writing."""
        parts = [
            f"SELECT written, {place}, seq, CAST(message AS BLOB) FROM {kind.name} "
            f"WHERE seq > {seq:d}"
            for place, (kind, seq) in enumerate(since.items())
            if self.has(kind)
        ]
        series: list[list[Any]] = [[] for _ in since]
        for row in self._database.execute(f"{' UNION ALL '.join(parts)} ORDER BY 3").fetchall():
            series[row[1]].append(row)
        # A clock may be set back, so the times only say how the series interleave.
        return [(list(since)[place], seq, text) for _, place, seq, text in heapq.merge(*series)]

    def evidence(self, kind: Kind, seq: int) -> Evidence:
        """Return that of a candidate or a network's warning, if the journal has it."""
        table = "candidates" if kind is CANDIDATES else "warning_evidence"
        query = f"SELECT evidence FROM {table} WHERE seq = ?"
        rows = self._database.execute(query, (seq,)).fetchall() if self._has_table(table) else []
        return unpack(rows[0][0]) if rows else {}

    def spans(self, ifo: str | None = None) -> list[Span]:
        """Return one detector's spans; by default, the first's."""
        query = f"SELECT kind, start_ns, end_ns, cause FROM spans WHERE {self._own} ORDER BY 2"
        return [Span(*row) for row in self._database.execute(query, {"ifo": ifo or self.ifos[0]})]

    @property
    def _own(self) -> str:
        return "ifo = :ifo" if self.has(CANDIDATES) else "true"

    def times_near_span_ends(self, margin_ns: int, ifo: str) -> list[int]:
        """Return the times of a detector's events near either end of a span that it analysed."""
        # CROSS keeps spans as the outer loop. SQLite may choose the quadratic order otherwise.
        query = """
            SELECT gps_ns FROM spans CROSS JOIN events ON gps_ns BETWEEN {0} - :m AND {0} + :m
            WHERE kind = 'analysed' AND {1} AND json_extract(message, '$.ifo') = :ifo
        """
        both = " UNION ".join(query.format(end, self._own) for end in ("start_ns", "end_ns"))
        return [gps_ns for (gps_ns,) in self._database.execute(both, {"m": margin_ns, "ifo": ifo})]

    def runs(self) -> list[dict[str, Any]]:
        rows = self._database.execute("SELECT started, version, settings FROM runs")
        return [{"started": t, "version": v, "settings": json.loads(s)} for t, v, s in rows]

    def close(self) -> None:
        self._database.close()
        if self._scratch:
            self._scratch.cleanup()


class Journal(JournalReader):
    """The one writer of a journal, for one detector or for a network of some.

    A network takes over any journal that has one of its detectors, and goes on with its numbers.
    """

    def __init__(
        self,
        path: Path,
        detectors: str | Sequence[str],
        warnings: bool = False,
        evidence_mb: float | None = None,
    ) -> None:
        ifos = [detectors] if isinstance(detectors, str) else list(detectors)
        self._new_ifo = ifos[0]
        self._lock = _lock(path)
        try:
            super().__init__(path, "rwc")
        except InputError:
            os.close(self._lock)
            raise
        try:
            if not set(ifos) & set(self.ifos):
                own, wanted = (" and ".join(names) for names in (self.ifos, ifos))
                raise InputError(f"{path}: this journal is for {own}, not {wanted}")
            with self._opening():
                if not isinstance(detectors, str):
                    self._add_detectors(ifos)
                if warnings:
                    self._database.execute(schema.WARNINGS_TABLE)
                if warnings and len(ifos) > 1:
                    self._database.execute(schema.WARNING_EVIDENCE_TABLE)
                self._dossiers = None
                if evidence_mb is not None and (evidence_mb or self._has_table("dossiers")):
                    self._dossiers = DossierTable(self._database, evidence_mb)
                self._database.execute("PRAGMA journal_mode = WAL")
                self._database.execute("PRAGMA synchronous = FULL")
                self._database.execute(f"PRAGMA busy_timeout = {_BUSY_MS}")
        except InputError:
            self.close()
            raise

    def _initialise(self) -> None:
        if self._value("SELECT count(*) FROM sqlite_schema") == 0:
            self._database.executescript(schema.SCHEMA)
            with self._database:
                row = uuid.uuid4().hex, self._new_ifo
                self._database.execute("INSERT INTO stream VALUES (?, ?, 0)", row)

    def _add_detectors(self, ifos: list[str]) -> None:
        with self._database:
            if not self.has(CANDIDATES):
                self._database.executescript(schema.TO_VERSION_2)
            self.ifos = sorted({*self.ifos, *ifos})
            self._database.execute("UPDATE stream SET ifo = ?", (",".join(self.ifos),))

    def append(
        self,
        entries: Mapping[Kind, Iterable[Entry]],
        spans: Mapping[str, Sequence[Span]],
        settings: Sequence[dict[str, Any]] = (),
    ) -> None:
        """Commit records with the spans that they came from, or raise and commit nothing."""
        now, run = time.time(), self._database.execute
        with self._transaction():
            for each in settings:
                run("INSERT INTO runs VALUES (?, ?, ?)", (now, __version__, json.dumps(each)))
            for kind, own_entries in entries.items():
                columns, counter = schema.SERIES[kind.name]
                for record, evidence, dossier in own_entries:
                    row = record.to_dict()
                    row |= {"message": json.dumps(row), "written": now}
                    row["evidence"] = pack(evidence or {})
                    run(f"INSERT OR REPLACE INTO {kind.name} VALUES ({columns})", row)
                    if counter:
                        run(f"UPDATE stream SET {counter} = :seq", row)
                    if kind is WARNINGS and evidence:
                        values = ":seq, :written, :evidence"
                        run(f"INSERT OR REPLACE INTO warning_evidence VALUES ({values})", row)
                    if dossier and self._dossiers:
                        self._dossiers.add(kind, record.seq, now, dossier)
            for ifo, own in spans.items():
                for span in own:
                    self._add_span({**vars(span), "now": now, "ifo": ifo})

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        try:
            with self._database:
                yield
        except sqlite3.Error:
            if self._dossiers:
                self._dossiers.recount()
            raise

    def _add_span(self, values: dict[str, Any]) -> None:
        extended = self._database.execute(
            "UPDATE spans SET end_ns = :end_ns, written = :now "
            f"WHERE kind = :kind AND cause = :cause AND end_ns = :start_ns AND {self._own}",
            values,
        )
        if not extended.rowcount:
            names = ":kind, :cause, :start_ns, :end_ns, :now"
            names += ", :ifo" if self.has(CANDIDATES) else ""
            self._database.execute(f"INSERT INTO spans VALUES ({names})", values)

    def prune(self, before: float) -> int:
        """Remove what was written before a Unix time, and return the number of events."""
        run = self._database.execute
        with self._database:
            run("DELETE FROM spans WHERE written < ?", (before,))
            if self._has_table("warning_evidence"):
                run("DELETE FROM warning_evidence WHERE written < ?", (before,))
            if self._dossiers:
                self._dossiers.prune(before)
            removed = {
                kind: run(f"DELETE FROM {kind.name} WHERE written < ?", (before,)).rowcount
                for kind in filter(self.has, KINDS)
            }
        return removed[EVENTS]

    def close(self) -> None:
        super().close()
        os.close(self._lock)


def is_journal(path: Path) -> bool:
    return path.is_file() and first_bytes(path).startswith(b"SQLite format 3\0")


@contextmanager
def reading(path: Path, candidates: bool = False) -> Iterator[JournalReader]:
    """Yield a reader for a command, and put any damage that it meets into words."""
    with closing(JournalReader(path)) as journal:
        if candidates and not journal.has(CANDIDATES):
            raise InputError(f"{path}: this is one detector's journal, and has no candidates")
        try:
            yield journal
        except InputError:
            raise
        except (sqlite3.Error, KeyError, TypeError, ValueError) as error:
            raise InputError(f"{path}: the journal is damaged: {error!r}") from None


def _is_passing(error: sqlite3.Error) -> bool:
    passing = sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED, sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR
    return getattr(error, "sqlite_errorcode", 0) & 0xFF in passing


def _lock(path: Path) -> int:
    """Take a lock that ends with this process, however it ends."""
    real = path.resolve()
    try:
        descriptor = os.open(real.with_name(f"{real.name}.lock"), os.O_CREAT | os.O_RDWR, 0o644)
    except OSError as error:
        kind = TransientError if error.errno in (errno.ENOSPC, errno.EDQUOT) else InputError
        raise kind(f"{path}: the journal cannot be opened: {error.strerror}") from None
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        os.close(descriptor)
        raise TransientError(f"{path}: another daemon is using this journal") from None
    return descriptor
