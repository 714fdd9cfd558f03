"""Read template banks: PyCBC HDF5, LIGO_LW XML and CSV, recognised by their content."""

import json
import logging
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from chirpsieve.config import PackagedBank, find_bank
from chirpsieve.errors import InputError, naming
from chirpsieve.support.hdf5files import as_text, column, read_safely
from chirpsieve.support.textfiles import HDF5_MAGIC, first_bytes, read_rows
from chirpsieve.support.xmlfiles import is_xml, load_tables
from chirpsieve.templates.region import Region
from chirpsieve.templates.sketches import as_binaries
from chirpsieve.templates.tiles import F_TOP
from chirpsieve.templates.waveforms import DEFAULT_APPROXIMANT, DEFAULT_F_LOW, Template

MAX_TEMPLATES = 10_000_000
FORMAT_VERSION = 1  # of the record in the banks that chirpsieve writes
RECORD = "chirpsieve"

_MASSES = ("mass1", "mass2")
_SPINS = ("spin1z", "spin2z")
_ALIASES = {
    "m1": "mass1",
    "m2": "mass2",
    "s1z": "spin1z",
    "s2z": "spin2z",
    "chi1": "spin1z",
    "chi2": "spin2z",
    "flower": "flow",
}
_USED = (*_MASSES, *_SPINS, "flow", "ffinal", "approximant")
# Columns that only label a template, or follow from its masses and spins.
_HARMLESS = re.compile(
    r"(template|event|process)?(id|hash|index|duration|name)|row|notes?|comments?|label|"
    r"m(chirp|total|c)|(chirp|total)mass|massratio|q|eta|chieff|tau\d|sigma(sq)?|coaphase|distance"
)
# sngl_inspiral has dozens of columns that describe a trigger. These describe its waveform.
_XML_UNUSED = ("spin1x", "spin1y", "spin2x", "spin2y")
_XML_USED = (*_MASSES, *_SPINS, "alpha6", "f_final")
_XML_TABLES = ("sngl_inspiral", "process_params")
_BLOCK = 65536
_PARTS = "bbh", "bns", "between", "nsbh"
_SOURCES_F_LOW = 20.0  # at which any source from 0.35+0.35 to 800+800 solar masses is a template

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class BankFile:
    templates: list[Template]
    placement: dict[str, Any] | None
    parts: Sequence["BankFile"] = ()  # of `all`, which each have a placement


@dataclass(frozen=True)
class Entry:
    """A row. Zero, or no text, stands for what the bank does not give."""

    where: str
    parameters: tuple[float, ...]
    f_low: float
    f_final: float
    approximant: str = ""


def read_sources(path: Path) -> list[Template]:
    """Return a population's sources, of which only the masses and spins matter."""
    return read_bank(path, DEFAULT_APPROXIMANT, _SOURCES_F_LOW)


def read_bank(
    path: str | Path, approximant: str | None = None, f_low: float | None = None
) -> list[Template]:
    """Return a bank's templates. `approximant` and `f_low`, if given, replace the bank's own.

    `path` may also be ``"bbh"``, ``"bns"``, ``"nsbh"`` or ``"all"``, unless such a file exists.
    A column that could change a waveform, and is not used, gets a warning in the log.

    Examples
    --------
    >>> from chirpsieve import read_bank
    >>> with open("bank.csv", "w") as file:
    ...     print("mass1,mass2,spin1z", "36,29,0.3", "14,7.5,0", sep="\\n", file=file)
    >>> [(each.mass1, each.spin1z, each.f_low) for each in read_bank("bank.csv", f_low=25.0)]
    [(36.0, 0.3, 25.0), (14.0, 0.0, 25.0)]
    """
    return read_bank_file(path, approximant, f_low).templates


def read_bank_file(
    name: str | Path, approximant: str | None = None, f_low: float | None = None
) -> BankFile:
    """Return all that `read_bank` does, and what the file says of its placement."""
    if find_bank(name) is PackagedBank.ALL:
        return _joined(read_bank_file(_packaged(part), approximant, f_low) for part in _PARTS)
    path, ignored, notes, templates = _path_of(name), Counter[str](), list[str](), []
    for entry in _entries(path, ignored, notes):
        mass1, mass2, spin1z, spin2z = entry.parameters
        own_approximant = approximant or entry.approximant or DEFAULT_APPROXIMANT
        own_f_low = f_low or entry.f_low or DEFAULT_F_LOW
        with naming(entry.where):
            template = Template(mass1, mass2, spin1z, spin2z, own_approximant, own_f_low)
        templates.append(template)
        if entry.f_final and entry.f_final < _last_power_hz(template):
            ignored["f_final"] += 1
    if not templates:
        raise InputError(f"{path}: the bank has no templates")
    if ignored := +ignored:
        log.warning(
            "%s: templates are made from masses, aligned spins, f_low and approximant alone; "
            "ignored in the %d rows: %s",
            *(path, len(templates), ", ".join(f"{name} ({n})" for name, n in ignored.items())),
        )
    return BankFile(templates, _placement(notes))


def read_entries(name: str | Path) -> Iterator[Entry]:
    """Yield a bank's rows as they are, whether or not a template can be made of each."""
    if find_bank(name) is PackagedBank.ALL:
        rows = ((t.mass1, t.mass2, t.spin1z, t.spin2z, t.f_low) for t in read_bank(name))
        return (Entry(f"all, row {i}", row[:4], row[4], 0) for i, row in enumerate(rows))
    return _entries(_path_of(name), Counter(), [])


def _joined(files: Iterable[BankFile]) -> BankFile:
    """Each gives up its templates that lie in the range of an earlier one."""
    parts: list[BankFile] = []
    for file in files:
        binaries, is_new = as_binaries(file.templates), np.ones(len(file.templates), bool)
        for earlier in filter(None, (part.placement for part in parts)):
            is_new &= ~Region(**earlier["region"]).holds(binaries)
        parts.append(BankFile(list(compress(file.templates, is_new)), file.placement))
    return BankFile([template for part in parts for template in part.templates], None, parts)


def _packaged(name: str) -> Path:
    return Path(__file__).with_name(f"{name}.hdf")


def _path_of(name: str | Path) -> Path:
    path = find_bank(name)
    return _packaged(path) if isinstance(path, PackagedBank) else path


def _entries(path: Path, ignored: Counter[str], notes: list[str]) -> Iterator[Entry]:
    start = first_bytes(path)
    read = _hdf5_entries if start.startswith(HDF5_MAGIC) else _csv_entries
    return (_xml_entries if is_xml(start) else read)(path, ignored, notes)


def _placement(notes: list[str]) -> dict[str, Any] | None:
    """Notes are free text, unless they are the record that `write_bank` leaves."""
    for note in notes:
        with suppress(ValueError, LookupError, TypeError, RecursionError):
            return dict(json.loads(note)[RECORD]["placement"])
    return None


def _last_power_hz(template: Template) -> float:
    """A merger-ringdown model runs on to twice the frequency at which its power has gone."""
    return min(template.f_final * (0.9 if "Taylor" in template.approximant else 0.5), 0.9 * F_TOP)


def _matters(name: str) -> bool:
    plain = re.sub(r"[^a-z0-9]", "", name.lower())
    return not _HARMLESS.fullmatch(plain)


def _hdf5_columns(path: Path, file: Any) -> tuple[dict[str, Any], Counter[str], str]:
    if missing := [name for name in _MASSES if name not in file]:
        raise InputError(f"{path}: this is not a PyCBC bank: no dataset is named {missing[0]}")
    count = len(column(path, file, "mass1", MAX_TEMPLATES))
    columns, ignored = {}, Counter[str]()
    for name in (*_MASSES, *_SPINS, "f_lower", "f_final", "approximant"):
        if name not in file:  # one value for the whole bank may be an attribute
            default = "" if name == "approximant" else 0.0
            columns[name] = np.broadcast_to(file.attrs.get(name, default), count)
        elif len(dataset := column(path, file, name, MAX_TEMPLATES)) == count:
            columns[name] = dataset[:]
        else:
            raise InputError(f"{path}: {name} does not have one value for each of {count} masses")
        if name != "approximant":
            columns[name] = np.asarray(columns[name], float)
    for name in filter(_matters, sorted(file.keys() - columns.keys())):
        if getattr(file.get(name), "shape", None) == (count,):
            ignored[name] = int(np.count_nonzero(column(path, file, name, count)[:]))
    return columns, ignored, as_text(file.attrs.get(RECORD, ""))


def _hdf5_entries(path: Path, ignored: Counter[str], notes: list[str]) -> Iterator[Entry]:
    columns, unused, note = read_safely(path, partial(_hdf5_columns, path))
    ignored.update(unused)
    notes.append(note)
    for first in range(0, len(columns["mass1"]), _BLOCK):
        rows = zip(*(c[first : first + _BLOCK].tolist() for c in columns.values()), strict=True)
        for index, (*parameters, f_low, f_final, name) in enumerate(rows, first):
            yield Entry(f"{path}, row {index}", tuple(parameters), f_low, f_final, as_text(name))


def _xml_entries(path: Path, ignored: Counter[str], notes: list[str]) -> Iterator[Entry]:
    found = load_tables(path, _XML_TABLES, {*_XML_USED, *_XML_UNUSED, "value"}, MAX_TEMPLATES)
    tables = found["sngl_inspiral"]
    if len(tables) != 1:
        raise InputError(f"{path}: a bank has one sngl_inspiral table, not {len(tables)}")
    for table in found["process_params"]:
        notes += [str(getattr(row, "value", "")) for row in table]
    for index, row in enumerate(tables[0]):
        values = [getattr(row, name, None) or 0.0 for name in _XML_USED]
        if not all(isinstance(value, int | float) for value in values):
            raise InputError(f"{path}, row {index}: {', '.join(_XML_USED)} must be numbers")
        ignored.update(name for name in _XML_UNUSED if getattr(row, name, None))
        yield Entry(f"{path}, row {index}", tuple(values[:4]), values[4], values[5])


def _csv_entries(path: Path, ignored: Counter[str], notes: list[str]) -> Iterator[Entry]:
    matters = cache(lambda name: name not in _USED and bool(name) and _matters(name))
    for row in read_rows(path, _MASSES, _ALIASES, MAX_TEMPLATES):
        if row.cells.get("notes", "").startswith("{"):
            notes.append(row.cells["notes"])
        for name, text in row.cells.items():
            if matters(name):
                ignored[name] += bool(text.strip("+-0.,eE"))
            elif name in _SPINS and not text:
                ignored[f"empty {name}, taken as zero"] += 1
        spin1z, spin2z, f_low, f_final = (
            row.number(name) if row.cells.get(name) else 0.0 for name in (*_SPINS, "flow", "ffinal")
        )
        parameters = (*map(row.number, _MASSES), spin1z, spin2z)
        yield Entry(row.where, parameters, f_low, f_final, row.cells.get("approximant", ""))
