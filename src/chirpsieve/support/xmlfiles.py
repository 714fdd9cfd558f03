"""Load LIGO_LW XML, new or old, without holding the file in memory, and write it."""

import io
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import Path
from types import SimpleNamespace
from typing import IO, Any
from xml.sax.xmlreader import AttributesImpl

from numpy.typing import NDArray

from chirpsieve.errors import InputError
from chirpsieve.support.textfiles import check_size, open_binary
from chirpsieve.version import __version__

_CONTROLS = re.compile("[\x00-\x08\x0b-\x1f]")  # which XML cannot hold


def is_xml(start: bytes) -> bool:
    return b"<?xml" in start or b"<LIGO_LW" in start


class _WithoutOldIds:
    """Old files give ids a type that igwn-ligolw refuses. Ids are of no use here."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream

    def read(self, size: int) -> bytes:
        block = self._stream.read(size) + self._stream.readline(size)
        return block.replace(b'Type="ilwd:char"', b'Type="lstring"')

    def close(self) -> None:
        """The stream's owner closes it."""


def load_xml(path: Path, handler: Callable[[Any], Any], most_lines: int, most_bytes: int) -> Any:
    from igwn_ligolw import ligolw

    check_size(path, most_lines, most_bytes)
    document = ligolw.Document()
    with open_binary(path) as stream:
        try:
            ligolw.make_parser(handler(document)).parse(_WithoutOldIds(stream))
        except Exception as error:  # the handlers raise whatever their conversions do
            raise InputError(f"{path}: this is not readable LIGO_LW XML: {error!s:.200}") from None
    return document


def load_tables(
    path: Path, names: Collection[str], columns: set[str] | None, most_rows: int
) -> dict[str, list[Any]]:
    """Return the tables of each of some names, with whichever of some columns they have, or all."""
    from igwn_ligolw import ligolw

    def is_wanted(tag: str, attributes: Mapping[str, str]) -> bool:
        return tag == "Table" and ligolw.Table.TableName(attributes["Name"]) in names

    class Handler(ligolw.PartialLIGOLWContentHandler):  # type: ignore[misc]
        def __init__(self, document: object) -> None:
            super().__init__(document, is_wanted)

        def startTable(self, parent: object, attributes: object) -> object:  # noqa: N802
            table = ligolw.Table.__new__(ligolw.Table)  # which does not check the columns
            table.__init__(attributes)
            table.loadcolumns = columns
            return table

    document = load_xml(path, Handler, most_rows + 10_000, 1024 * most_rows)
    return {name: ligolw.Table.getTablesByName(document, name) for name in names}


def new_document(
    parameters: Mapping[str, str], ifos: list[str], rows: Iterable[Mapping[str, Any]]
) -> tuple[Any, Any]:
    """Return a document with `rows` as its sngl_inspiral table, and its row of `process`."""
    from igwn_ligolw import ligolw, lsctables

    document = ligolw.Document()
    document.appendChild(ligolw.LIGO_LW())
    process = document.register_process(
        "chirpsieve", parameters, version=__version__, instruments=ifos
    )
    table = document.childNodes[0].appendChild(lsctables.SnglInspiralTable.new())
    blank = {
        name.rpartition(":")[2]: "" if kind == "lstring" else 0
        for name, kind in table.validcolumns.items()
    }
    for values in rows:
        table.append(table.RowType(**{**blank, **values, "process_id": process.process_id}))
    process.set_end_time_now()
    return document, process


def save_document(document: Any, path: Path, compress: str | bool = False) -> None:
    from igwn_ligolw import utils

    with path.open("wb") as file:
        utils.write_fileobj(document, file, compress=compress)


def table_text(name: str, columns: Mapping[str, NDArray[Any]]) -> str:
    """Return a table of any columns as XML, to put into a document."""
    from igwn_ligolw import ligolw

    table = ligolw.Table(AttributesImpl({"Name": f"{name}:table"}))
    for own, values in columns.items():
        kind = {"f": "real_8", "b": "int_8s", "i": "int_8s", "u": "int_8u"}.get(values.dtype.kind)
        table.appendChild(ligolw.Column(AttributesImpl({"Name": own, "Type": kind or "lstring"})))
    stream = {"Name": f"{name}:table", "Delimiter": ",", "Type": "Local"}
    table.appendChild(ligolw.Table.Stream(AttributesImpl(stream)))
    for row in zip(*map(_xml_values, columns.values()), strict=True):
        table.append(SimpleNamespace(**dict(zip(columns, row, strict=True))))
    table.write(text := io.StringIO(), "\t")
    return text.getvalue()


def _xml_values(values: NDArray[Any]) -> list[Any]:
    if values.dtype.kind in "biuf":
        return list((values.astype(int) if values.dtype.kind == "b" else values).tolist())
    return [_CONTROLS.sub("\N{REPLACEMENT CHARACTER}", str(value)) for value in values]
