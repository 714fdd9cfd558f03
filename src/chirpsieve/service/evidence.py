"""The daemon's pages of evidence. Another process draws them, so the search never waits."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cachetools import LRUCache

from chirpsieve.config import Config
from chirpsieve.errors import TransientError
from chirpsieve.messaging.kinds import Kind
from chirpsieve.network.dossier import Dossier
from chirpsieve.records.candidates import Candidate
from chirpsieve.records.events import Event
from chirpsieve.service.status import StatusTracker
from chirpsieve.storage.journal import reading
from chirpsieve.support.parallel import IdleChild

_CACHED = 16  # pages
_MOST_WAITING = 4  # requests, so that they leave connections for the other routes


class EvidencePages:
    """Any thread may ask for a page. They are drawn one at a time."""

    def __init__(self, config: Config, tracker: StatusTracker) -> None:
        self._journal, self._sky_maps = config.output.journal, config.monitor.sky_maps
        self._tracker = tracker
        self._pages: LRUCache[tuple[Kind, int, Path | None], str] = LRUCache(_CACHED)
        self._waiting, self._drawing = threading.Semaphore(_MOST_WAITING), threading.Lock()
        self._child = IdleChild()

    def page(self, kind: Kind, record_id: str) -> str | None:
        """Return the page of a record, if that is recent or in the journal."""
        with self._turn():
            if (found := self._find(kind, record_id)) is None:
                return None
            picture = self._sky_maps and self._sky_maps / f"{found[0].id}.png"
            key = kind, found[0].seq, picture if picture and picture.is_file() else None
            if key not in self._pages:
                self._pages[key] = self._child.run(_drawn, (*found, self._sky_maps))
            return self._pages[key]

    def close(self) -> None:
        self._child.close()

    @contextmanager
    def _turn(self) -> Iterator[None]:
        if not self._waiting.acquire(blocking=False):
            raise TransientError("other pages are being drawn; try again in a moment")
        try:
            with self._drawing:
                yield
        finally:
            self._waiting.release()

    def _find(self, kind: Kind, record_id: str) -> tuple[Event | Candidate, Dossier] | None:
        for record, _, dossier in reversed(list(self._tracker.recent[kind])):
            if record.id == record_id and isinstance(record, Event | Candidate):
                return record, dossier or Dossier()
        if self._journal is None:
            return None
        with reading(self._journal) as journal:
            return journal.find(record_id, [kind])


def _drawn(task: tuple[Event | Candidate, Dossier, Path | None]) -> str:
    from chirpsieve.archive.evidence import Case, evidence_page, sky_map_in  # only in the child

    record, dossier, sky_maps = task
    return evidence_page(Case(record, dossier, sky_map_in(sky_maps, record)))
