"""Names for the array types that cross module boundaries, and operations on them."""

import numpy as np
from numpy.typing import NDArray

BoolArray = NDArray[np.bool_]
IntArray = NDArray[np.int64]
FloatArray = NDArray[np.float64]
SingleArray = NDArray[np.float32]
ComplexArray = NDArray[np.complex128]


def fold(series: FloatArray, size: int) -> FloatArray:
    """Wrap a series around `size` samples; its FFT then samples the whole series' spectrum."""
    return np.asarray(np.pad(series, (0, -len(series) % size)).reshape(-1, size).sum(axis=0))


def rank_in_groups(groups: IntArray, *keys: SingleArray) -> IntArray:
    """Return each element's place within its group, sorted by the keys and then by position."""
    order = np.lexsort(np.array([*reversed(keys), groups], float))
    ranks = np.empty(len(order), np.int64)
    ranks[order] = np.arange(len(order)) - np.searchsorted(groups[order], groups[order])
    return ranks
