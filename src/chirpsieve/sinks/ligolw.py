"""Write results as LIGO_LW XML, the field's exchange format."""

import json
from pathlib import Path
from typing import Any

from chirpsieve.errors import InputError
from chirpsieve.records.events import Event
from chirpsieve.sinks.coinc import coinc_document, place_columns, trigger_columns
from chirpsieve.sinks.results import Results
from chirpsieve.stream.chunk import NS
from chirpsieve.support.xmlfiles import new_document, save_document

FORMAT_VERSION = 2  # in version 1, chisq was not divided by chisq_dof


def write_ligolw(path: Path, results: Results, compress: str | bool = False) -> None:
    """Write the `process`, `sngl_inspiral` and segment tables, and the coinc tables if needed."""
    if results.warnings is not None:
        raise InputError("LIGO_LW has no table for warnings; write .jsonl, .csv or .hdf5")
    provenance = results.provenance() | {"format_version": FORMAT_VERSION}
    parameters = {key: json.dumps(value) for key, value in provenance.items()}
    if results.detections is None:
        rows = (_event_row(event, results.channels.get(event.ifo, "")) for event in results.events)
        document, process = new_document(parameters, list(results.spans), rows)
    else:
        detections, ifos = list(results.detections), list(results.spans)
        document, process = coinc_document(detections, parameters, ifos, results.channels)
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


def _event_row(event: Event, channel: str) -> dict[str, Any]:
    return {
        **place_columns(event.ifo, channel, event.gps_ns, event.template),
        **trigger_columns(event),
        "event_id": event.seq,
        "alpha1": event.reweighted_snr,
        "alpha4": float(event.hardware_injection),
    }
