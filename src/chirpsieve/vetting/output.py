"""Write vetted triggers back as they came, with our columns added."""

import csv
import gzip
import io
import json
import math
import re
import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from chirpsieve.records.vetted import VettedTrigger
from chirpsieve.sinks.columns import as_arrays
from chirpsieve.sinks.results import Results
from chirpsieve.sinks.rows import HDF5, JSON_LINES, as_cell, write_attributes, write_sidecar
from chirpsieve.sinks.tables import check_output
from chirpsieve.stream.chunk import NS
from chirpsieve.support.atomic import replacing
from chirpsieve.support.hdf5files import as_text
from chirpsieve.support.textfiles import open_binary, parse_number
from chirpsieve.support.xmlfiles import new_document, table_text
from chirpsieve.vetting.columns import OURS, PREFIX, added_before, added_columns
from chirpsieve.vetting.tables import TriggerTable

XML_TABLE = "chirpsieve_vetoes"

_BATCH = 4096  # rows
_OUR_TABLE = re.compile(rf'<Table Name="{XML_TABLE}:table">.*?</Table>\s*'.encode(), re.DOTALL)


def joined(table: TriggerTable, records: Sequence[VettedTrigger]) -> dict[str, NDArray[Any]]:
    """Return the input's columns and ours, for some records."""
    rows = np.array([record.row for record in records], int)
    theirs = {name: values[rows] for name, values in table.columns.items()}
    return theirs | as_arrays(records, added_columns(table.columns))


def with_numbers(table: TriggerTable) -> TriggerTable:
    if not table.is_text:
        return table
    return replace(table, columns={name: _typed(own) for name, own in table.columns.items()})


def write_vetted(
    path: Path, table: TriggerTable, records: Sequence[VettedTrigger], results: Results
) -> None:
    """Write a table atomically. The whole of an HDF5 or LIGO_LW file is kept in its own format."""
    check_output(path)
    name, provenance = path.name.lower(), results.provenance()
    is_whole = len(records) == len(table) and all(r.row == k for k, r in enumerate(records))
    with replacing(path) as temporary:
        if name.endswith(HDF5) and table.hdf5 and is_whole:
            shutil.copyfile(table.hdf5, temporary)
            _add_to_hdf5(temporary, table, records, provenance)
        elif name.endswith(HDF5):
            _write_hdf5(temporary, table, records, provenance)
        elif name.endswith((".xml", ".xml.gz")):
            content = _xml(table, records, provenance, is_whole)
            temporary.write_bytes(gzip.compress(content) if name.endswith(".gz") else content)
        else:
            with temporary.open("w", encoding="utf-8", newline="") as file:
                (_write_json_lines if name.endswith(JSON_LINES) else _write_csv)(
                    file, table, records
                )
            write_sidecar(path, {**provenance, "segments": results.segments()})


def _batches(records: Iterable[VettedTrigger]) -> Iterator[list[VettedTrigger]]:
    rest = iter(records)
    return iter(lambda: list(islice(rest, _BATCH)), [])


def _rows(table: TriggerTable, records: Iterable[VettedTrigger]) -> Iterator[dict[str, Any]]:
    for batch in _batches(records):
        columns = joined(table, batch)
        for values in zip(*(own.tolist() for own in columns.values()), strict=True):
            yield dict(zip(columns, values, strict=True))


def _write_csv(file: Any, table: TriggerTable, records: Iterable[VettedTrigger]) -> None:
    def cell(value: Any) -> Any:
        with suppress(ValueError):
            parse_number(str(value))
            return value
        return as_cell(value)

    writer = csv.writer(file)
    writer.writerow(map(as_cell, joined(table, [])))
    writer.writerows(map(cell, row.values()) for row in _rows(table, records))


def _write_json_lines(file: Any, table: TriggerTable, records: Iterable[VettedTrigger]) -> None:
    for row in _rows(with_numbers(table), records):
        blank = (
            key for key, own in row.items() if isinstance(own, float) and not math.isfinite(own)
        )
        file.write(json.dumps(row | dict.fromkeys(blank), default=as_text) + "\n")


def _typed(values: NDArray[Any]) -> NDArray[Any]:
    """Return a column as numbers if that loses nothing. One from a text file has only text."""
    if values.dtype.kind in "biuf":
        return values
    texts = ["" if value is None else as_text(value) for value in values]
    if all(re.fullmatch(r"0|-?[1-9]\d{0,18}", text) and abs(int(text)) < 2**63 for text in texts):
        return np.array(list(map(int, texts)), np.int64)
    with suppress(ValueError):
        if any(texts) and not any(re.fullmatch(r"0\d.*|-?\d{16,}", text) for text in texts):
            return np.array([parse_number(text or "nan") for text in texts])
    return np.array([text.replace("\0", "") for text in texts], h5py.string_dtype())


def _add_to_group(group: Any, records: Iterable[VettedTrigger], count: int) -> None:
    for name in added_before(group.keys()) & group.keys():
        del group[name]
    columns, done = added_columns(group.keys()), 0
    columns = {name: own for name, own in columns.items() if name not in group}
    for name, empty in as_arrays([], columns, h5py.string_dtype()).items():
        group.create_dataset(name, (count,), empty.dtype)
    for batch in _batches(records):
        for name, values in as_arrays(batch, columns, h5py.string_dtype()).items():
            group[name][done : done + len(batch)] = values
        done += len(batch)


def _add_to_records(file: Any, name: str, records: Sequence[VettedTrigger]) -> None:
    theirs, attributes = file[name][:], dict(file[name].attrs)
    earlier = added_before(theirs.dtype.names)
    fields = {own: theirs[own] for own in theirs.dtype.names if own not in earlier}
    for own, values in as_arrays(records, added_columns(fields)).items():
        fields[own] = np.char.encode(values, "utf-8") if values.dtype.kind == "U" else values
    kinds = [(own, values.dtype, values.shape[1:]) for own, values in fields.items()]
    del file[name]
    file[name] = np.rec.fromarrays(list(fields.values()), kinds)
    file[name].attrs.update(attributes)
    if (header := f"{name}.__table_column_meta__") in file:  # Astropy's, which must list them all
        lines, place = list(file[header]), list(file[header]).index(b"datatype:") + 1
        added = (own for own in fields if own not in theirs.dtype.names)
        lines[place:place] = [f"- {{name: {own}}}".encode() for own in added]
        del file[header]
        file[header] = np.array(lines)


def _add_to_hdf5(
    path: Path, table: TriggerTable, records: Iterable[VettedTrigger], provenance: Mapping[str, Any]
) -> None:
    rest = iter(records)
    with h5py.File(path, "r+") as file:
        file.attrs[f"{PREFIX}vetting"] = json.dumps(provenance)
        for name, count in table.parts.items():
            if name != "/" and isinstance(file.get(name, getlink=True), h5py.ExternalLink):
                with h5py.File(table.hdf5) as original:  # the file behind it is not ours to change
                    del file[name]
                    original.copy(original[name], file, name)
            if isinstance(file[name], h5py.Group):
                _add_to_group(file[name], islice(rest, count), count)
            else:
                _add_to_records(file, name, list(islice(rest, count)))


def _write_hdf5(
    path: Path, table: TriggerTable, records: Sequence[VettedTrigger], provenance: Mapping[str, Any]
) -> None:
    rows = np.array([record.row for record in records], int)
    with h5py.File(path, "w") as file:
        write_attributes(file, provenance)
        for name, values in table.columns.items():
            file[name.replace("/", "_").strip(".") or "_"] = _typed(values)[rows]
        _add_to_group(file, records, len(records))


def _xml(
    table: TriggerTable,
    records: Sequence[VettedTrigger],
    provenance: Mapping[str, Any],
    is_whole: bool,
) -> bytes:
    """LIGO_LW's readers refuse a column that sngl_inspiral lacks, so ours get their own table."""
    columns = as_arrays(records, OURS)
    if table.xml and is_whole:
        with open_binary(table.xml) as file:
            content = _OUR_TABLE.sub(b"", file.read())
    else:
        columns = {
            re.sub(r"\W", "_", name, flags=re.ASCII): _typed(own) if name in table.columns else own
            for name, own in joined(table, records).items()
        }
        parameters = {key: json.dumps(value) for key, value in provenance.items()}
        ifos = sorted({record.ifo for record in records if record.verdict != "unjudged"})
        document, _ = new_document(parameters, ifos, map(_sngl_inspiral, records))
        document.write(text := io.StringIO())
        content = text.getvalue().encode()
    head, end, tail = content.rpartition(b"</LIGO_LW>")
    ours = table_text(XML_TABLE, columns).encode("ascii", "xmlcharrefreplace")
    return head + ours + end + tail


def _sngl_inspiral(record: VettedTrigger) -> dict[str, Any]:
    seconds, nanoseconds = divmod(record.gps_ns, NS)
    names = "mass1", "mass2", "spin1z", "spin2z"
    return {
        "ifo": "".join(filter(str.isprintable, record.ifo)),
        "event_id": record.row,
        "end_time": seconds,
        "end_time_ns": nanoseconds,
        "snr": record.snr,
        "search": f"chirpsieve-{record.verdict}",
        "alpha6": record.template.f_low,
        **{name: record.template[name] for name in names},
    }
