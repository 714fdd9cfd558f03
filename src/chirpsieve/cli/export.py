"""`chirpsieve export`"""

import json
import logging
import sqlite3
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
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
    start_ns, end_ns, count = arguments.start, arguments.end, 0

    def events(journal: JournalReader) -> Iterator[Event]:
        nonlocal count
        for event in journal.events(start_ns, end_ns):
            if arguments.only in (None, event.verdict):
                count += 1
                yield event

    with closing(JournalReader(arguments.journal)) as journal:
        try:
            # Spans first: a daemon may be writing, and no span may claim an event that is left out.
            spans = [
                replace(s, start_ns=max(s.start_ns, start_ns), end_ns=min(s.end_ns, end_ns))
                for s in journal.spans()
                if s.start_ns < end_ns and s.end_ns > start_ns
            ]
            settings = {"runs": journal.runs()}
            results = Results(settings, arguments.command, events(journal), {journal.ifo: spans})
            write_results(arguments.output, results)
        except (sqlite3.Error, json.JSONDecodeError, KeyError, TypeError) as error:
            raise InputError(f"{arguments.journal}: the journal is damaged: {error!r}") from None
    log.info("wrote %d events to %s", count, arguments.output)
