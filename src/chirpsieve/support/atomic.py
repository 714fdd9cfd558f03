"""Write files that are either whole or absent."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from chirpsieve.errors import InputError


def check_writable(path: Path) -> None:
    """Fail now, and not after hours of work, if `path` cannot be written."""
    if path.is_dir():
        raise InputError(f"{path}: this is a directory, not a file name")
    if not path.parent.is_dir():
        raise InputError(f"{path}: the directory {path.parent} does not exist")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"{path}: the directory {path.parent} is not writable")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a hidden name to write to, which becomes `path` only if all goes well."""
    temporary = path.with_name(f".{os.getpid()}.{path.name}.tmp")
    try:
        yield temporary
        with temporary.open("rb") as written:
            os.fsync(written.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def remove_leftovers(path: Path) -> None:
    """Remove what a process that was killed while it replaced `path` has left."""
    for leftover in path.parent.glob(".*.tmp"):
        if leftover.name.endswith(f".{path.name}.tmp"):
            leftover.unlink(missing_ok=True)
