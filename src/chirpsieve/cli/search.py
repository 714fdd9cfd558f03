"""`chirpsieve search`"""

from argparse import ArgumentParser, Namespace
from dataclasses import fields
from pathlib import Path

from chirpsieve.alerts.options import Delivery
from chirpsieve.alerts.writer import write_alerts
from chirpsieve.archive.candidates import CandidateSearch, Request
from chirpsieve.archive.streams import open_cluster
from chirpsieve.cli import alerts, options, values
from chirpsieve.cli.replay import checked_configuration, conclude, open_strain
from chirpsieve.config import Config, NetworkConfig, overridden_network
from chirpsieve.plan import SearchPlan
from chirpsieve.sinks.console import Console
from chirpsieve.support.atomic import check_writable


def add_arguments(parser: ArgumentParser) -> None:
    options.add_replay_options(parser)
    add_network_options(parser, highest="2.8e-4, one an hour")
    add = parser.add_mutually_exclusive_group().add_argument
    add("--alerts", type=Path, metavar="DIR", help="write each candidate's coinc.xml and alert")
    add("--sky-maps", type=Path, metavar="DIR", help="write those, and its sky map")
    alerts.add_delivery_options(parser)
    parser.epilog = alerts.FAILURES


def add_network_options(parser: ArgumentParser, highest: str) -> None:
    """Add what `search` and `sensitivity` have in common."""
    add_ranking_options(parser, highest)
    add = parser.add_argument
    add("--found", type=Path, metavar="FILE", help="a .csv, .jsonl or .hdf5 table of their fates")
    add("--report", type=Path, metavar="FILE", help="an HTML page")


def add_ranking_options(parser: ArgumentParser, highest: str) -> None:
    add = parser.add_argument
    add("--event", metavar="NAME", help="fetch a public event's strain from GWOSC")
    add("--ifos", type=values.detectors, metavar="H1,L1", help="default: all that have strain")
    add(
        "--far-threshold",
        type=values.number(1e-30),
        metavar="HZ",
        help=f"the highest false-alarm rate to print; default: {highest}",
    )
    add("--prior", type=Path, metavar="FILE", help="sources to expect, in a bank's format")
    add("--as-live", action="store_true", help="judge as a daemon would, by the background so far")
    text = "start from it, if it exists; a search then saves its own there"
    add("--background", type=Path, metavar="FILE", help=text)
    add("--frozen-background", action="store_true", help="judge against that, and add nothing")
    add("--injections", type=Path, metavar="FILE", help="signals to add: HDF5, LIGO_LW or CSV")


def network_of(arguments: Namespace, config: Config | None, far_hz: float | None) -> NetworkConfig:
    return overridden_network(
        config, {"far_threshold_hz": far_hz, "background": arguments.background}
    )


def request_of(arguments: Namespace) -> Request:
    return Request(**{each.name: getattr(arguments, each.name) for each in fields(Request)})


def run(arguments: Namespace) -> int:
    config = checked_configuration(arguments)
    if arguments.report:
        check_writable(arguments.report)
    wanted = Delivery.of(arguments).of_search(arguments.alerts, arguments.sky_maps)
    plan = SearchPlan.load(options.search_config(arguments, config))
    network = network_of(arguments, config, arguments.far_threshold)
    search = CandidateSearch(plan, network, request_of(arguments), arguments.command)
    archives = open_strain(arguments, config, plan, together=True)
    with open_cluster(arguments.workers, arguments.scheduler, arguments.piece) as cluster:
        done = search.run(archives, cluster, Console(arguments.json).show, bool(arguments.report))
    conclude(arguments, done)
    tally = write_alerts(wanted, done.detections, done.results.channels) if wanted else None
    if arguments.report:
        from chirpsieve.archive.report import write_report  # Matplotlib is slow to import

        write_report(arguments.report, done, tally.pictures if tally else {})
    return int(bool(tally and tally.failed))
