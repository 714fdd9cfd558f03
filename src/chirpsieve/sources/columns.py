"""Numbers in columns: text below any title, comments or column names, or a NumPy file."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from chirpsieve.errors import InputError
from chirpsieve.support.arrays import FloatArray
from chirpsieve.support.textfiles import (
    check_size,
    first_bytes,
    is_comment,
    lines,
    parse_number,
    split_cells,
)

_MAX_HEADER_LINES = 200
_COMMENTS = "#%"
NPY_MAGIC = b"\x93NUMPY"
_MEASUREMENT = re.compile(r"[-+]?\d+([.,]\d+|([.,]\d*)?[eE][-+]?\d+)")
_BLANK = ' \t,;|"'


@dataclass(frozen=True)
class NumberTable:
    """The layout of a table, as its first row of numbers shows it."""

    path: Path
    header: tuple[str, ...]
    separator: str | None
    columns: int

    @classmethod
    def open(cls, path: Path) -> Self:
        header: list[str] = []
        for _, line in islice(lines(path), _MAX_HEADER_LINES):
            # GWOSC's header announces one column, so a comma there can only be a decimal comma.
            single = any("samples per second" in earlier.lower() for earlier in header)
            last_tries = (None, ",") if single or " " in line.strip() else (",", None)
            for separator in (";", "\t", "|", *last_tries):
                if separator is None or separator in line:
                    try:
                        values = _numbers(line, separator)
                    except ValueError:
                        continue
                    if values:
                        return cls(path, tuple(header), separator, len(values))._checked()
            header.append(line)
        raise InputError(f"{path}: this holds no table of numbers, and is in no other known format")

    def _checked(self) -> Self:
        """Refuse a table whose first row is damaged, and so has passed for a header."""
        last = self.header[-1] if self.header else ""
        cells = [] if is_comment(last, _COMMENTS) else split_cells(last, self.separator)
        if len(cells) == self.columns and any(map(_MEASUREMENT.fullmatch, cells)):
            self._row(len(self.header), last)
        return self

    def blocks(self, rows: int) -> Iterator[FloatArray]:
        """Yield the numbers, so many rows at a time."""
        body = islice(lines(self.path), len(self.header), None)
        wanted = (
            (number, line)
            for number, line in body
            if line.strip(_BLANK) and not is_comment(line, _COMMENTS)
        )
        while batch := list(islice(wanted, rows)):
            try:
                texts = [line for _, line in batch]
                block = np.loadtxt(texts, delimiter=self.separator, ndmin=2, comments=None)
                if block.shape[1] != self.columns:
                    raise ValueError
            except ValueError:
                block = np.array([self._row(number, line) for number, line in batch])
            yield block

    def _row(self, number: int, line: str) -> list[float]:
        try:
            if len(values := _numbers(line, self.separator)) == self.columns:
                return values
        except ValueError:
            pass
        raise InputError(
            f"{self.path}, line {number}: {line!r:.60} is not {self.columns} number(s)"
        )


@dataclass(frozen=True)
class NpyTable:
    """A two-dimensional array in a .npy file, as PyCBC saves a series."""

    path: Path
    rows: int
    columns: int
    header: tuple[str, ...] = ()

    @classmethod
    def open(cls, path: Path) -> Self:
        array = _mapped(path)
        if array.ndim != 2 or array.dtype.kind != "f" or not array.size:
            raise InputError(
                f"{path}: this holds {array.dtype} of shape {array.shape}; it needs a column of "
                "times or frequencies beside the values, as PyCBC saves them"
            )
        return cls(path, *array.shape)

    def blocks(self, rows: int) -> Iterator[FloatArray]:
        for first in range(0, self.rows, rows):  # mapped anew, so that read pages are let go
            yield np.array(_mapped(self.path)[first : first + rows], float)


def open_table(path: Path, most_rows: int) -> NumberTable | NpyTable:
    if not first_bytes(path).startswith(NPY_MAGIC):
        table = NumberTable.open(path)
        check_size(path, most_rows + len(table.header), 64 * most_rows)
        return table
    if (array := NpyTable.open(path)).rows > most_rows:
        raise InputError(f"{path}: this has more rows than the limit of {most_rows:,}")
    return array


def _mapped(path: Path) -> NDArray[Any]:
    try:
        array: NDArray[Any] = np.load(path, mmap_mode="r")
    except Exception as error:  # the header is Python, so its parser raises many kinds
        raise InputError(f"{path}: this NumPy file is truncated or damaged: {error}") from None
    return array


def _numbers(line: str, separator: str | None) -> list[float]:
    cells = split_cells(line.rstrip(_BLANK[:-1]), separator)
    if separator is None and any(cell.endswith(",") for cell in cells):
        raise ValueError("the commas separate the columns")
    return [parse_number(cell) for cell in cells]
