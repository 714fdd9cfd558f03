"""Keep more objects than memory would hold, to go through them several times."""

import os
import pickle
import tempfile
import weakref
from array import array
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from typing import IO, Any, Generic, TypeVar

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


class Shelf(Sequence[Item]):
    """A list of so many items, which are put in any order, and kept in a temporary file.

    >>> shelf = Shelf(2)
    >>> shelf.put(1, "b"), shelf.put(0, "a"), list(shelf)
    (None, None, ['a', 'b'])
    """

    def __init__(self, count: int) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._offsets = array("q", [0]) * count
        weakref.finalize(self, self._file.close)

    def put(self, index: int, item: Item) -> None:
        self._offsets[index] = self._file.seek(0, os.SEEK_END)
        pickle.dump(item, self._file, pickle.HIGHEST_PROTOCOL)

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (list(self),)

    def __len__(self) -> int:
        return len(self._offsets)

    def __getitem__(self, index: Any) -> Any:
        self._file.seek(self._offsets[index])
        return pickle.load(self._file)
