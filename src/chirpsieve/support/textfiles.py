"""Read text files as editors and spreadsheets save them."""

import codecs
import csv
import errno
import gzip
import io
import math
import re
import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import zip_longest
from pathlib import Path
from typing import IO, NamedTuple

from chirpsieve.errors import InputError, TransientError

GZIP_MAGIC = b"\x1f\x8b"
HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
_SEPARATORS = ("\t", ";", "|", ",")
_SUMMARY = re.compile(r"(grand |sub)?totals?:?|sum:?", re.IGNORECASE)
_MAX_TITLE_LINES = 20
_MAX_COMMENT_LINES = 10_000
MAX_LINE_LENGTH = 100_000
_BLOCK_BYTES = 2**20
# A spreadsheet's error, such as #N/A, #REF! or ####, alone in a row or with numbers after it.
_ERROR_CELL = re.compile(r"#(N/?[ADV]|[A-Z][A-Z/0]*[!?])\W*($|\d)|#{4,}[,;|\t] *[-+]?\d")


@contextmanager
def open_binary(path: Path) -> Iterator[IO[bytes]]:
    """Open a file, gzipped or not. Errors while it is open name the file."""
    try:
        if "\0" in str(path) or path.is_fifo():  # a pipe would block, and cannot be read twice
            raise InputError(f"{path}: this is not a regular file")
        with path.open("rb") as raw:
            if raw.peek(2)[:2] == GZIP_MAGIC:
                with io.BufferedReader(gzip.GzipFile(fileobj=raw)) as unzipped:
                    yield unzipped
            else:
                yield raw
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path}: the gzip file is truncated or damaged ({error})") from None
    except OSError as error:
        kind = TransientError if error.errno in (errno.EIO, errno.ESTALE) else InputError
        raise kind(f"{path}: {error.strerror or error}") from None


def first_bytes(path: Path, count: int = 1024) -> bytes:
    """Return the start of a file's content, by which its format is recognised."""
    with open_binary(path) as stream:
        return stream.read(count)


def check_size(path: Path, most_lines: int, most_bytes: int) -> None:
    """Refuse a file that is too large once unpacked, in far less time than it takes to parse."""
    size = newlines = returns = 0
    with open_binary(path) as stream:
        while block := stream.read(_BLOCK_BYTES):
            size += len(block)
            newlines, returns = newlines + block.count(b"\n"), returns + block.count(b"\r")
            if max(newlines, returns) > most_lines:
                raise InputError(f"{path}: this has more lines than the limit of {most_lines:,}")
            if size > most_bytes:
                raise InputError(f"{path}: this is larger than the limit of {most_bytes >> 20} MiB")


def is_comment(line: str, marks: str = "#") -> bool:
    text = line.lstrip()
    return text.startswith(tuple(marks)) and not _ERROR_CELL.match(text)


def _encoding(start: bytes) -> str:
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if start[1:2] == b"\0" != start[:1]:
        return "utf-16-le"
    if start[:1] == b"\0" != start[1:2]:
        return "utf-16-be"
    return "utf-8-sig"


def lines(path: Path) -> Iterator[tuple[int, str]]:
    """Yield each line with its number, in any Unicode encoding and with any line ending.

    Bytes of a legacy code page become U+FFFD, which is harmless in a title or a comment.
    """
    encoding = _encoding(first_bytes(path, 4))
    with open_binary(path) as stream:
        text = io.TextIOWrapper(stream, encoding, "replace")
        for number, line in enumerate(iter(partial(text.readline, MAX_LINE_LENGTH + 1), ""), 1):
            if "\0" in line:
                raise InputError(f"{path}: this is not a text file, nor in another known format")
            if len(line) > MAX_LINE_LENGTH:
                raise InputError(f"{path}, line {number}: over {MAX_LINE_LENGTH:,} characters")
            yield number, line.rstrip("\n").replace("\xa0", " ").replace("\x1a", "")


def parse_number(text: str) -> float:
    """Return the number in a cell, which may have a decimal comma or a typographic minus."""
    text = text.strip().replace("\N{MINUS SIGN}", "-")
    if text.count(",") == 1 and "." not in text:
        text = text.replace(",", ".")
    if "_" in text:
        raise ValueError(text)
    return float(text)


def split_cells(line: str, separator: str | None) -> list[str]:
    """Return the cells of a line; without a separator, white space divides them."""
    if separator is None:
        return [cell.strip('"') for cell in line.split()]
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def guess_separator(line: str) -> str | None:
    """Return the separator of a line of column names."""
    return next((separator for separator in _SEPARATORS if separator in line), None)


@dataclass(frozen=True)
class Row:
    """One row of a table with named columns."""

    where: str
    cells: Mapping[str, str]

    def number(self, column: str) -> float:
        """Return a cell as a finite number."""
        text = self.cells.get(column, "")
        try:
            value = parse_number(text)
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise InputError(f"{self.where}: {column} must be a number, not {text!r:.60}")
        return value


class Header(NamedTuple):
    line: int
    titles: list[str]
    separator: str | None


def find_header(
    rest: Iterator[tuple[int, str]], is_wanted: Callable[[list[str]], bool]
) -> Header | None:
    """Take lines until one names the columns, which a title or comments may come before."""
    for number, line in rest:
        if number > (_MAX_COMMENT_LINES if line.startswith("#") else _MAX_TITLE_LINES):
            break
        separator = guess_separator(line)
        if is_wanted(titles := split_cells(line.lstrip("# "), separator)):
            return Header(number, titles, separator)
    return None


def read_rows(
    path: Path, required: Sequence[str], aliases: Mapping[str, str], most: int
) -> Iterator[Row]:
    """Yield the rows below the first line that names all `required` columns."""

    def names_of(titles: list[str]) -> list[str]:
        return [aliases.get(name, name) for name in map(column_name, titles)]

    rest = lines(path)
    if not (header := find_header(rest, lambda titles: set(required) <= set(names_of(titles)))):
        raise InputError(f"{path}: no line names the columns {', '.join(required)}")
    names = names_of(header.titles)
    check_size(path, most + header.line, 256 * most)
    if twice := next((n for n, k in Counter(names).items() if n and k > 1), None):
        raise InputError(f"{path}, line {header.line}: two columns give {twice}")
    for number, line in rest:
        cells = split_cells(line, header.separator)
        if not any(cells) or is_comment(line):
            continue
        where = f"{path}, line {number}"
        if _SUMMARY.fullmatch(cells[0]):
            raise InputError(f"{where}: {cells[0]!r} looks like a row of sums; remove it")
        if any(cells[len(names) :]):
            raise InputError(
                f"{where}: there are {len(cells)} cells under {len(names)} columns; "
                "with decimal commas, separate the columns by semicolons"
            )
        yield Row(where, dict(zip_longest(names, cells[: len(names)], fillvalue="")))


def column_name(cell: str) -> str:
    """Return a column's name without its case, punctuation or unit."""
    return re.sub(r"[^a-z0-9]", "", re.sub(r"[(\[].*", "", cell.lower()))
