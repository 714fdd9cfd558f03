"""`chirpsieve replay`"""

import logging
from argparse import ArgumentParser, Namespace
from collections import Counter
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from chirpsieve.archive.replay import PIECE_S, Harvest, replay, replay_in_pieces
from chirpsieve.cli import options, values
from chirpsieve.errors import InputError
from chirpsieve.events import add_span
from chirpsieve.plan import SearchPlan
from chirpsieve.sinks.console import Console
from chirpsieve.sinks.results import Results
from chirpsieve.sinks.tables import check_output, write_results
from chirpsieve.sources.archive import Archive
from chirpsieve.sources.gwosc import fetch_event
from chirpsieve.stream.chunk import NS
from chirpsieve.support.parallel import dask_mapper
from chirpsieve.support.progress import showing_progress

_LOSSES = ("candidates_over_budget", "chunks_stray", "noise_changes", "templates_skipped_in_storms")

log = logging.getLogger(__name__)


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="*", metavar="FILE", help="strain files, LAL caches, directories or globs")
    add("--event", metavar="NAME", help="fetch a public event's strain from GWOSC; needs --ifo")
    add("--json", action="store_true", help="one JSON object a line")
    add("--output", type=Path, metavar="FILE", help="a .jsonl, .csv, .hdf5, .xml or .xml.gz table")
    options.add_cluster_options(parser)
    add(
        "--piece",
        type=values.number(16),
        default=PIECE_S,
        metavar="SECONDS",
        help="the data in one Dask task; default: 3600",
    )
    options.add_search_options(parser)
    options.add_data_options(parser)


def run(arguments: Namespace) -> None:
    config = options.configuration(arguments)
    if arguments.output:
        check_output(arguments.output)
    plan = SearchPlan.load(options.search_config(arguments, config))
    sources = list(arguments.files)
    if arguments.event:
        if (ifo := options.selection(arguments, config).ifo) is None:
            raise InputError("--event needs --ifo, such as --ifo H1")
        sources.append(fetch_event(arguments.event, ifo))
    if not sources:
        raise InputError("give strain files, or --event")
    archives = options.archives(arguments, sources, config)
    with showing_progress("preparing templates") as progress:
        bank = plan.prepare(progress)  # also for a cluster, whose workers then find it cached

    results = Results(plan.describe(), arguments.command)
    results.channels = {archive.ifo: archive.files[0].channel for archive in archives}
    with ExitStack() as stack:
        progress = stack.enter_context(showing_progress("searching"))
        if arguments.workers or arguments.scheduler:
            mapper = stack.enter_context(dask_mapper(arguments.workers, arguments.scheduler))
            harvests = replay_in_pieces(archives, plan, mapper, arguments.piece, progress)
        else:
            harvests = replay(archives, plan, bank, progress)
        counters = _collect(harvests, results, Console(arguments.json), keep=bool(arguments.output))
    _summarise(archives, results, counters)
    for warning in plan.warnings():
        log.warning("%s", warning)
    if arguments.output:
        write_results(arguments.output, results)


def _collect(
    harvests: Iterable[Harvest], results: Results, console: Console, keep: bool
) -> dict[str, Counter[str]]:
    counters: dict[str, Counter[str]] = {}
    seq = 0
    for harvest in harvests:
        counters.setdefault(harvest.ifo, Counter()).update(harvest.counters)
        spans = results.spans.setdefault(harvest.ifo, [])
        for span in harvest.spans:
            add_span(spans, span)
        for found in harvest.events:
            seq += 1
            event = replace(found, seq=seq)
            counters[event.ifo][event.verdict] += 1
            console.show(event)
            if keep:
                results.events.append(event)
    return counters


def _summarise(
    archives: list[Archive], results: Results, counters: dict[str, Counter[str]]
) -> None:
    segments = results.segments()
    searched_s = {ifo: sum(b - a for a, b in s["analysed"]) / NS for ifo, s in segments.items()}
    for archive in archives:
        ifo, counts = archive.ifo, counters[archive.ifo]
        if not searched_s[ifo]:
            problem = (
                f"{archive.files[0].path}: too short to search: the {archive.duration_s:g} s of "
                f"{ifo} data hold no 16 s of good strain to estimate the noise from (with "
                "--reference-psd, 5 s are enough)"
            )
            if not any(searched_s.values()):
                raise InputError(problem)
            log.warning("%s", problem)
            continue
        gates = len(segments[ifo]["gate"])
        log.info(
            "%s: searched %.1f s of %.1f s; %d accepted, %d vetoed%s",
            *(ifo, searched_s[ifo], archive.duration_s, counts["accepted"], counts["vetoed"]),
            f", {gates} gated" if gates else "",
            extra={"fields": {name: counts[name] for name in _LOSSES if counts[name]}},
        )
