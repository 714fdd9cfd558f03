"""`chirpsieve run`"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from chirpsieve.cli import options, values
from chirpsieve.config import load_config
from chirpsieve.service.daemon import Daemon
from chirpsieve.support.logs import configure_logging
from chirpsieve.support.progress import showing_progress


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("config", type=Path, metavar="CONFIG", help="a TOML file")
    parser.add_argument("--ifo", type=values.detector, help="overrides the configuration")
    options.add_search_options(parser, config=False)


def run(arguments: Namespace) -> None:
    config = load_config(arguments.config)
    given = dict(options.search_config(arguments, config)) | {"warnings": config.search.warnings}
    changes: dict[str, object] = {"search": config.search.model_copy(update=given)}
    if arguments.ifo:
        changes |= {"ifo": arguments.ifo, "ifos": None}
    configure_logging(config.monitor.log_format)
    with showing_progress("preparing templates") as progress:
        Daemon(config.model_copy(update=changes)).run(progress)
