"""`chirpsieve explain`"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from chirpsieve.archive.lookup import nearest_event
from chirpsieve.archive.pieces import piece_of
from chirpsieve.cli import options, values
from chirpsieve.errors import InputError
from chirpsieve.plan import SearchPlan
from chirpsieve.plots.explain import contest, explanation
from chirpsieve.plots.style import check_figure_output, save_figure
from chirpsieve.sinks.console import Console
from chirpsieve.stream.chunk import NS
from chirpsieve.stream.gpstime import format_gps


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="strain around the trigger")
    add("--gps", type=values.gps_time, required=True, metavar="TIME", help="GPS seconds, or UTC")
    add("--within", type=values.number(0, 60), default=0.5, metavar="SECONDS", help="default: 0.5")
    add("--output", type=Path, required=True, metavar="FILE", help="a .png, .pdf or .svg file")
    options.add_search_options(parser)
    options.add_data_options(parser, times=False)


def run(arguments: Namespace) -> None:
    check_figure_output(arguments.output)
    config = options.configuration(arguments)
    plan = SearchPlan.load(options.search_config(arguments, config))
    gps_ns, reach_ns = arguments.gps, round(arguments.within * NS)
    when = f"GPS {format_gps(gps_ns, 3)}"
    archives = options.archives(arguments, arguments.files, config)
    archives = [archive for archive in archives if archive.between(gps_ns, gps_ns + 1).files]
    if not archives:
        raise InputError(f"the files hold no data at {when}")
    if len(archives) > 1:
        raise InputError(f"choose one of {', '.join(a.ifo for a in archives)} with --ifo")

    piece = piece_of(archives[0], plan, gps_ns - reach_ns, gps_ns + reach_ns)
    nearest, spans = nearest_event(piece.archive, plan, gps_ns)
    if nearest is None or abs(nearest.event.gps_ns - gps_ns) > reach_ns:
        searched = any(s.kind == "analysed" and s.start_ns <= gps_ns < s.end_ns for s in spans)
        hint = "try a lower --snr-threshold" if searched else "that time could not be searched"
        other = f"the nearest is at {format_gps(nearest.event.gps_ns, 3)}; " if nearest else ""
        raise InputError(f"no trigger lies within {arguments.within:g} s of {when}: {other}{hint}")
    figure = explanation(nearest.event, nearest.measurement, nearest.limits, nearest.rival)
    save_figure(figure, arguments.output)
    Console(as_json=False).show(nearest.event)
    print(f"{contest(nearest.event.snr, nearest.rival)}.")
