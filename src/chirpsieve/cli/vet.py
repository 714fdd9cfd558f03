"""`chirpsieve vet`"""

import logging
from argparse import ArgumentParser, Namespace
from pathlib import Path

from chirpsieve.archive.streams import open_cluster
from chirpsieve.cli import options, values
from chirpsieve.sinks.console import Console
from chirpsieve.sinks.tables import check_output
from chirpsieve.support.atomic import check_writable
from chirpsieve.vetting.job import MAX_WITHIN_S, WITHIN_S, Vetting
from chirpsieve.vetting.output import write_vetted
from chirpsieve.vetting.tables import read_table

log = logging.getLogger(__name__)


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("triggers", type=Path, metavar="TRIGGERS", help="PyCBC's HDF5, LIGO_LW or CSV")
    add("files", nargs="+", metavar="STRAIN", help="files, LAL caches, directories or globs")
    add("--bank", metavar="NAME-or-FILE", help="for triggers that have only their templates' ids")
    add("--approximant", metavar="NAME", help="default: each trigger's own, or IMRPhenomD")
    add("--f-low", type=values.number(0), metavar="HZ", help="default: each trigger's own, or 30")
    add(
        "--within",
        type=values.number(0, MAX_WITHIN_S),
        default=WITHIN_S,
        metavar="SECONDS",
        help=f"how far from its given time a peak may be; default: {WITHIN_S}",
    )
    add("--report", type=Path, metavar="FILE", help="an HTML page")
    options.add_archive_options(parser)
    options.add_judging_options(parser.add_argument)
    options.add_data_options(parser, times=False)


def run(arguments: Namespace) -> None:
    if arguments.output:
        check_output(arguments.output)
    if arguments.report:
        check_writable(arguments.report)
    config, table = options.search_config(arguments, None), read_table(arguments.triggers)
    archives = options.archives(arguments, arguments.files, None)
    vetting = Vetting(table, archives, config, arguments.within, arguments.command)
    with open_cluster(arguments.workers, arguments.scheduler, arguments.piece) as cluster:
        vetting.run(cluster)
    if arguments.output:  # first, so that a reader who has had enough loses nothing
        write_vetted(arguments.output, table, vetting.records, vetting.results)
    if arguments.report:
        from chirpsieve.vetting.report import write_report  # Matplotlib is slow to import

        write_report(arguments.report, vetting)
    console = Console(arguments.json)
    for record in vetting.records:
        console.show(record)
    for summary in vetting.summaries():
        log.info("%s", summary)
