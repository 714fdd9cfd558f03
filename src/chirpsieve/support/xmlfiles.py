"""Load LIGO_LW XML, new or old, without holding the file in memory."""

from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from chirpsieve.errors import InputError
from chirpsieve.support.textfiles import check_size, open_binary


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
