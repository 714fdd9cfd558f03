"""Find a trigger's template in its bank, by its row or by PyCBC's hash of it."""

import hashlib
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from chirpsieve.config import PackagedBank, find_bank
from chirpsieve.errors import InputError, naming
from chirpsieve.support.hdf5files import column, read_safely
from chirpsieve.support.textfiles import HDF5_MAGIC, first_bytes
from chirpsieve.support.xmlfiles import is_xml, load_tables
from chirpsieve.templates.bankfile import MAX_TEMPLATES, read_entries

_SPINS = tuple(f"spin{body}{axis}" for body in "12" for axis in "xyz")
_HASHED = "mass1", "mass2", "inclination", *_SPINS
_XML_HASHED = "mass1", "mass2", "alpha3", *_SPINS


class TriggerBank:
    """Its rows are not yet templates, so one that cannot be made spoils only its own triggers."""

    def __init__(self, name: str | Path) -> None:
        found = find_bank(name)
        self._path = None if isinstance(found, PackagedBank) else found
        with naming("bank"):
            self.entries = list(read_entries(found))

    def row_of(self, template_hash: int) -> int:
        if template_hash not in self._rows:
            raise InputError(f"the bank has no template with the hash {template_hash}")
        return self._rows[template_hash]

    @cached_property
    def _rows(self) -> dict[int, int]:
        hashes: Any = (_hash(np.array(entry.parameters)) for entry in self.entries)
        start = first_bytes(self._path) if self._path else b""
        if self._path and start.startswith(HDF5_MAGIC):
            hashes = read_safely(self._path, partial(_hdf5_hashes, self._path))
        elif self._path and is_xml(start):
            found = load_tables(self._path, ["sngl_inspiral"], set(_XML_HASHED), MAX_TEMPLATES)
            hashes = (
                _hash(np.array([getattr(row, name, 0) for name in _XML_HASHED], np.float32))
                for row in found["sngl_inspiral"][0]
            )
        return {own: row for row, own in enumerate(hashes)}


def _hdf5_hashes(path: Path, file: Any) -> list[int]:
    if "template_hash" in file:
        return list(column(path, file, "template_hash", MAX_TEMPLATES)[:].tolist())
    columns = [column(path, file, name, MAX_TEMPLATES)[:] for name in _HASHED if name in file]
    return list(map(_hash, np.column_stack(columns)))


def _hash(parameters: Any) -> int:
    """PyCBC digests their bytes, in the precision that the bank has."""
    digest = hashlib.blake2b(parameters.tobytes(), digest_size=8).digest()
    return int.from_bytes(digest, "little", signed=True)
