"""Write template banks, as PyCBC HDF5, LIGO_LW XML or CSV, with a record of their placement."""

import csv
import json
import logging
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from chirpsieve.errors import InputError
from chirpsieve.support.atomic import check_writable, replacing
from chirpsieve.support.xmlfiles import new_document, save_document
from chirpsieve.templates.bankfile import FORMAT_VERSION, RECORD
from chirpsieve.templates.tiles import F_TOP
from chirpsieve.templates.waveforms import DEFAULT_APPROXIMANT, Template
from chirpsieve.version import __version__

_NUMBERS = {
    "mass1": "mass1",
    "mass2": "mass2",
    "spin1z": "spin1z",
    "spin2z": "spin2z",
    "f_lower": "f_low",
}
_Writer = Callable[[Path, Sequence[Template], str], None]

log = logging.getLogger(__name__)


def check_bank_output(path: Path) -> None:
    _writer(path)
    check_writable(path)


def write_bank(
    path: Path, templates: Sequence[Template], placement: dict[str, Any] | None = None
) -> None:
    """Write a bank in the format that its name ends in."""
    record = {"format_version": FORMAT_VERSION, "version": __version__, "placement": placement}
    with replacing(path) as temporary:
        _writer(path)(temporary, templates, json.dumps({RECORD: record}))


def sngl_inspiral_row(template: Template) -> dict[str, float]:
    """Return the columns of LIGO_LW's table that describe a template."""
    total = template.mass1 + template.mass2
    eta = template.mass1 * template.mass2 / total**2
    return {
        "template_duration": template.duration_s,
        "f_final": min(template.f_final, F_TOP),
        "mass1": template.mass1,
        "mass2": template.mass2,
        "mtotal": total,
        "eta": eta,
        "mchirp": total * eta**0.6,
        "spin1z": template.spin1z,
        "spin2z": template.spin2z,
        "alpha6": template.f_low,
    }


def _writer(path: Path) -> _Writer:
    writers: dict[tuple[str, ...], _Writer] = {
        (".hdf", ".hdf5", ".h5"): _write_hdf5,
        (".xml",): _write_xml,
        (".xml.gz",): partial(_write_xml, compress="gz"),
        (".csv",): _write_csv,
    }
    for endings, writer in writers.items():
        if path.name.lower().endswith(endings):
            return writer
    raise InputError(f"{path}: a bank's name must end in .hdf, .hdf5, .h5, .xml, .xml.gz or .csv")


def _write_hdf5(path: Path, templates: Sequence[Template], record: str) -> None:
    columns = {name: [float(getattr(t, key)) for t in templates] for name, key in _NUMBERS.items()}
    names = np.array([template.approximant for template in templates], "S")
    with h5py.File(path, "w") as file:
        for name, values in (*columns.items(), ("approximant", names)):
            file.create_dataset(name, data=values, compression="gzip", track_times=False)
        file.attrs["parameters"] = [*columns, "approximant"]
        file.attrs[RECORD] = record


def _write_xml(
    path: Path, templates: Sequence[Template], record: str, compress: str | bool = False
) -> None:
    if others := {template.approximant for template in templates} - {DEFAULT_APPROXIMANT}:
        log.warning(
            "XML has no column for the approximant (%s), so give --approximant with this bank",
            ", ".join(sorted(others)),
        )
    rows = ({"event_id": row, **sngl_inspiral_row(t)} for row, t in enumerate(templates))
    document, _ = new_document({RECORD: record}, [], rows)
    save_document(document, path, compress)


def _write_csv(path: Path, templates: Sequence[Template], record: str) -> None:
    """The record goes in the first row's `notes`, since few readers of CSV allow a comment."""
    with path.open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow([*_NUMBERS, "approximant", "notes"])
        for row, template in enumerate(templates):
            numbers = (getattr(template, key) for key in _NUMBERS.values())
            table.writerow([*numbers, template.approximant, "" if row else record])
