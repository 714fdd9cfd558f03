"""Write results as LIGO_LW XML, the field's exchange format."""

import json
from pathlib import Path
from typing import Any

from chirpsieve.events import Event
from chirpsieve.sinks.results import Results
from chirpsieve.stream.chunk import NS
from chirpsieve.version import __version__


def write_ligolw(path: Path, results: Results, compress: str | bool = False) -> None:
    """Write the `process`, `sngl_inspiral` and segment tables."""
    import lal
    from igwn_ligolw import ligolw, lsctables, utils
    from igwn_ligolw.utils import segments as segment_tables
    from igwn_segments import segment, segmentlist

    document = ligolw.Document()
    document.appendChild(ligolw.LIGO_LW())
    parameters = {key: json.dumps(value) for key, value in results.provenance().items()}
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

    def gps(gps_ns: int) -> Any:
        return lal.LIGOTimeGPS(*divmod(gps_ns, NS))

    with segment_tables.LigolwSegments(document, process) as lists:
        for ifo, kinds in results.segments().items():
            for name, times in kinds.items():
                active = segmentlist(segment(gps(start), gps(end)) for start, end in times)
                lists.add(segment_tables.LigolwSegmentList(active, active, {ifo}, name))
    process.set_end_time_now()
    with path.open("wb") as file:
        utils.write_fileobj(document, file, compress=compress)


def _columns(event: Event, channel: str) -> dict[str, Any]:
    template = event.template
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
        "snr": event.snr,
        "coa_phase": event.phase,
        "chisq": event.stats["chi2_complex"],
        "chisq_dof": 2 * int(event.stats["bins"]) - 2,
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
        "alpha6": template.f_low,
    }
