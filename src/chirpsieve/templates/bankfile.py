"""Read template banks: PyCBC HDF5, LIGO_LW XML and CSV, recognised by their content."""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from xml.sax import SAXException

import h5py
import numpy as np

from chirpsieve.errors import InputError
from chirpsieve.support.textfiles import HDF5_MAGIC, first_bytes, open_binary, read_rows
from chirpsieve.templates.waveforms import DEFAULT_APPROXIMANT, DEFAULT_F_LOW, Template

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


@dataclass(frozen=True)
class _Entry:
    where: str
    parameters: tuple[float, ...]
    f_low: float = 0.0  # zero when the bank has none
    approximant: str = ""


def read_bank(
    path: str | Path, approximant: str | None = None, f_low: float | None = None
) -> list[Template]:
    """Return a bank's templates. `approximant` and `f_low`, if given, replace the bank's own.

    Examples
    --------
    >>> from chirpsieve import read_bank
    >>> with open("bank.csv", "w") as file:
    ...     print("mass1,mass2,spin1z", "36,29,0.3", "14,7.5,0", sep="\\n", file=file)
    >>> [(each.mass1, each.spin1z, each.f_low) for each in read_bank("bank.csv", f_low=25.0)]
    [(36.0, 0.3, 25.0), (14.0, 0.0, 25.0)]
    """
    path = Path(path)
    start = first_bytes(path)
    if start.startswith(HDF5_MAGIC):
        entries = _hdf5_entries(path)
    elif b"<?xml" in start or b"<LIGO_LW" in start:
        entries = _xml_entries(path)
    else:
        entries = _csv_entries(path)
    templates = []
    for entry in entries:
        mass1, mass2, spin1z, spin2z = entry.parameters
        own_approximant = approximant or entry.approximant or DEFAULT_APPROXIMANT
        own_f_low = f_low or entry.f_low or DEFAULT_F_LOW
        try:
            templates.append(Template(mass1, mass2, spin1z, spin2z, own_approximant, own_f_low))
        except InputError as error:
            raise InputError(f"{entry.where}: {error}") from None
    if not templates:
        raise InputError(f"{path}: the bank has no templates")
    return templates


def _hdf5_entries(path: Path) -> Iterator[_Entry]:
    try:
        with h5py.File(path, "r") as file:
            if missing := [name for name in _MASSES if name not in file]:
                raise InputError(f"no dataset is named {missing[0]}")
            count = len(file["mass1"])
            columns = {
                name: np.asarray(file[name], float) if name in file else np.zeros(count)
                for name in (*_MASSES, *_SPINS, "f_lower")
            }
            names = file["approximant"].asstr()[:] if "approximant" in file else [""] * count
    except (OSError, TypeError, ValueError) as error:
        raise InputError(f"{path}: this is not a readable PyCBC bank: {error}") from None
    for name, column in {**columns, "approximant": names}.items():
        if np.shape(column) != (count,):
            raise InputError(f"{path}: {name} does not have one value for each of {count} masses")
    rows = zip(*(column.tolist() for column in columns.values()), names, strict=True)
    for index, (*parameters, f_low, name) in enumerate(rows):
        yield _Entry(f"{path}, row {index}", tuple(parameters), f_low, name)


def _xml_entries(path: Path) -> Iterator[_Entry]:
    from igwn_ligolw import ligolw, utils

    with open_binary(path) as stream:
        content = stream.read()
    # Old files give ids a type that igwn-ligolw refuses. Ids are of no use here, so any will do.
    content = re.sub(rb'Type="ilwd:char"', b'Type="lstring"', content)
    try:
        document = utils.load_fileobj(io.BytesIO(content), contenthandler=_bank_handler())
        tables = ligolw.Table.getTablesByName(document, "sngl_inspiral")
    except (SAXException, ligolw.ElementError, TypeError, ValueError) as error:
        raise InputError(f"{path}: this is not readable LIGO_LW XML: {error}") from None
    if len(tables) != 1:
        raise InputError(f"{path}: a bank has one sngl_inspiral table, not {len(tables)}")
    for index, row in enumerate(tables[0]):
        values = [getattr(row, name, None) or 0.0 for name in (*_MASSES, *_SPINS, "alpha6")]
        yield _Entry(f"{path}, row {index}", tuple(values[:4]), values[4])


def _bank_handler() -> object:
    """Return a SAX handler that reads the sngl_inspiral table alone, whatever its columns."""
    from igwn_ligolw import ligolw

    class Handler(ligolw.PartialLIGOLWContentHandler):  # type: ignore[misc]
        def __init__(self, document: object) -> None:
            super().__init__(
                document,
                lambda tag, attributes: (
                    tag == "Table" and ligolw.Table.TableName(attributes["Name"]) == "sngl_inspiral"
                ),
            )

        def startTable(self, parent: object, attributes: object) -> object:  # noqa: N802
            table = ligolw.Table.__new__(ligolw.Table)
            table.__init__(attributes)
            return table

    return Handler


def _csv_entries(path: Path) -> Iterator[_Entry]:
    for row in read_rows(path, _MASSES, _ALIASES):
        optional = [row.number(name) if row.cells.get(name) else 0.0 for name in (*_SPINS, "flow")]
        parameters = (*map(row.number, _MASSES), *optional[:2])
        yield _Entry(row.where, parameters, optional[2], row.cells.get("approximant", ""))
