"""`chirpsieve subscribe`"""

import signal
from argparse import ArgumentParser, Namespace
from pathlib import Path

from chirpsieve.cli import options, values
from chirpsieve.messaging.client import subscribe
from chirpsieve.sinks.console import Console


def add_arguments(parser: ArgumentParser) -> None:
    options.add_client_options(parser)
    add = parser.add_argument
    add("--only", choices=("accepted", "vetoed"))
    add("--candidates", action="store_true", help="print a network's candidates, and not events")
    add("--warnings", action="store_true", help="print warnings and retractions, and not events")
    add(
        "--since",
        type=values.integer(0, 2**62),
        metavar="SEQ",
        help="start after this event; 0 is the beginning",
    )
    add("--cursor", type=Path, metavar="FILE", help="record the progress here, and resume from it")
    add("--until-end", action="store_true", help="stop when the daemon does")
    add("--json", action="store_true", help="one JSON object a line")


def run(arguments: Namespace) -> None:
    stop: list[int] = []  # a signal must not fall between printing an event and recording that
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda received, _: stop.append(received))
    console = Console(arguments.json)
    with subscribe(
        arguments.source,
        arguments.only,
        arguments.since,
        cursor=arguments.cursor,
        key=arguments.key,
        server_key=arguments.server_key,
        until_end=arguments.until_end,
        candidates=arguments.candidates,
        warnings=arguments.warnings,
    ) as subscription:
        while not stop and not subscription.finished:
            if event := subscription.poll(0.1):
                console.show(event)
