"""Search archives in pieces on any number of workers, and resume after a break."""

import hashlib
import json
import logging
import shutil
import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, astuple, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from chirpsieve.archive.pieces import Piece, split
from chirpsieve.archive.serial import Batch, search_whole
from chirpsieve.config import SearchConfig
from chirpsieve.events import Event, Span
from chirpsieve.plan import SearchPlan
from chirpsieve.sources.archive import Archive
from chirpsieve.support.atomic import replacing
from chirpsieve.support.cache import cache_directory
from chirpsieve.support.parallel import Mapper, Progress
from chirpsieve.templates.prepared import PreparedBank
from chirpsieve.version import __version__

PIECE_S = 3600.0
MIN_PIECE_S = 16

log = logging.getLogger(__name__)


@contextmanager
def search_in_pieces(
    archives: list[Archive], plan: SearchPlan, mapper: Mapper, piece_s: float, progress: Progress
) -> Iterator[list[Iterator[Batch]]]:
    """Yield, for each archive, an iterator over its pieces' output in order of time.

    Finished pieces stay in the cache until the block ends normally, so the same call resumes
    after a break.
    """
    pieces = [piece for archive in archives for piece in split(archive, plan, piece_s)]
    pieces.sort(key=lambda piece: piece.start_ns)
    folder = _resume_folder(archives, plan, piece_s)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        log.warning("this replay cannot be resumed, because the cache is not writable: %s", error)
        folder = Path(tempfile.mkdtemp(prefix="chirpsieve-"))
    paths = [folder / f"{index}.json" for index in range(len(pieces))]
    missing = [i for i, path in enumerate(paths) if _load(path) is None]
    if done := len(pieces) - len(missing):
        log.info("resuming: %d of %d pieces are done", done, len(pieces))
    version = json.dumps(plan.describe())
    arrivals = mapper(_search_piece, [(plan.config, version, pieces[i]) for i in missing])

    def wait_for(path: Path) -> Batch:
        nonlocal done
        while (batch := _load(path)) is None:
            position, content = next(arrivals)
            with replacing(paths[missing[position]]) as temporary:
                temporary.write_text(json.dumps(content))
            done += 1
            progress(done, len(pieces))
        return batch

    yield [
        map(wait_for, [paths[i] for i, p in enumerate(pieces) if p.archive.ifo == archive.ifo])
        for archive in archives
    ]
    shutil.rmtree(folder, ignore_errors=True)


def _resume_folder(archives: list[Archive], plan: SearchPlan, piece_s: float) -> Path:
    paths = [file.path for archive in archives for file in archive.files]
    paths += [plan.config.reference_psd] if plan.config.reference_psd else []
    stamps = [(path.stat().st_size, path.stat().st_mtime_ns) for path in paths]
    settings = {**plan.describe(), "threads": None}
    key = repr((__version__, archives, stamps, settings, piece_s))
    return cache_directory() / "replays" / hashlib.sha256(key.encode()).hexdigest()[:32]


def _load(path: Path) -> Batch | None:
    try:
        content = json.loads(path.read_bytes())
        events = [Event.from_dict(message) for message in content["events"]]
        spans = [Span(*span) for span in content["spans"]]
        return Batch(events, spans, Counter(content["counters"]), content["warnings"])
    except (OSError, KeyError, TypeError, ValueError):
        return None


@lru_cache(maxsize=1)
def worker_search(config: SearchConfig, version: str) -> tuple[SearchPlan, PreparedBank]:
    """Load a search once in each worker. `version` tells apart files that changed meanwhile."""
    plan = SearchPlan.load(config)
    return plan, plan.prepare()


def _search_piece(task: tuple[SearchConfig, str, Piece]) -> dict[str, Any]:
    config, version, piece = task
    plan, bank = worker_search(config, version)
    whole = search_whole(piece.archive, plan.pipeline(piece.archive.ifo, bank))
    clipped = (
        replace(s, start_ns=max(s.start_ns, piece.start_ns), end_ns=min(s.end_ns, piece.end_ns))
        for s in whole.spans
    )
    return {
        "events": [asdict(e) for e in whole.events if piece.start_ns <= e.gps_ns < piece.end_ns],
        "spans": [astuple(span) for span in clipped if span.start_ns < span.end_ns],
        "counters": dict(whole.counters),
        "warnings": whole.warnings,
    }
