"""Write results as LIGO_LW XML, the field's exchange format."""

import json
from dataclasses import astuple
from pathlib import Path
from typing import Any

from chirpsieve.events import Event
from chirpsieve.sinks.results import Results
from chirpsieve.stream.chunk import NS
from chirpsieve.support.xmlfiles import new_document, save_document

FORMAT_VERSION = 2  # in version 1, chisq was not divided by chisq_dof


def write_ligolw(path: Path, results: Results, compress: str | bool = False) -> None:
    """Write the `process`, `sngl_inspiral` and segment tables."""
    provenance = results.provenance() | {"format_version": FORMAT_VERSION}
    parameters = {key: json.dumps(value) for key, value in provenance.items()}
    rows = (_columns(event, results.channels.get(event.ifo, "")) for event in results.events)
    document, process = new_document(parameters, list(results.spans), rows)
    _add_segments(document, results, process.process_id)
    save_document(document, path, compress)


def _add_segments(document: Any, results: Results, process_id: int) -> None:
    """igwn-ligolw's own helper takes a time that is quadratic in the number of segments."""
    from igwn_ligolw import lsctables

    def table(kind: Any, *columns: str) -> Any:
        return document.childNodes[0].appendChild(kind.new(["process:process_id", *columns]))

    names = "start_time", "start_time_ns", "end_time", "end_time_ns"
    span = *names, "segment_definer:segment_def_id"
    definers = table(
        lsctables.SegmentDefTable, "segment_def_id", "ifos", "name", "version", "comment"
    )
    summaries = table(lsctables.SegmentSumTable, "segment_sum_id", *span, "comment")
    segments = table(lsctables.SegmentTable, "segment_id", *span)
    lists = [
        (name, i, times) for i, own in results.segments().items() for name, times in own.items()
    ]
    rows = []
    for number, (name, ifo, times) in enumerate(sorted(lists)):
        ids = {"process_id": process_id, "segment_def_id": number}
        definers.appendRow(ifos=ifo, name=name, version=None, comment=None, **ids)
        rows += [(start_ns, end_ns, ids) for start_ns, end_ns in times]
    for number, (start_ns, end_ns, ids) in enumerate(sorted(rows, key=lambda row: row[:2])):
        ends = dict(zip(names, (*divmod(start_ns, NS), *divmod(end_ns, NS)), strict=True))
        summaries.appendRow(segment_sum_id=number, comment=None, **ends, **ids)
        segments.appendRow(segment_id=number, **ends, **ids)


def _columns(event: Event, channel: str) -> dict[str, Any]:
    """Return a row, by the conventions of PyCBC Live's triggers."""
    import lal

    from chirpsieve.templates.bankwriter import sngl_inspiral_row
    from chirpsieve.templates.waveforms import Template

    degrees = 2 * int(event.stats["bins"]) - 2
    seconds, nanoseconds = divmod(event.gps_ns, NS)
    return {
        "event_id": event.seq,
        "ifo": event.ifo,
        "search": f"chirpsieve-{event.verdict}",
        "channel": channel.rpartition(":")[2],
        "end_time": seconds,
        "end_time_ns": nanoseconds,
        "end_time_gmst": lal.GreenwichMeanSiderealTime(lal.LIGOTimeGPS(seconds, nanoseconds)),
        "snr": event.snr,
        "coa_phase": event.phase,
        "chisq": event.stats["chi2_complex"] / max(degrees, 1),
        "chisq_dof": degrees,
        "sigmasq": (event.snr * event.eff_distance_mpc) ** 2,
        "eff_distance": event.eff_distance_mpc,
        "alpha": event.stats["d_hat_r2_hat"],
        "alpha1": event.reweighted_snr,
        "alpha4": float(event.hardware_injection),
        **sngl_inspiral_row(Template(*astuple(event.template)[1:])),
    }
