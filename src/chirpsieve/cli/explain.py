"""`chirpsieve explain`"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from chirpsieve.archive.replay import piece_of
from chirpsieve.cli import options, values
from chirpsieve.errors import InputError
from chirpsieve.events import Event
from chirpsieve.plan import SearchPlan
from chirpsieve.plots.explain import explanation
from chirpsieve.search.trigger import Trigger
from chirpsieve.sinks.console import Console
from chirpsieve.stream.chunk import NS
from chirpsieve.stream.gpstime import format_gps
from chirpsieve.support.atomic import check_writable, replacing
from chirpsieve.support.progress import showing_progress

_FORMATS = ("png", "pdf", "svg")


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="strain around the trigger")
    add("--gps", type=values.gps_time, required=True, metavar="TIME", help="GPS seconds, or UTC")
    add("--within", type=values.number(0, 60), default=0.5, metavar="SECONDS", help="default: 0.5")
    add("--output", type=Path, required=True, metavar="FILE", help="a .png, .pdf or .svg file")
    options.add_search_options(parser)
    options.add_data_options(parser, times=False)


def run(arguments: Namespace) -> None:
    check_writable(arguments.output)
    if (kind := arguments.output.suffix.lower()[1:]) not in _FORMATS:
        raise InputError(f"{arguments.output}: the name must end in .png, .pdf or .svg")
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

    found: list[tuple[Event, Trigger]] = []
    with showing_progress("preparing templates") as progress:
        bank = plan.prepare(progress)
    pipeline = plan.pipeline(archives[0].ifo, bank, observer=lambda *pair: found.append(pair))
    for chunk in piece_of(archives[0], plan, gps_ns - reach_ns, gps_ns + reach_ns).archive.chunks():
        pipeline.push(chunk)
    pipeline.flush()
    nearest = min(found, key=lambda pair: abs(pair[0].gps_ns - gps_ns), default=None)
    if nearest is None or abs(nearest[0].gps_ns - gps_ns) > reach_ns:
        searched = any(
            span.kind == "analysed" and span.start_ns <= gps_ns < span.end_ns
            for span in pipeline.take_spans()
        )
        hint = "try a lower --snr-threshold" if searched else "that time could not be searched"
        other = f"the nearest is at {format_gps(nearest[0].gps_ns, 3)}; " if nearest else ""
        raise InputError(f"no trigger lies within {arguments.within:g} s of {when}: {other}{hint}")

    event, measured = nearest[0], nearest[1].measurement
    figure = explanation(event, measured, plan.thresholds.class_for(*bank.class_key(measured.row)))
    with replacing(arguments.output) as temporary:
        figure.savefig(temporary, format=kind, dpi=100)
    Console(as_json=False).show(event)
