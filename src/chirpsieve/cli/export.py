"""`chirpsieve export`"""

import logging
from argparse import ArgumentParser, Namespace
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from chirpsieve.cli import options
from chirpsieve.errors import InputError
from chirpsieve.messaging.kinds import WARNINGS
from chirpsieve.records.events import clipped
from chirpsieve.records.warnings import parse_provisional
from chirpsieve.sinks.results import Results
from chirpsieve.sinks.tables import check_output, write_results
from chirpsieve.storage.journal import reading
from chirpsieve.stream.chunk import MAX_GPS_NS, MIN_GPS_NS

Item = TypeVar("Item")

log = logging.getLogger(__name__)


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("journal", type=Path, metavar="JOURNAL", help="it may be in use")
    add(
        "--output",
        type=Path,
        required=True,
        metavar="FILE",
        help="a .jsonl, .csv, .hdf5, .xml or .xml.gz table",
    )
    which = parser.add_mutually_exclusive_group().add_argument
    which("--only", choices=("accepted", "vetoed"))
    which("--candidates", action="store_true", help="write a network's candidates, and not events")
    which("--warnings", action="store_true", help="write warnings and retractions, and not events")
    options.add_times(add)
    parser.set_defaults(start=0, end=MAX_GPS_NS)


def run(arguments: Namespace) -> None:
    check_output(arguments.output)
    start_ns = arguments.start if "start" in arguments.given else MIN_GPS_NS
    end_ns, count = arguments.end, 0

    def counted(items: Iterable[Item]) -> Iterator[Item]:
        nonlocal count
        for item in items:
            count += 1
            yield item

    with reading(arguments.journal, arguments.candidates) as journal:
        # Spans first: a daemon may be writing, and no span may claim an event that is left out.
        spans = {ifo: clipped(journal.spans(ifo), start_ns, end_ns) for ifo in journal.ifos}
        results = Results({"runs": journal.runs()}, arguments.command, spans=spans)
        if arguments.candidates:
            found = (d for d in journal.detections() if start_ns <= d.candidate.gps_ns < end_ns)
            results = replace(results, detections=counted(found))
        elif arguments.warnings:
            if not journal.has(WARNINGS):
                raise InputError(f"{arguments.journal}: it has no warnings; {WARNINGS.remedy}")
            said = map(parse_provisional, journal.messages(WARNINGS))
            within = (each for each in said if start_ns <= each.gps_ns < end_ns)
            results = replace(results, warnings=counted(within))
        else:
            events = journal.events(start_ns, end_ns)
            wanted = (event for event in events if arguments.only in (None, event.verdict))
            results = replace(results, events=counted(wanted))
        write_results(arguments.output, results)
    log.info("wrote %d %s to %s", count, results.series, arguments.output)
