"""Read a table of triggers as it is: HDF5, LIGO_LW, CSV or JSON Lines, or one in memory."""

import csv
import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from chirpsieve.errors import InputError
from chirpsieve.support.hdf5files import as_text, column, read_safely
from chirpsieve.support.textfiles import (
    HDF5_MAGIC,
    MAX_LINE_LENGTH,
    check_size,
    find_header,
    first_bytes,
    is_comment,
    lines,
    split_cells,
)
from chirpsieve.support.xmlfiles import is_xml, load_tables
from chirpsieve.vetting.columns import added_before, meanings, time_column

MAX_TRIGGERS = 10_000_000

_DETECTOR = re.compile(r"[A-Z]\d")
_EXTRA = "extra cells"

Columns = dict[str, NDArray[Any]]


@dataclass(frozen=True, eq=False)
class TriggerTable:
    """The columns under their own names, and what it takes to add ours to the same file."""

    name: str
    columns: Columns
    hdf5: Path | None = None
    parts: Mapping[str, int] = field(default_factory=dict)  # of that file, and their lengths
    xml: Path | None = None
    notes: str = ""  # the settings that the file records
    problems: Mapping[int, str] = field(default_factory=dict)  # of rows that are malformed
    is_text: bool = False  # so that its numbers are, too

    def __post_init__(self) -> None:
        for name in added_before(self.columns):
            self.columns.pop(name, None)
        shapes = {own.shape for own in self.columns.values()}
        if len(shapes) > 1 or any(len(shape) != 1 for shape in shapes):
            raise InputError(f"{self.name}: each column must be one series, and all of one length")

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()))


def read_table(path: Path) -> TriggerTable:
    """Return the triggers in a file, whose format is recognised by its content."""
    start = first_bytes(path)
    if start.startswith(HDF5_MAGIC):
        return _hdf5_table(path)
    if start.startswith(b'{"'):
        return _json_table(path)
    return _xml_table(path) if is_xml(start) else _text_table(path)


def table_of(given: Any) -> TriggerTable:
    """Return the triggers in an Astropy table, a pandas frame, or a mapping of columns."""
    if hasattr(given, "to_table"):  # our own events
        given = given.to_table()
    names = getattr(getattr(given, "dtype", None), "names", None)
    if names is None and not hasattr(given, "keys"):
        raise InputError(
            "triggers must be a path, an Astropy table, a pandas frame or a dictionary of columns, "
            f"not of type {type(given).__name__}"
        )
    return TriggerTable("triggers", {str(k): _in_memory(given[k]) for k in names or given.keys()})


def _in_memory(values: Any) -> NDArray[Any]:
    if np.ma.is_masked(values):
        return _objects(values.tolist())
    return _decoded(_objects(values) if isinstance(values, list | tuple) else np.array(values))


def _objects(values: Any) -> NDArray[Any]:
    """NumPy would turn numbers into text beside one text, and round integers beside one NaN."""
    if len(kinds := set(map(type, values))) == 1 and kinds <= {float, bool}:
        return np.array(values)
    return np.fromiter(values, object, len(values))


def _decoded(values: NDArray[Any]) -> NDArray[Any]:
    if values.ndim != 1 or values.dtype.kind not in "SO":
        return values
    return _objects([as_text(own) if isinstance(own, bytes) else own for own in values])


def _text_table(path: Path) -> TriggerTable:
    def names_a_template(titles: list[str]) -> bool:
        known = meanings(titles).keys()
        return known >= {"mass1", "mass2"} or bool(known & {"template_id", "template_hash"})

    rest = lines(path)
    if not (header := find_header(rest, names_a_template)):
        raise InputError(f"{path}: no line names the columns mass1 and mass2, or template_id")
    check_size(path, MAX_TRIGGERS + header.line, 1024 * MAX_TRIGGERS)
    titles = [title or f"column {place}" for place, title in enumerate(header.titles, 1)]
    if twice := next((title for title in titles if titles.count(title) > 1), None):
        raise InputError(f"{path}, line {header.line}: two columns give {twice}")
    width, rows, problems = len(titles), [], {}
    for row, cells in enumerate(_cells(path, rest, header.separator, width)):
        # Between spaces, a blank cell shifts those after it.
        if any(extra := cells[width:]) or (len(cells) < width and not header.separator):
            problems[row] = f"it has {len(cells)} cells under {width} columns"
        rows.append([*cells[:width], *[""] * (width - len(cells)), " ".join(extra)])
    names = [*titles, _EXTRA] if any(row[-1] for row in rows) else titles
    columns = {name: _objects([row[k] for row in rows]) for k, name in enumerate(names)}
    return TriggerTable(str(path), columns, problems=problems, is_text=True)


def _cells(
    path: Path, rest: Iterator[tuple[int, str]], separator: str | None, width: int
) -> Iterator[list[str]]:
    """A quoted cell may run over several lines. A comment does not have a cell in each column."""
    for number, line in rest:
        cells = split_cells(line, separator)
        if is_comment(line) and len(cells) != width:
            continue
        while separator and _ends_within_quotes(line, separator):
            more = next(rest, None)
            is_a_row = more and '"' not in more[1] and more[1].count(separator) == width - 1
            if more is None or is_a_row or len(line) > MAX_LINE_LENGTH // 4:
                raise InputError(f"{path}, line {number}: a quotation mark is never closed")
            line = f"{line}\n{more[1]}"
            cells = split_cells(line, separator)
        if any(cells):
            yield cells


def _ends_within_quotes(line: str, separator: str) -> bool:
    reader = csv.reader([line, ""], delimiter=separator, skipinitialspace=True)
    return '"' in line and next(reader) is not None and reader.line_num > 1


def _json_table(path: Path) -> TriggerTable:
    check_size(path, MAX_TRIGGERS, 4096 * MAX_TRIGGERS)
    rows = []
    for number, line in (own for own in lines(path) if own[1].strip()):
        try:
            row = dict(json.loads(line))
            template = dict(row.pop("template", {}))  # as our own events have it
        except (ValueError, TypeError, RecursionError):
            raise InputError(f"{path}, line {number}: this is not one JSON object") from None
        row |= {"template_id" if key == "id" else key: own for key, own in template.items()}
        rows.append({k: json.dumps(v) if isinstance(v, dict | list) else v for k, v in row.items()})
    names = dict.fromkeys(name for row in rows for name in row)
    return TriggerTable(str(path), {k: _objects([row.get(k) for row in rows]) for k in names})


def _xml_table(path: Path) -> TriggerTable:
    found = load_tables(path, ("sngl_inspiral", "process_params"), None, MAX_TRIGGERS)
    if len(tables := found["sngl_inspiral"]) != 1:
        raise InputError(f"{path}: triggers have one sngl_inspiral table, not {len(tables)}")
    columns = {
        name: _objects([getattr(row, name, None) for row in tables[0]])
        for name in tables[0].columnnames
    }
    values = (getattr(row, "value", "") for table in found["process_params"] for row in table)
    return TriggerTable(str(path), columns, xml=path, notes=" ".join(map(str, values)))


def _hdf5_table(path: Path) -> TriggerTable:
    parts = read_safely(path, partial(_hdf5_parts, path))
    lengths = {part: len(next(iter(own.values()))) for part, own in parts.items()}
    for part, own in parts.items():
        if _DETECTOR.fullmatch(part) and "ifo" not in meanings(own):
            own["ifo"] = np.full(lengths[part], part)
    columns = {
        name: _end_to_end([own.get(name, np.full(lengths[k], None)) for k, own in parts.items()])
        for name in dict.fromkeys(name for own in parts.values() for name in own)
    }
    return TriggerTable(str(path), columns, path, lengths)


def _end_to_end(parts: list[NDArray[Any]]) -> NDArray[Any]:
    """NumPy would round the integers of one part if another had floats, even an empty one."""
    parts = [part for part in parts if len(part)] or parts
    return np.concatenate(parts, dtype=object if len({p.dtype.kind for p in parts}) > 1 else None)


def _hdf5_parts(path: Path, file: Any) -> dict[str, Columns]:
    """PyCBC has a group for each detector, and Astropy one dataset of records."""
    parts, has_empty = {}, False
    for name in ("/", *file):
        item = file.get(name)
        if isinstance(item, h5py.Dataset) and time_column(item.dtype.names or ()):
            records = column(path, file, name, MAX_TRIGGERS)[:]
            fields = {own: records[own] for own in records.dtype.names}
            parts[name] = {own: _decoded(each) for own, each in fields.items() if each.ndim == 1}
        elif isinstance(item, h5py.Group):
            datasets = {k: own for k in item if isinstance(own := item.get(k), h5py.Dataset)}
            if time := time_column(datasets):
                shape = column(path, item, time, MAX_TRIGGERS).shape
                parts[name] = {  # one value may stand for all the rows
                    key: _decoded(np.array(np.broadcast_to(own[()], shape)))
                    for key, own in datasets.items()
                    if own.shape in (shape, ()) and not h5py.check_ref_dtype(own.dtype)
                }
            elif _DETECTOR.fullmatch(name):
                if any(own.size for own in datasets.values()):
                    raise InputError(f"{path}: no dataset of {name} gives the time; name it gps")
                has_empty = True  # PyCBC found none
    if not (parts or has_empty):
        raise InputError(f"{path}: this has no triggers: no group has a dataset end_time or gps")
    return parts
