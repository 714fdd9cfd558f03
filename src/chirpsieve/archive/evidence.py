"""The page of evidence for an event or a candidate. A report has it as a section."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from chirpsieve.network.dossier import KEPT_SNR, Dossier
from chirpsieve.plots.explain import Panel, column_figure, detector_columns, rank_panels
from chirpsieve.plots.findings import TERM_MEANINGS, outcome, triggers_of, veto_rows
from chirpsieve.plots.style import as_data_url, as_png
from chirpsieve.records.candidates import Candidate, SourceEstimate
from chirpsieve.records.events import Event
from chirpsieve.sinks.console import chirp_mass, false_alarms
from chirpsieve.stream.gpstime import format_duration, format_gps, format_utc
from chirpsieve.support.pages import render_page

NOT_KEPT = (
    f"No pictures were kept. A journal has them for candidates, and for events of SNR {KEPT_SNR:g} "
    "or more, until newer ones take their room. `chirpsieve explain` draws them from the strain."
)


@dataclass(frozen=True, eq=False)
class Case:
    """All that one page is made from."""

    record: Event | Candidate
    dossier: Dossier
    sky_map: bytes | None = None  # its picture
    why_no_pictures: str = NOT_KEPT


def sky_map_in(folder: Path | None, record: Event | Candidate) -> bytes | None:
    """Return the picture that `chirpsieve alerts` has made of a candidate, if it has."""
    path = folder and folder / Path(f"{record.id}.png").name
    return path.read_bytes() if path and path.is_file() else None


def evidence_page(case: Case) -> str:
    return render_page(__package__, "evidence.html", own=section(case))


def section(case: Case) -> dict[str, Any]:
    """Return the values that the macro in sections.html lays out."""
    record, dossier = case.record, case.dossier
    detectors = []
    for ifo, trigger in triggers_of(record).items():
        excerpt = dossier.excerpts.get(ifo)
        detectors.append(
            {
                "ifo": ifo,
                "trigger": trigger,
                "outcome": outcome(trigger),
                "delay_ms": trigger and (trigger.gps_ns - record.gps_ns) / 1e6,
                "pictures": _pictures(
                    detector_columns(excerpt, record.template) if excerpt else {}
                ),
                "vetoes": veto_rows(trigger, excerpt) if trigger else [],
            }
        )
    is_candidate = isinstance(record, Candidate)
    terms = record.rank_terms if isinstance(record, Candidate) else {}
    return {
        "id": record.id,
        "kind": "Candidate" if is_candidate else "Event",
        "facts": _facts(record),
        "detectors": detectors,
        "terms": [(name, term, TERM_MEANINGS.get(name, "")) for name, term in terms.items()],
        "pictures": _pictures(
            rank_panels(record, dossier) if isinstance(record, Candidate) else {}
        ),
        "sky_map": case.sky_map and as_data_url(case.sky_map),
        "note": "" if dossier.excerpts else case.why_no_pictures,
    }


def _pictures(columns: dict[str, list[Panel]]) -> dict[str, str]:
    return {name: as_data_url(as_png(column_figure(own))) for name, own in columns.items()}


def _source_facts(source: SourceEstimate) -> dict[str, str]:
    mass, distance = source.source_chirp_mass, source.distance_mpc
    shares = {**source.classification, **source.properties}
    return {
        "source's chirp mass": f"{mass.low:.3g} to {mass.high:.3g} M☉, at 90%",
        "distance": f"{distance.low:,.0f} to {distance.high:,.0f} Mpc, at 90%",
        "kind": ", ".join(f"{name} {own:.0%}" for name, own in shares.items() if own >= 0.005),
    }


def _facts(record: Event | Candidate) -> dict[str, str]:
    template = record.template
    facts = {
        "UTC": format_utc(record.gps_ns),
        "GPS": format_gps(record.gps_ns, 3),
        "chirp mass": f"{chirp_mass(template)} M☉, as detected",
        "template": (
            f"{template.mass1:.3g}+{template.mass2:.3g} M☉, "
            f"spins {template.spin1z:.2f} and {template.spin2z:.2f}"
        ),
        "waveform": f"{template.approximant} from {template.f_low:g} Hz",
    }
    if isinstance(record, Event):
        facts["thresholds"] = record.thresholds
    else:
        facts |= {
            "network SNR": f"{record.network_snr:.1f}",
            "rank": f"{record.rank:.1f}",
            "false alarms": false_alarms(record),
            "background": format_duration(record.background_s),
            "p_astro": f"{record.p_astro:.3f}",
            "anchor": record.event or "a peak too quiet to be an event",
        }
        facts |= _source_facts(record.source) if record.source else {}
        facts |= {"supersedes": record.supersedes} if record.supersedes else {}
        facts |= {"late by": format_duration(record.lag_s)} if record.lag_s else {}
    return facts | ({"flagged as": "a hardware injection"} if record.hardware_injection else {})
