"""The reports of a search for candidates and of its sensitivity: HTML that needs no other file."""

from collections.abc import Mapping
from pathlib import Path

from chirpsieve.archive.evidence import Case, section
from chirpsieve.archive.lookup import candidate_dossiers
from chirpsieve.archive.replay import Replay
from chirpsieve.archive.sensitivity import Sensitivity
from chirpsieve.injections.recovery import REASONS
from chirpsieve.injections.volume import VOLUME_HEADINGS, volume_cells
from chirpsieve.network.dossier import Dossier
from chirpsieve.network.rates import far_curve_hz
from chirpsieve.plots.sensitivity import found_and_missed, volume_by_rate
from chirpsieve.plots.significance import against_background
from chirpsieve.plots.style import as_data_url, as_png
from chirpsieve.sinks.console import CANDIDATE_LAYOUT, candidate_cells, chirp_mass
from chirpsieve.stream.gpstime import format_duration, format_gps
from chirpsieve.support.pages import write_page

DETAILED = 50
NOT_DETAILED = f"A report has pictures for its first {DETAILED} rows."

_MISSES = 20
_MONTHLY_HZ = 1 / (30 * 86400)


def write_report(path: Path, replay: Replay, sky_maps: Mapping[str, Path]) -> None:
    detections = sorted(replay.detections, key=lambda each: -each.candidate.rank)
    candidates = [detection.candidate for detection in detections]
    dossiers = candidate_dossiers(detections[:DETAILED], replay) + [Dossier()] * len(detections)
    pictures = {name: own.read_bytes() for name, own in sky_maps.items()}
    cases = (
        Case(candidate, dossier, pictures.get(candidate.id), NOT_DETAILED)
        for candidate, dossier in zip(candidates, dossiers, strict=False)
    )
    superseded = {candidate.supersedes for candidate in candidates}
    assert replay.judge is not None
    significance, networks = replay.judge.significance, []
    for ifos, searched_s in significance.searched_sets().items():
        rates_hz, background_s = (
            significance.background.rates_hz(ifos),
            significance.background.duration_s(ifos),
        )
        curve_hz = far_curve_hz(rates_hz, background_s) if background_s else None
        own = [c for c in candidates if tuple(c.searched) == ifos and c.id not in superseded]
        figure = against_background(curve_hz, searched_s, own)
        times = map(format_duration, (searched_s, background_s))
        networks.append((ifos, *times, as_data_url(as_png(figure))))
    write_page(
        path,
        __package__,
        "report.html",
        summaries=replay.summaries(),
        as_live=replay.judge.as_live,
        headings=CANDIDATE_LAYOUT.headings,
        rows=[(each, chirp_mass(each.template), candidate_cells(each)) for each in candidates],
        networks=networks,
        sections=((case.record.seq, section(case)) for case in cases),
        provenance=replay.results.provenance(),
    )


def write_sensitivity_report(path: Path, result: Sensitivity) -> None:
    rates_hz = [volume.far_hz for volume in result.volumes]
    far_hz = min((hz for hz in rates_hz if hz >= _MONTHLY_HZ), default=rates_hz[0])
    misses = [each for each in result.outcomes if each.far_hz > far_hz]
    misses.sort(key=lambda each: -each.optimal_snr)
    write_page(
        path,
        __package__,
        "sensitivity.html",
        summaries=result.summaries,
        headings=VOLUME_HEADINGS,
        rows=map(volume_cells, result.volumes),
        volumes=as_data_url(as_png(volume_by_rate(result.volumes))),
        period=format_duration(1 / far_hz),
        injections=as_data_url(as_png(found_and_missed(result.outcomes, far_hz))),
        reasons=REASONS,
        misses=[(format_gps(each.injection.tc_ns, 3), each) for each in misses[:_MISSES]],
        provenance=result.provenance,
    )
