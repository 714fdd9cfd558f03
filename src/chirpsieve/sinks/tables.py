"""Write the results of a search as JSON Lines, CSV or HDF5, by the file's extension."""

import csv
import json
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from chirpsieve.errors import InputError
from chirpsieve.sinks.columns import (
    EVENT_COLUMNS,
    Column,
    as_arrays,
    candidate_columns,
    warning_columns,
)
from chirpsieve.sinks.ligolw import write_ligolw
from chirpsieve.sinks.results import Results
from chirpsieve.sinks.rows import HDF5, JSON_LINES, as_cell, write_attributes, write_sidecar
from chirpsieve.support.atomic import check_writable, replacing

_BATCH = 4096  # events


def columns_of(results: Results) -> dict[str, Column]:
    if results.warnings is not None:
        return warning_columns(results.spans)
    return EVENT_COLUMNS if results.detections is None else candidate_columns(results.spans)


def _write_json_lines(path: Path, results: Results) -> None:
    with path.open("w", encoding="utf-8") as file:
        file.writelines(json.dumps(record.to_dict()) + "\n" for record in results.records())


def _write_csv(path: Path, results: Results) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        table, columns = csv.writer(file), columns_of(results)
        table.writerow(columns)
        for record in results.records():
            table.writerow(as_cell(get(record)) for _, get in columns.values())


def _write_hdf5(path: Path, results: Results) -> None:
    with h5py.File(path, "w") as file:
        write_attributes(file, results.provenance())
        records: Iterator[Any] = iter(results.records())
        columns = columns_of(results)
        parts = [as_arrays([], columns, h5py.string_dtype())]
        while batch := list(islice(records, _BATCH)):
            parts.append(as_arrays(batch, columns, h5py.string_dtype()))
        for name, empty in parts[0].items():
            column = np.concatenate([part[name] for part in parts])
            file.create_dataset(f"{results.series}/{name}", data=column, dtype=empty.dtype)
        for ifo, kinds in results.segments().items():
            for name, segments in kinds.items():
                file[f"segments/{ifo}/{name}"] = np.array(segments, np.int64).reshape(-1, 2)


_WRITERS: dict[str, Callable[[Path, Results], None]] = {
    **dict.fromkeys(JSON_LINES, _write_json_lines),
    ".csv": _write_csv,
    **dict.fromkeys(HDF5, _write_hdf5),
    ".xml": write_ligolw,
    ".xml.gz": lambda path, results: write_ligolw(path, results, compress="gz"),
}


def check_output(path: Path) -> Callable[[Path, Results], None]:
    """Return the writer for a file name, once it is known that the file can be written."""
    check_writable(path)
    for extension, writer in _WRITERS.items():
        if path.name.lower().endswith(extension):
            return writer
    raise InputError(f"{path}: the output's name must end in one of {', '.join(_WRITERS)}")


def write_results(path: Path, results: Results) -> None:
    """Write a table atomically. Plain tables get their provenance in NAME.meta.json."""
    writer = check_output(path)
    with replacing(path) as temporary:
        writer(temporary, results)
        if writer in (_write_json_lines, _write_csv):
            write_sidecar(path, {**results.provenance(), "segments": results.segments()})
