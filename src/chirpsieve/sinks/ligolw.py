"""Write results as LIGO_LW XML, the field's exchange format."""

import json
from dataclasses import astuple
from pathlib import Path
from typing import Any

from chirpsieve.events import Event
from chirpsieve.sinks.results import Results
from chirpsieve.stream.chunk import NS
from chirpsieve.version import __version__

FORMAT_VERSION = 2  # in version 1, chisq was not divided by chisq_dof


def write_ligolw(path: Path, results: Results, compress: str | bool = False) -> None:
    """Write the `process`, `sngl_inspiral` and segment tables."""
    from igwn_ligolw import ligolw, lsctables, utils

    document = ligolw.Document()
    document.appendChild(ligolw.LIGO_LW())
    provenance = results.provenance() | {"format_version": FORMAT_VERSION}
    parameters = {key: json.dumps(value) for key, value in provenance.items()}
    process = document.register_process(
        "chirpsieve", parameters, version=__version__, instruments=list(results.spans)
    )

    table = document.childNodes[0].appendChild(lsctables.SnglInspiralTable.new())
    blank = {
        name.rpartition(":")[2]: "" if kind == "lstring" else 0
        for name, kind in table.validcolumns.items()
    }
    for event in results.events:
        values = _columns(event, results.channels.get(event.ifo, ""))
        table.append(table.RowType(**{**blank, **values, "process_id": process.process_id}))

    _add_segments(document, results, process.process_id)
    process.set_end_time_now()
    with path.open("wb") as file:
        utils.write_fileobj(document, file, compress=compress)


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

    from chirpsieve.templates.tiles import F_TOP
    from chirpsieve.templates.waveforms import Template

    template = Template(*astuple(event.template)[1:])
    degrees = 2 * int(event.stats["bins"]) - 2
    total = template.mass1 + template.mass2
    eta = template.mass1 * template.mass2 / total**2
    seconds, nanoseconds = divmod(event.gps_ns, NS)
    return {
        "event_id": event.seq,
        "ifo": event.ifo,
        "search": f"chirpsieve-{event.verdict}",
        "channel": channel.rpartition(":")[2],
        "end_time": seconds,
        "end_time_ns": nanoseconds,
        "end_time_gmst": lal.GreenwichMeanSiderealTime(lal.LIGOTimeGPS(seconds, nanoseconds)),
        "template_duration": template.duration_s,
        "f_final": min(template.f_final, F_TOP),
        "snr": event.snr,
        "coa_phase": event.phase,
        "chisq": event.stats["chi2_complex"] / max(degrees, 1),
        "chisq_dof": degrees,
        "sigmasq": (event.snr * event.eff_distance_mpc) ** 2,
        "eff_distance": event.eff_distance_mpc,
        "mass1": template.mass1,
        "mass2": template.mass2,
        "mtotal": total,
        "eta": eta,
        "mchirp": total * eta**0.6,
        "spin1z": template.spin1z,
        "spin2z": template.spin2z,
        "alpha": event.stats["d_hat_r2_hat"],
        "alpha1": event.reweighted_snr,
        "alpha4": float(event.hardware_injection),
        "alpha6": template.f_low,
    }
