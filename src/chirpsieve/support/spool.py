"""Keep more objects than memory would hold, to go through them several times."""

import pickle
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import IO, Generic, TypeVar

_GROUP = 1024  # items are pickled together, so that an array that they share is written once
_IN_MEMORY_BYTES = 2**26

Item = TypeVar("Item")


class _Spool(Generic[Item]):
    def __init__(self, file: IO[bytes], items: Iterator[Item]) -> None:
        self._file = file
        self._offsets = []
        while group := list(islice(items, _GROUP)):
            self._offsets.append(file.tell())
            pickle.dump(group, file, pickle.HIGHEST_PROTOCOL)

    def __iter__(self) -> Iterator[Item]:
        for offset in self._offsets:
            self._file.seek(offset)
            yield from pickle.load(self._file)


@contextmanager
def spooled(items: Iterable[Item]) -> Iterator[Iterable[Item]]:
    """Take all of some items, and yield them as something that can be iterated again and again.

    >>> with spooled(iter(range(3000))) as numbers:
    ...     sum(numbers), max(numbers)
    (4498500, 2999)
    """
    with tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES) as file:
        yield _Spool(file, iter(items))
