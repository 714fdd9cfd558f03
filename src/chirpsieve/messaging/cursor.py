"""The file in which a subscriber records how far it has come."""

import json
from pathlib import Path

from chirpsieve.errors import InputError
from chirpsieve.support.atomic import replacing

CURSOR_VERSION = 1
_MAX_CURSOR_BYTES = 4096


def write_cursor(path: Path, stream: str, seq: int) -> None:
    with replacing(path) as temporary:
        temporary.write_text(json.dumps({"v": CURSOR_VERSION, "stream": stream, "seq": seq}))


def read_cursor(path: Path) -> tuple[str, int]:
    try:
        with path.open("rb") as file:
            content = json.loads(file.read(_MAX_CURSOR_BYTES))
        if content["v"] != CURSOR_VERSION:
            raise ValueError(f"its version is {content['v']!r}")
        if not 0 <= (seq := int(content["seq"])) < 2**63:
            raise ValueError("its seq is out of range")
        return str(content["stream"]), seq
    except (OSError, KeyError, TypeError, ValueError, OverflowError, RecursionError) as error:
        raise InputError(f"{path}: this is not a readable cursor file ({error})") from None
