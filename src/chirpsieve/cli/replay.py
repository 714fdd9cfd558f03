"""`chirpsieve replay`"""

import logging
from argparse import ArgumentParser, Namespace
from pathlib import Path

from chirpsieve.archive.distributed import MIN_PIECE_S, PIECE_S
from chirpsieve.archive.replay import Replay
from chirpsieve.cli import options, values
from chirpsieve.errors import InputError
from chirpsieve.events import Event
from chirpsieve.plan import SearchPlan
from chirpsieve.sinks.console import Console
from chirpsieve.sinks.tables import check_output, write_results
from chirpsieve.sources.gwosc import fetch_event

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
        type=values.number(MIN_PIECE_S),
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
    if not (arguments.files or arguments.event):
        raise InputError("give strain files, or --event")
    sources = list(arguments.files)
    if arguments.event:
        sources.append(fetch_event(arguments.event, options.selection(arguments, config).ifo))
    replay = Replay(options.archives(arguments, sources, config), plan, arguments.command)
    console = Console(arguments.json)

    def report(event: Event) -> None:
        console.show(event)
        if arguments.output:
            replay.events.append(event)

    replay.run(report, arguments.workers, arguments.scheduler, arguments.piece)
    for summary in replay.summaries():
        log.info("%s", summary)
    for warning in plan.warnings():
        log.warning("%s", warning)
    if arguments.output:
        write_results(arguments.output, replay.results)
