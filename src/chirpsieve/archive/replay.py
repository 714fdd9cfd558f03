"""Search archived strain, in one go or in pieces on a Dask cluster."""

import hashlib
import json
import logging
import math
import shutil
from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict, astuple, dataclass, field, replace
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import Any

from chirpsieve.conditioning.conditioner import MEMORY_S, STALE_S
from chirpsieve.config import SearchConfig
from chirpsieve.events import Event, Span
from chirpsieve.plan import SearchPlan
from chirpsieve.search.matched_filter import window_s
from chirpsieve.sources.archive import Archive
from chirpsieve.stream.chunk import NS
from chirpsieve.support.atomic import replacing
from chirpsieve.support.cache import cache_directory
from chirpsieve.support.parallel import Mapper, Progress
from chirpsieve.templates.prepared import PreparedBank
from chirpsieve.version import __version__

PIECE_S = 3600.0

_TRAIL_S = 24  # besides two strides: the rest of a warm-up, a gate, and the look-ahead

log = logging.getLogger(__name__)


@dataclass
class Harvest:
    """What some of one detector's data gave."""

    ifo: str
    events: list[Event] = field(default_factory=list)
    spans: list[Span] = field(default_factory=list)
    counters: Counter[str] = field(default_factory=Counter)


@dataclass(frozen=True)
class Piece:
    """The times from `start_ns` to `end_ns`, with the longer `archive` that they depend on."""

    archive: Archive
    start_ns: int
    end_ns: int


def replay(
    archives: list[Archive], plan: SearchPlan, bank: PreparedBank, progress: Progress
) -> Iterator[Harvest]:
    """Search each archive in this process, yielding results as they come."""
    done_s, total_s = 0.0, sum(archive.duration_s for archive in archives)
    for archive in archives:
        pipeline = plan.pipeline(archive.ifo, bank)
        for chunk in archive.chunks():
            yield Harvest(archive.ifo, pipeline.push(chunk), pipeline.take_spans())
            done_s += len(chunk.data) / chunk.sample_rate
            progress(done_s, total_s)
        yield Harvest(archive.ifo, pipeline.flush(), pipeline.take_spans(), pipeline.counters)


def piece_of(archive: Archive, plan: SearchPlan, start_ns: int, end_ns: int) -> Piece:
    """Return some times of an archive, with enough data before them to forget how it began."""
    stretches = archive.stretches()
    first_ns = _rewind(stretches, start_ns, math.ceil(MEMORY_S + window_s(plan.longest_s)) * NS)
    mirrored = [(-end, -start) for start, end in reversed(stretches)]
    last_ns = -_rewind(mirrored, -end_ns, math.ceil(_TRAIL_S + 2 * plan.stride_s) * NS)
    return Piece(archive.between(first_ns, last_ns), start_ns, end_ns)


def split(archive: Archive, plan: SearchPlan, piece_s: float) -> list[Piece]:
    """Cut an archive into pieces with equal amounts of data, of at most `piece_s` each."""
    count = max(math.ceil(archive.duration_s / piece_s), 1)
    room_ns = piece_ns = math.ceil(archive.duration_s / count) * NS
    cuts = [0]
    for start_ns, end_ns in archive.stretches():
        while end_ns - start_ns > room_ns:
            start_ns, room_ns = start_ns + room_ns, piece_ns
            cuts.append(start_ns)
        room_ns -= end_ns - start_ns
    return [piece_of(archive, plan, *times) for times in pairwise([*cuts, archive.end_ns])]


def _rewind(stretches: list[tuple[int, int]], gps_ns: int, amount_ns: int) -> int:
    """Return the time from which there is `amount_ns` of data until `gps_ns`, if that matters."""
    for start_ns, end_ns in reversed(stretches):
        if start_ns >= gps_ns:
            continue
        if gps_ns - end_ns > STALE_S * NS:
            break
        gps_ns = min(gps_ns, end_ns)
        if gps_ns - start_ns >= amount_ns:
            return gps_ns - amount_ns
        gps_ns, amount_ns = start_ns, amount_ns - (gps_ns - start_ns)
    return gps_ns


def replay_in_pieces(
    archives: list[Archive], plan: SearchPlan, mapper: Mapper, piece_s: float, progress: Progress
) -> Iterator[Harvest]:
    """Search pieces on any number of workers, and yield their results in order of time.

    Finished pieces are kept until all are done, so the same command resumes after a break.
    """
    pieces = [p for a in archives for p in split(a, plan, piece_s)]
    folder = _resume_folder(archives, plan, piece_s)
    folder.mkdir(parents=True, exist_ok=True)
    paths = [folder / f"{index}.json" for index in range(len(pieces))]
    missing = [i for i, path in enumerate(paths) if _load(path) is None]
    if len(missing) < len(pieces):
        log.info("resuming: %d of %d pieces are done", len(pieces) - len(missing), len(pieces))

    version = json.dumps(plan.describe())
    arrivals = mapper(_search_piece, [(plan.config, version, pieces[i]) for i in missing])
    done = len(pieces) - len(missing)
    for path in paths:
        while (harvest := _load(path)) is None:
            position, content = next(arrivals)
            with replacing(paths[missing[position]]) as temporary:
                temporary.write_text(json.dumps(content))
            done += 1
            progress(done, len(pieces))
        yield harvest
    shutil.rmtree(folder, ignore_errors=True)


def _resume_folder(archives: list[Archive], plan: SearchPlan, piece_s: float) -> Path:
    paths = [file.path for archive in archives for file in archive.files]
    paths += [plan.config.reference_psd] if plan.config.reference_psd else []
    stamps = [(path.stat().st_size, path.stat().st_mtime_ns) for path in paths]
    settings = {**plan.describe(), "threads": None}
    key = repr((__version__, archives, stamps, settings, piece_s))
    return cache_directory() / "replays" / hashlib.sha256(key.encode()).hexdigest()[:32]


def _load(path: Path) -> Harvest | None:
    try:
        content = json.loads(path.read_bytes())
        events = [Event.from_dict(message) for message in content["events"]]
        spans = [Span(*span) for span in content["spans"]]
        return Harvest(content["ifo"], events, spans, Counter(content["counters"]))
    except (OSError, KeyError, TypeError, ValueError):
        return None


@lru_cache(maxsize=1)
def worker_search(config: SearchConfig, version: str) -> tuple[SearchPlan, PreparedBank]:
    """Load a search once in each worker. `version` tells apart files that changed meanwhile."""
    plan = SearchPlan.load(config)
    return plan, plan.prepare()


def _search_piece(task: tuple[SearchConfig, str, Piece]) -> dict[str, Any]:
    config, version, piece = task
    whole = Harvest(piece.archive.ifo)
    for harvest in replay([piece.archive], *worker_search(config, version), lambda *_: None):
        whole.events += harvest.events
        whole.spans += harvest.spans
        whole.counters += harvest.counters
    clipped = (
        replace(s, start_ns=max(s.start_ns, piece.start_ns), end_ns=min(s.end_ns, piece.end_ns))
        for s in whole.spans
    )
    return {
        "ifo": whole.ifo,
        "events": [asdict(e) for e in whole.events if piece.start_ns <= e.gps_ns < piece.end_ns],
        "spans": [astuple(span) for span in clipped if span.start_ns < span.end_ns],
        "counters": dict(whole.counters),
    }
