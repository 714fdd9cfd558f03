"""`chirpsieve explain`"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from chirpsieve.archive.candidates import CandidateSearch, Request
from chirpsieve.archive.evidence import Case, evidence_page, sky_map_in
from chirpsieve.archive.lookup import candidate_dossiers, nearest_event
from chirpsieve.archive.pieces import piece_of
from chirpsieve.archive.streams import open_cluster
from chirpsieve.cli import options, values
from chirpsieve.cli.replay import open_strain
from chirpsieve.cli.search import add_ranking_options, network_of
from chirpsieve.config import Config
from chirpsieve.errors import InputError
from chirpsieve.network.dossier import Dossier
from chirpsieve.plan import SearchPlan
from chirpsieve.plots.explain import explanation
from chirpsieve.plots.panels import contest
from chirpsieve.plots.style import FIGURE_SUFFIXES, save_figure
from chirpsieve.records.candidates import Candidate
from chirpsieve.records.events import Event, parse_id
from chirpsieve.sinks.console import Console
from chirpsieve.sources.archive import Archive
from chirpsieve.storage.journal import is_journal, reading
from chirpsieve.stream.chunk import NS
from chirpsieve.stream.gpstime import format_gps
from chirpsieve.support.atomic import check_writable, replacing

_PAGE_SUFFIXES = ".html", ".htm"


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="*", metavar="FILE", help="a journal, or strain")
    which = parser.add_mutually_exclusive_group(required=True).add_argument
    which("--id", metavar="ID", help="of an event or a candidate")
    which("--gps", type=values.gps_time, metavar="TIME", help="GPS seconds, or UTC")
    add("--within", type=values.number(0, 60), default=0.5, metavar="SECONDS", help="default: 0.5")
    add(
        "--output",
        type=Path,
        required=True,
        metavar="FILE",
        help="a .html, .png, .pdf or .svg file",
    )
    add("--sky-maps", type=Path, metavar="DIR", help="where the candidates' sky maps are")
    add("--veto-segments", type=Path, metavar="FILE", help="times to leave out")
    add_ranking_options(parser, highest="2.8e-4, one an hour")
    options.add_cluster_options(parser)
    options.add_search_options(parser)
    options.add_data_options(parser)


def run(arguments: Namespace) -> None:
    output = arguments.output
    check_writable(output)
    if output.suffix.lower() not in (*_PAGE_SUFFIXES, *FIGURE_SUFFIXES):
        raise InputError(f"{output}: the name must end in .html, .png, .pdf or .svg")
    if arguments.sky_maps and not arguments.sky_maps.is_dir():
        raise InputError(f"{arguments.sky_maps}: there is no such directory")
    is_kept = len(arguments.files) == 1 and is_journal(Path(arguments.files[0]))
    record, dossier = _from_journal(arguments) if is_kept else _from_strain(arguments)
    case = Case(record, dossier, sky_map_in(arguments.sky_maps, record))
    if output.suffix.lower() in _PAGE_SUFFIXES:
        with replacing(output) as temporary:
            temporary.write_text(evidence_page(case), "utf-8", "replace")
    elif dossier.excerpts:
        save_figure(explanation(record, dossier), output)
    else:
        raise InputError(f"no pictures of {record.id} were kept; a .html page has its tables")
    Console(as_json=False).show(record)
    for ifo, excerpt in dossier.excerpts.items():
        print(f"{f'{ifo}: ' if isinstance(record, Candidate) else ''}{contest(excerpt)}.")


def _from_journal(arguments: Namespace) -> tuple[Event | Candidate, Dossier]:
    if arguments.id is None:
        raise InputError("with a journal, give --id; `chirpsieve export` lists the ids")
    with reading(path := Path(arguments.files[0])) as journal:
        if found := journal.find(arguments.id):
            return found
    raise InputError(f"{path}: it has no event or candidate with the id {arguments.id!r:.60}")


def _from_strain(arguments: Namespace) -> tuple[Event | Candidate, Dossier]:
    config = options.configuration(arguments)
    plan = SearchPlan.load(options.search_config(arguments, config))
    archives = open_strain(arguments, config, plan, together=True)
    ifos, gps_ns = parse_id(arguments.id) if arguments.id else ([], arguments.gps)
    holding = [
        archive
        for archive in archives
        if archive.ifo in (ifos or [archive.ifo]) and archive.between(gps_ns, gps_ns + 1).files
    ]
    if not holding:
        whose = f" of {' or '.join(ifos)}" if ifos else ""
        raise InputError(f"the files hold no data{whose} at GPS {format_gps(gps_ns, 3)}")
    if len(ifos or arguments.ifos or ()) > 1:
        return _candidate(arguments, config, plan, archives, gps_ns)
    if len(holding) > 1:
        names = [archive.ifo for archive in holding]
        raise InputError(
            f"choose one of {', '.join(names)} with --ifo, or their candidate with --ifos "
            + ",".join(names)
        )
    event, dossier = _event(holding[0], plan, gps_ns, arguments.within)
    if arguments.id not in (None, event.id):
        raise InputError(_not_found(arguments.id, event))
    return event, dossier


def _event(
    archive: Archive, plan: SearchPlan, gps_ns: int, within_s: float
) -> tuple[Event, Dossier]:
    reach_ns = round(within_s * NS)
    piece = piece_of(archive, plan, gps_ns - reach_ns, gps_ns + reach_ns)
    nearest, spans = nearest_event(piece.archive, plan, gps_ns)
    if nearest and abs(nearest[0].gps_ns - gps_ns) <= reach_ns:
        return nearest
    searched = any(s.kind == "analysed" and s.start_ns <= gps_ns < s.end_ns for s in spans)
    hint = "try a lower --snr-threshold" if searched else "that time could not be searched"
    other = f"the nearest is at {format_gps(nearest[0].gps_ns, 3)}; " if nearest else ""
    when = f"GPS {format_gps(gps_ns, 3)}"
    raise InputError(f"no trigger lies within {within_s:g} s of {when}: {other}{hint}")


def _candidate(
    arguments: Namespace,
    config: Config | None,
    plan: SearchPlan,
    archives: list[Archive],
    gps_ns: int,
) -> tuple[Candidate, Dossier]:
    """A rank and a rate depend on the whole run, so all of the strain is searched."""
    network = network_of(arguments, config, arguments.far_threshold)
    request = Request(arguments.as_live, arguments.frozen_background, arguments.injections)
    search = CandidateSearch(plan, network, request, arguments.command, saves=False)
    with open_cluster(arguments.workers, arguments.scheduler) as cluster:
        done = search.run(archives, cluster)
    found = min(
        done.detections,
        key=lambda each: (each.candidate.id != arguments.id, abs(each.candidate.gps_ns - gps_ns)),
        default=None,
    )
    if found is None or abs(found.candidate.gps_ns - gps_ns) > arguments.within * NS:
        raise InputError(
            f"no candidate lies within {arguments.within:g} s of GPS {format_gps(gps_ns, 3)}: "
            "try a higher --far-threshold"
        )
    if arguments.id not in (None, found.candidate.id):
        raise InputError(_not_found(arguments.id, found.candidate))
    return found.candidate, candidate_dossiers([found], done)[0]


def _not_found(wanted: str, nearest: Event | Candidate) -> str:
    return f"this search finds {nearest.id}, and not {wanted}: give the options that found that"
