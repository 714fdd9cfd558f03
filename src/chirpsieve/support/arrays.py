"""Names for the array types that cross module boundaries, and operations on them."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

BoolArray = NDArray[np.bool_]
IntArray = NDArray[np.int64]
FloatArray = NDArray[np.float64]
SingleArray = NDArray[np.float32]
ComplexArray = NDArray[np.complex128]


def fold(series: FloatArray, size: int) -> FloatArray:
    """Wrap a series around `size` samples; its FFT then samples the whole series' spectrum."""
    padded = np.concatenate([series, np.zeros(-len(series) % size)])
    return np.asarray(padded.reshape(-1, size).sum(axis=0))


def median(values: NDArray[Any]) -> float:
    """NumPy's own takes five times as long for a few hundred values."""
    ordered = np.sort(values, axis=None)
    return float(ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2


def overlapping(series: NDArray[Any], length: int) -> NDArray[Any]:
    """Cut a series into slices of a length, and return each pair of neighbours as a row.

    >>> overlapping(np.arange(6), 2).tolist()
    [[0, 1, 2, 3], [2, 3, 4, 5]]
    """
    slices = series.reshape(-1, length)
    return np.concatenate([slices[:-1], slices[1:]], axis=1)


def rank_in_groups(groups: IntArray, *keys: SingleArray) -> IntArray:
    """Return each element's place within its group, sorted by the keys and then by position."""
    order = np.lexsort(np.array([*reversed(keys), groups], float))
    ranks = np.empty(len(order), np.int64)
    ranks[order] = np.arange(len(order)) - np.searchsorted(groups[order], groups[order])
    return ranks


def appended(rows: Iterable[Sequence[NDArray[Any]]]) -> list[NDArray[Any]]:
    """Concatenate each column of some rows of arrays, without ever holding the data twice.

    >>> appended([[np.arange(2), np.ones(1)], [np.arange(1), np.zeros(2)]])
    [array([0, 1, 0]), array([1., 0., 0.])]
    """
    rows = iter(rows)
    columns = [np.array(part, order="C") for part in next(rows)]
    for row in rows:
        for column, part in zip(columns, row, strict=True):
            length = len(column)
            column.resize((length + len(part), *part.shape[1:]), refcheck=False)
            column[length:] = part
    return columns


def offsets_of(counts: IntArray) -> IntArray:
    """Return where each of some consecutive runs starts, and where the last one ends."""
    return np.concatenate([[0], np.cumsum(counts)])


def runs_of(offsets: IntArray, chosen: IntArray) -> IntArray:
    """Return the places of all that some runs hold.

    >>> runs_of(np.array([0, 2, 3, 6]), np.array([2, 0])).tolist()
    [3, 4, 5, 0, 1]
    """
    counts = offsets[chosen + 1] - offsets[chosen]
    shifts = offsets[chosen] - offsets_of(counts)[:-1]
    return np.asarray(np.arange(counts.sum()) + np.repeat(shifts, counts))
