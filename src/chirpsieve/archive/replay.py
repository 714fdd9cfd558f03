"""Search the archives of several detectors, and put their events in order of time."""

import heapq
import logging
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace

from chirpsieve.archive.distributed import PIECE_S, search_in_pieces
from chirpsieve.archive.serial import Batch, search_archive
from chirpsieve.archive.summary import summary, why_unsearched
from chirpsieve.errors import InputError
from chirpsieve.events import Event, add_span
from chirpsieve.plan import SearchPlan
from chirpsieve.sinks.results import Results
from chirpsieve.sources.archive import Archive
from chirpsieve.support.parallel import Progress, dask_mapper
from chirpsieve.support.progress import showing_progress
from chirpsieve.templates.prepared import PreparedBank

_SHOWN_WARNINGS = 20

log = logging.getLogger(__name__)


class Replay:
    """One search of recorded strain, for the `replay` command and for `find_events`.

    The caller adds to `events`, and so to `results`, if it wants them kept: a long replay that
    only prints need not hold them.
    """

    def __init__(self, archives: list[Archive], plan: SearchPlan, command: str) -> None:
        self.archives = archives
        self.plan = plan
        self.counters: dict[str, Counter[str]] = {archive.ifo: Counter() for archive in archives}
        self._warnings: dict[str, list[str]] = {archive.ifo: [] for archive in archives}
        self.events: list[Event] = []
        self.results = Results(
            plan.describe(),
            command,
            self.events,
            spans={archive.ifo: [] for archive in archives},
            channels={archive.ifo: archive.files[0].channel for archive in archives},
        )

    def run(
        self,
        on_event: Callable[[Event], None],
        workers: int | None = None,
        scheduler: str | None = None,
        piece_s: float = PIECE_S,
    ) -> None:
        """Hand over each event in order of time. `workers` or `scheduler` runs it on Dask."""
        for archive in self.archives:
            self.plan.reference(archive.ifo)
        with showing_progress("preparing templates") as progress:
            bank = self.plan.prepare(progress)  # also for Dask, whose workers then find it cached
        with ExitStack() as stack:
            progress = stack.enter_context(showing_progress("searching"))
            if workers or scheduler:
                mapper = stack.enter_context(dask_mapper(workers, scheduler))
                streams = stack.enter_context(
                    search_in_pieces(self.archives, self.plan, mapper, piece_s, progress)
                )
            else:
                streams = self._search_here(bank, progress)
            merged = heapq.merge(*map(self._timeline, self.archives, streams), key=lambda t: t[0])
            for seq, event in enumerate((event for _, event in merged if event), 1):
                on_event(replace(event, seq=seq))
        self._warn()

    def summaries(self) -> list[str]:
        """Return what happened in each detector, in words."""
        return [summary(a, self.results.spans[a.ifo], self.counters[a.ifo]) for a in self.archives]

    def _search_here(self, bank: PreparedBank, progress: Progress) -> list[Iterator[Batch]]:
        done_s, total_s = 0.0, sum(archive.duration_s for archive in self.archives)

        def advance(seconds: float) -> None:
            nonlocal done_s
            done_s += seconds
            progress(done_s, total_s)

        return [search_archive(a, self.plan.pipeline(a.ifo, bank), advance) for a in self.archives]

    def _timeline(
        self, archive: Archive, batches: Iterable[Batch]
    ) -> Iterator[tuple[int, Event | None]]:
        """Record one detector's output, and yield its events with their times.

        A time without an event says how far the search has come, so that a quiet detector does
        not hold back the events of the others.
        """
        counters = self.counters[archive.ifo]
        for batch in batches:
            counters.update(batch.counters)
            self._warnings[archive.ifo] += batch.warnings
            for event in batch.events:
                counters[f"events_{event.verdict}"] += 1
                yield event.gps_ns, event
            for span in batch.spans:
                add_span(self.results.spans[archive.ifo], span)
                if span.kind == "analysed":
                    yield span.end_ns, None

    def _warn(self) -> None:
        spans = self.results.spans
        unsearched = {
            archive.ifo: why_unsearched(archive, spans[archive.ifo])
            for archive in self.archives
            if not any(span.kind == "analysed" for span in spans[archive.ifo])
        }
        if len(unsearched) == len(self.archives):
            raise InputError(next(iter(unsearched.values())))
        for ifo, warnings in self._warnings.items():
            texts = [unsearched[ifo]] if ifo in unsearched else warnings[:_SHOWN_WARNINGS]
            if (more := len(warnings) - _SHOWN_WARNINGS) > 0:
                texts.append(f"{more} more warnings like these are not shown")
            for text in texts:
                log.warning("%s: %s", ifo, text, extra={"unlimited": True})
