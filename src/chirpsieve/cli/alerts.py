"""`chirpsieve alerts`"""

import logging
import signal
import time
from argparse import ArgumentParser, Namespace
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path

from chirpsieve.alerts.options import Delivery
from chirpsieve.alerts.writer import AlertWriter
from chirpsieve.cli import values
from chirpsieve.estimation.source import compile_estimates
from chirpsieve.storage.journal import reading
from chirpsieve.storage.tail import JournalTail

FAILURES = "The exit status is 1 if an alert or its sky map could not be made, or not delivered."

_POLL_S = 0.025

log = logging.getLogger(__name__)


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("journal", type=Path, metavar="JOURNAL", help="a network's; it may be in use")
    add("--output", type=Path, required=True, metavar="DIR", help="where to put the files")
    add("--sky-maps", action="store_true", help="give each alert a sky map")
    add(
        "--far-threshold",
        type=values.number(1e-30),
        metavar="HZ",
        help="leave out sources with a higher rate, unless it is a limit",
    )
    add("--follow", action="store_true", help="go on as the daemon finds more, until a signal")
    add_delivery_options(parser)
    parser.epilog = f"A record that has its alert in DIR already is left alone. {FAILURES}"


def add_delivery_options(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--bayestar", action="store_true", help="send BAYESTAR's sky map too, as an update")
    for name, form in ("--kafka", "JSON"), ("--kafka-avro", "Avro"):
        text = f"publish each alert as {form} on kafka://HOST:PORT/TOPIC; may be repeated"
        add(name, action="append", metavar="URL", help=text)
    add("--gracedb", metavar="URL", help="upload each candidate to this API")
    add(
        "--gracedb-pipeline",
        default=Delivery.gracedb_pipeline,
        metavar="NAME",
        help="the name under which that server lists this search; default: %(default)s",
    )


def run(arguments: Namespace) -> int:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    options = Delivery.of(arguments).to(arguments.output, arguments.sky_maps, offline=False)
    options = replace(options, far_threshold_hz=arguments.far_threshold)
    with (
        reading(arguments.journal, candidates=True) as journal,
        closing(JournalTail(arguments.journal)) as tail,
        AlertWriter(options, {}, "follow" if arguments.follow else "once") as writer,
    ):
        if arguments.follow:
            journal.close()
            with suppress(KeyboardInterrupt):
                _follow(arguments.journal, tail, writer)
        else:
            for record, evidence in tail.read(journal):
                writer.take(record, evidence)
            writer.finish()
    tally, text = writer.tally, "wrote %d alerts to %s, and left out %d for their rates"
    log.info(text, tally.written, options.folder, tally.left_out)
    return int(tally.failed + tail.damaged > 0)


def _follow(path: Path, tail: JournalTail, writer: AlertWriter) -> None:
    compile_estimates()
    log.info("following %s", path)
    while True:
        for record, evidence in tail.news():
            writer.take(record, evidence)
        writer.check()
        if not writer.work():
            time.sleep(_POLL_S)
