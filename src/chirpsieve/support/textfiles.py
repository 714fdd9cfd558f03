"""Read text files as editors and spreadsheets save them."""

import codecs
import csv
import gzip
import io
import math
import re
import tomllib
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from chirpsieve.errors import InputError

GZIP_MAGIC = b"\x1f\x8b"
HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
_SEPARATORS = ("\t", ";", "|", ",")
_MAX_TITLE_LINES = 20


class Table(BaseModel):
    """A table of a TOML file: it is immutable, and unknown keys are errors."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


Model = TypeVar("Model", bound=Table)


@contextmanager
def open_binary(path: Path) -> Iterator[IO[bytes]]:
    """Open a file, gzipped or not. Errors while it is open name the file."""
    try:
        with path.open("rb") as raw:
            if raw.peek(2)[:2] == GZIP_MAGIC:
                with io.BufferedReader(gzip.GzipFile(fileobj=raw)) as unzipped:
                    yield unzipped
            else:
                yield raw
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path}: the gzip file is truncated or damaged ({error})") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None


def first_bytes(path: Path, count: int = 1024) -> bytes:
    """Return the start of a file's content, by which its format is recognised."""
    with open_binary(path) as stream:
        return stream.read(count)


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
        for number, line in enumerate(io.TextIOWrapper(stream, encoding, "replace"), 1):
            if "\0" in line:
                raise InputError(f"{path}: this is not a text file, nor in another known format")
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
            raise InputError(f"{self.where}: {column} must be a number, not {text!r}")
        return value


def read_rows(path: Path, required: Sequence[str], aliases: Mapping[str, str]) -> Iterator[Row]:
    """Yield the rows below the first line that names all `required` columns."""
    header: list[str] = []
    separator = None
    for number, line in lines(path):
        if header:
            cells = split_cells(line, separator)
            if not any(cells) or line.lstrip().startswith("#"):
                continue
            where = f"{path}, line {number}"
            if any(cells[len(header) :]):
                raise InputError(
                    f"{where}: there are {len(cells)} cells under {len(header)} columns; "
                    "with decimal commas, separate the columns by semicolons"
                )
            yield Row(where, dict(zip(header, cells, strict=False)))
        elif number > _MAX_TITLE_LINES and not line.startswith("#"):
            break
        else:
            separator = guess_separator(line)
            names = [_column_name(cell) for cell in split_cells(line.lstrip("# "), separator)]
            names = [aliases.get(name, name) for name in names]
            if set(required) <= set(names):
                header = names
                if twice := next((n for n in names if n and names.count(n) > 1), None):
                    raise InputError(f"{path}, line {number}: two columns give {twice}")
    if not header:
        raise InputError(f"{path}: no line names the columns {', '.join(required)}")


def _column_name(cell: str) -> str:
    return re.sub(r"[^a-z0-9]", "", re.sub(r"[(\[].*", "", cell.lower()))


def read_toml(path: Path) -> dict[str, Any]:
    """Return the content of a TOML file, with its keys in lower case."""
    try:
        document = tomllib.loads("\n".join(line for _, line in lines(path)))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: this is not valid TOML: {error}") from None
    return dict(_lower_keys(document, path))


def _lower_keys(value: Any, path: Path) -> Any:
    if isinstance(value, list):
        return [_lower_keys(item, path) for item in value]
    if isinstance(value, str) and "\N{REPLACEMENT CHARACTER}" in value:
        raise InputError(f"{path}: {value!r} is not Unicode text; save the file as UTF-8")
    if not isinstance(value, dict):
        return value
    lowered = {key.lower(): _lower_keys(item, path) for key, item in value.items()}
    if len(lowered) < len(value):
        raise InputError(f"{path}: two keys differ only in letter case, among {', '.join(value)}")
    return lowered


def validated(
    model: type[Model], document: Mapping[str, Any], source: object, context: Any = None
) -> Model:
    """Return `document` as a `model`, or raise one message that names each wrong key."""
    try:
        return model.model_validate(document, context=context)
    except ValidationError as failure:
        problems = []
        for error in failure.errors():
            key = ".".join(map(str, error["loc"]))
            reason = error["msg"].removeprefix("Value error, ")
            if error["type"] == "extra_forbidden":
                problems.append(f"unknown key {key}")
            elif error["type"] == "missing":
                problems.append(f"{key} is missing")
            elif error["type"] == "value_error":
                problems.append(f"{key}: {reason}" if key else reason)
            else:
                problems.append(f"{key}: {reason[0].lower()}{reason[1:]}, not {error['input']!r}")
        raise InputError(f"{source}: {'; '.join(problems)}") from None
