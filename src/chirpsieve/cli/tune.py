"""`chirpsieve tune`"""

import math
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import fields, replace
from itertools import pairwise
from pathlib import Path

from chirpsieve.cli import options, values
from chirpsieve.config import SearchConfig
from chirpsieve.constants import Clustering
from chirpsieve.errors import InputError
from chirpsieve.plan import SearchPlan
from chirpsieve.support.atomic import check_writable
from chirpsieve.support.cluster import dask_mapper
from chirpsieve.support.parallel import local_mapper
from chirpsieve.support.progress import showing_progress
from chirpsieve.tuning.campaign import Campaign, read_exclusions, run_campaign
from chirpsieve.tuning.injections import read_shapes
from chirpsieve.tuning.output import provenance, tuned_thresholds
from chirpsieve.tuning.settings import AUTOMATIC, BINS, PERCENTILES, CampaignSettings, Criteria
from chirpsieve.tuning.study import ClassStudy, study_classes
from chirpsieve.vetoes.thresholds import NAMES, packaged_path

_INJECTIONS = 300  # what the default number of passes aims at
_MAX_PASSES = 100
_LIGHTEST_PRECESSING = 2
_BANK_DURATION_EDGES_S = (0.07, 0.5)


def add_arguments(parser: ArgumentParser) -> None:
    share, positive = values.number(0, 0.999), values.number(1e-6)
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="playground strain")
    add("--output", type=Path, required=True, metavar="FILE", help="the thresholds, as TOML")
    add("--report", type=Path, metavar="FILE", help="an HTML report")
    add("--name", default="tuned", help="how the identifier in each event begins")
    add("--exclude", type=Path, metavar="CSV", help="real signals, in a column named gps")
    add("--seed", type=values.integer(), default=0)
    options.add_cluster_options(parser)

    add = parser.add_argument_group("injections").add_argument
    add("--passes", type=values.integer(1), metavar="N", help=f"default: enough for {_INJECTIONS}")
    add(
        "--segment",
        dest="segment_s",
        type=values.number(2),
        default=16.0,
        metavar="SECONDS",
        help="default: 16",
    )
    add(
        "--every",
        type=values.integer(1),
        default=5,
        metavar="N",
        help="one in N segments; default: 5",
    )
    add(
        "--snr",
        type=values.snr_range,
        default=(13.0, 13.0),
        metavar="LOW[,HIGH]",
        help="default: 13",
    )
    add(
        "--mismatch",
        type=values.number(-0.5, 1),
        default=0.0,
        metavar="SHARE",
        help="by which templates are heavier",
    )
    add(
        "--least-match",
        type=values.number(0.5, 1),
        metavar="MATCH",
        help="bend each injection's phase, to a match between this and 1",
    )
    add("--max-total-mass", type=positive, metavar="MASS", help="of injections drawn from a bank")
    add(
        "--precessing",
        type=values.mass_range,
        metavar="MIN,MAX",
        help="make half of the injections precessing binaries of these total masses",
    )
    add(
        "--window",
        dest="window_s",
        type=positive,
        metavar="SECONDS",
        help="default: 0.005, or 0.1 for a bank",
    )
    add("--avoid-snr", type=positive, metavar="SNR", help="inject nothing beside so loud an event")
    add(
        "--glitch-passes",
        type=values.integer(),
        default=0,
        metavar="N",
        help="passes with simulated glitches",
    )
    add("--glitch-shapes", type=Path, metavar="CSV", help="fits to real glitches, for those passes")

    add = parser.add_argument_group("thresholds").add_argument
    add(
        "--alpha",
        type=values.number(1e-6, 1),
        default=0.01,
        metavar="SHARE",
        help="of spurious triggers that pass; default: 0.01",
    )
    add(
        "--tail-cut",
        type=share,
        default=0.05,
        metavar="SHARE",
        help="of spurious values dropped; default: 0.05",
    )
    add(
        "--min-detection",
        type=values.number(0, 1),
        default=0.0,
        metavar="SHARE",
        help="a floor on P_d",
    )
    add(
        "--rival-detection",
        type=values.number(0.01, 1),
        metavar="SHARE",
        help="the same for rival_ratio; default: --min-detection",
    )
    add(
        "--least-rival",
        type=values.number(1),
        default=Criteria.least_rival,
        metavar="RATIO",
        help="the lowest threshold for rival_ratio; default: 1",
    )
    add(
        "--headroom",
        type=values.number(1),
        metavar="FACTOR",
        help="keep thresholds within this factor of the most extreme injection",
    )
    add(
        "--spurious-snr",
        type=values.number(0),
        default=9.0,
        metavar="SNR",
        help="their floor; default: 9",
    )
    add("--bins", type=values.several(values.integer(2, 1024)), default=BINS, metavar="N,N,...")
    add(
        "--percentiles",
        type=values.several(values.number(0, 99)),
        default=PERCENTILES,
        metavar="P,P,...",
    )
    add(
        "--enforce",
        type=_statistics,
        default=(AUTOMATIC,),
        metavar="A[+B],...",
        help="statistics for each class, the last serving the rest; default: auto",
    )
    add(
        "--also",
        type=values.masses,
        action="append",
        default=[],
        metavar="M1,M2",
        help="a further template, searched alone and given its own class",
    )
    add(
        "--chirp-mass-edges",
        type=values.several(positive),
        metavar="M,M,...",
        help="between classes",
    )
    add(
        "--duration-edges",
        dest="duration_edges_s",
        type=values.several(positive),
        metavar="S,S,...",
        help="in effective duration; default for a bank: 0.07,0.5",
    )
    options.add_search_options(parser)
    options.add_data_options(parser)


def _statistics(text: str) -> tuple[str, ...]:
    names = tuple(text.lower().split(","))
    parts = {part for name in names if name != AUTOMATIC for part in name.split("+")}
    if unknown := parts - set(NAMES):
        raise ArgumentTypeError(f"{unknown.pop()!r} is none of {', '.join(NAMES)} and {AUTOMATIC}")
    return names


def run(arguments: Namespace) -> None:
    for path in filter(None, (arguments.output, arguments.report)):
        check_writable(path)
    if not 0 < len(arguments.name) <= 80:
        raise InputError("--name must have 1 to 80 characters")
    config = options.configuration(arguments)
    plans = _plans(options.search_config(arguments, config), arguments.also)
    exclusions = read_exclusions(arguments.exclude) if arguments.exclude else []
    shapes = read_shapes(arguments.glitch_shapes) if arguments.glitch_shapes else []
    if shapes and not arguments.glitch_passes:
        raise InputError("--glitch-shapes has no effect without --glitch-passes")
    if arguments.precessing and arguments.precessing[0] < _LIGHTEST_PRECESSING:
        raise InputError(f"--precessing takes total masses from {_LIGHTEST_PRECESSING} up")
    archives = options.archives(arguments, arguments.files, config)
    settings = _settings(arguments, sum(archive.duration_s for archive in archives), plans)
    criteria = Criteria(**{f.name: getattr(arguments, f.name) for f in fields(Criteria)})
    with showing_progress("preparing templates") as progress:
        plans[0].prepare(progress)

    with ExitStack() as stack:
        mapper = local_mapper()
        if arguments.workers or arguments.scheduler:
            mapper = stack.enter_context(dask_mapper(arguments.workers, arguments.scheduler))
        progress = stack.enter_context(showing_progress("searching the playground"))
        campaign = run_campaign(archives, plans, settings, exclusions, mapper, progress, shapes)

    studies = study_classes(campaign, settings, criteria)
    origin = provenance(archives, plans, campaign, settings, criteria)
    if shapes:
        origin["glitch_shapes"] = len(shapes)
    tuned_thresholds(arguments.name, plans, studies, origin).save(arguments.output)
    if arguments.report:
        from chirpsieve.tuning.report import write_report

        write_report(arguments.report, campaign, studies, origin)
    _print_summary(campaign, studies)


def _plans(search: SearchConfig, further: Sequence[tuple[float, ...]]) -> list[SearchPlan]:
    if further and search.banks:
        raise InputError("--also goes with --template, not with a bank")
    # Clustering and gating need verdicts. The paper's thresholds give them, so that tuning
    # never depends on an earlier tuning. A long stride is faster, and finds the same.
    paper = packaged_path("paper")
    changes = {"thresholds": search.thresholds or paper, "stride": search.stride or 1.0}
    searches = [search.model_copy(update=changes)]
    searches += [searches[0].model_copy(update={"template": masses}) for masses in further]
    return [SearchPlan.load(each) for each in searches]


def _settings(
    arguments: Namespace, duration_s: float, plans: Sequence[SearchPlan]
) -> CampaignSettings:
    is_bank = len(plans[0].templates) > 1
    masses = sorted({plan.templates[0].chirp_mass for plan in plans})
    mass_edges = arguments.chirp_mass_edges or [
        round(math.sqrt(a * b), 3) for a, b in pairwise(masses)
    ]
    duration_edges_s = arguments.duration_edges_s or (_BANK_DURATION_EDGES_S if is_bank else ())
    given = {f.name: getattr(arguments, f.name) for f in fields(CampaignSettings)}
    settings = CampaignSettings(**{key: value for key, value in given.items() if value is not None})
    per_pass = max(duration_s, 1) / (settings.every * settings.segment_s)
    return replace(
        settings,
        passes=arguments.passes or min(math.ceil(_INJECTIONS / per_pass), _MAX_PASSES),
        window_s=arguments.window_s or (Clustering.WINDOW_S if is_bank else settings.window_s),
        bins=tuple(sorted(set(settings.bins))),
        percentiles=tuple(sorted(set(settings.percentiles))),
        chirp_mass_edges=tuple(sorted(set(mass_edges))),
        duration_edges_s=tuple(sorted(set(duration_edges_s))),
    )


def _print_summary(campaign: Campaign, studies: Sequence[ClassStudy]) -> None:
    print(
        f"{campaign.searched_s:.0f} s searched; {len(campaign.injections)} injections; "
        f"{len(campaign.spurious)} spurious triggers. P_d and alpha are from held-out data, "
        "with 95% intervals."
    )
    for study in studies:
        print(
            f"\n{study.label}: {study.missed} of {study.injected} injections missed "
            f"({study.mistimed} of them by their time alone)"
        )
        print(f"  {'statistic':15} {'threshold':>9}  {'P_d':37} {'alpha':34} parameter")
        for name, each in study.statistics.items():
            column = each.chosen
            row = (
                f"  {name:15} {each.threshold(column):9.4g}  {each.detection[column]!s:37} "
                f"{each.false_alarms[column]!s:34} {each.optimum_text}"
            )
            print(row.rstrip())
        enforced = (f"{name} at {study.limits.thresholds[name]:g}" for name in study.limits.enforce)
        print(f"  enforced: {' and '.join(enforced)}, with {study.limits.bins} bins")
        print(f"  P_d {study.detection}; alpha {study.false_alarms}")
        for note in study.notes:
            print(f"  note: {note}")
