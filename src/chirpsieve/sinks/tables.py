"""Write the results of a search as JSON Lines, CSV or HDF5, by the file's extension."""

import csv
import json
import math
from collections.abc import Callable, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import DTypeLike, NDArray

from chirpsieve.errors import InputError
from chirpsieve.events import Event
from chirpsieve.sinks.ligolw import write_ligolw
from chirpsieve.sinks.results import Results
from chirpsieve.stream.gpstime import format_gps
from chirpsieve.support.atomic import check_writable, replacing
from chirpsieve.vetoes.glitches import GlitchStatistics
from chirpsieve.vetoes.statistics import STATISTICS

_BATCH = 4096  # events
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")

Column = tuple[type, Callable[[Event], Any]]


def _fields(
    kind: type, *names: str, within: str | None = None, prefix: str = ""
) -> dict[str, Column]:
    def getter(name: str) -> Callable[[Event], Any]:
        return lambda event: (event[within] if within else event)[name]

    return {prefix + name: (kind, getter(name)) for name in names}


def _glitch_column(name: str) -> Column:
    """Events of the first release lack these."""
    return float, lambda event: event.stats.get(name, math.nan)


_COLUMNS: dict[str, Column] = {
    **_fields(int, "seq"),
    **_fields(str, "id", "ifo"),
    "gps": (str, lambda event: format_gps(event.gps_ns)),
    **_fields(int, "gps_ns"),
    **_fields(str, "verdict"),
    **_fields(float, "snr", "phase", "reweighted_snr", "eff_distance_mpc"),
    **_fields(int, "id", within="template", prefix="template_"),
    **_fields(float, "mass1", "mass2", "spin1z", "spin2z", "f_low", within="template"),
    **_fields(str, "approximant", within="template"),
    **_fields(int, "bins", within="stats"),
    **_fields(float, *STATISTICS, within="stats"),
    **_fields(float, "chi2", "chi2_complex", "d", "kuiper", within="p_values", prefix="p_"),
    "exceeded": (str, lambda event: " ".join(event.exceeded)),
    "vetoed_by": (str, lambda event: " ".join(event.vetoed_by)),
    **_fields(str, "thresholds"),
    **_fields(int, "data_end_ns"),
    **_fields(float, "coverage"),
    **_fields(bool, "gated", "hardware_injection"),
    **{name: _glitch_column(name) for name in GlitchStatistics.__annotations__},
    **_fields(int, "folded"),
    "precursors": (str, lambda event: " ".join(event.precursors)),
}


def columns(events: Sequence[Event], text_type: DTypeLike = str) -> dict[str, NDArray[Any]]:
    """Return the events as the columns that every table has."""
    return {
        name: np.array([get(event) for event in events], text_type if kind is str else kind)
        for name, (kind, get) in _COLUMNS.items()
    }


def _write_json_lines(path: Path, results: Results) -> None:
    with path.open("w", encoding="utf-8") as file:
        file.writelines(json.dumps(event.to_dict()) + "\n" for event in results.events)


def _write_csv(path: Path, results: Results) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        table = csv.writer(file)
        table.writerow(_COLUMNS)
        for event in results.events:
            table.writerow(_as_cell(get(event)) for _, get in _COLUMNS.values())


def _as_cell(value: Any) -> Any:
    """Keep a spreadsheet from running text as a formula."""
    risky = isinstance(value, str) and (value.lstrip(" ").startswith(_FORMULA_STARTS))
    return f"'{value}" if risky else value


def _write_hdf5(path: Path, results: Results) -> None:
    with h5py.File(path, "w") as file:
        for key, value in results.provenance().items():
            file.attrs[key] = value if isinstance(value, str | int) else json.dumps(value)
        events, parts = iter(results.events), [columns([], h5py.string_dtype())]
        while batch := list(islice(events, _BATCH)):
            parts.append(columns(batch, h5py.string_dtype()))
        for name, empty in parts[0].items():
            column = np.concatenate([part[name] for part in parts])
            file.create_dataset(f"events/{name}", data=column, dtype=empty.dtype)
        for ifo, kinds in results.segments().items():
            for name, segments in kinds.items():
                file[f"segments/{ifo}/{name}"] = np.array(segments, np.int64).reshape(-1, 2)


_WRITERS: dict[str, Callable[[Path, Results], None]] = {
    ".jsonl": _write_json_lines,
    ".ndjson": _write_json_lines,
    ".json": _write_json_lines,
    ".csv": _write_csv,
    ".h5": _write_hdf5,
    ".hdf": _write_hdf5,
    ".hdf5": _write_hdf5,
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
            about = {**results.provenance(), "segments": results.segments()}
            with replacing(path.with_name(f"{path.name}.meta.json")) as sidecar:
                sidecar.write_text(json.dumps(about, indent=1) + "\n", "utf-8")
