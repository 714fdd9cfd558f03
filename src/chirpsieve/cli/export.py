"""`chirpsieve export`"""

import logging
import sqlite3
from argparse import ArgumentParser, Namespace
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from chirpsieve.cli import values
from chirpsieve.errors import InputError
from chirpsieve.events import Event
from chirpsieve.sinks.journal import JournalReader
from chirpsieve.sinks.results import Results
from chirpsieve.sinks.tables import check_output, write_results
from chirpsieve.stream.chunk import MAX_GPS_NS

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
    add("--only", choices=("accepted", "vetoed"))
    add(
        "--start",
        type=values.gps_time,
        default=0,
        metavar="TIME",
        help="GPS seconds, or UTC in ISO 8601",
    )
    add("--end", type=values.gps_time, default=MAX_GPS_NS, metavar="TIME", help="likewise")


def run(arguments: Namespace) -> None:
    check_output(arguments.output)
    start_ns, end_ns = arguments.start, arguments.end
    with closing(JournalReader(arguments.journal)) as journal:
        try:
            # Spans first: a daemon may be writing, and no span may claim an event that is left out.
            spans, messages, runs = journal.spans(), journal.messages(), journal.runs()
        except (sqlite3.Error, ValueError) as error:
            raise InputError(f"{arguments.journal}: the journal is damaged: {error}") from None
    results = Results({"runs": runs}, arguments.command)
    results.spans[journal.ifo] = [
        replace(span, start_ns=max(span.start_ns, start_ns), end_ns=min(span.end_ns, end_ns))
        for span in spans
        if span.start_ns < end_ns and span.end_ns > start_ns
    ]
    results.events = [
        event
        for event in map(Event.from_dict, messages)
        if start_ns <= event.gps_ns < end_ns and arguments.only in (None, event.verdict)
    ]
    write_results(arguments.output, results)
    log.info("wrote %d events to %s", len(results.events), arguments.output)
