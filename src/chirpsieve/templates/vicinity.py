"""Which templates of a bank are alike, without comparing every pair.

Chirp mass alone does not say: at one chirp mass, a light bank with spins has tens of thousands.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from chirpsieve.support.arrays import FloatArray, IntArray
from chirpsieve.templates.sketches import Grid, Sketches, chirp_masses

CHIRP_TIME_REACH = 0.007  # in chirp mass ** (-5/3), which is 0.7 s of chirp time from 25 Hz

_DIMENSIONS = 5
_TYPICAL = 250  # sketches
_SLAB_RATIO = 1.3  # of chirp masses, over which amplitudes are much the same
_BATCH = 16_384


@dataclass(frozen=True, eq=False)
class Chart:
    """A few coordinates, whose squared distance is about twice the mismatch near `typical`."""

    grid: Grid
    typical: Sketches
    axes: FloatArray

    @classmethod
    def around(cls, grid: Grid, typical: Sketches) -> "Chart":
        positions = grid.coordinates(typical, typical)
        axes = np.linalg.svd(positions - positions.mean(axis=0))[2][:_DIMENSIONS].T
        return cls(grid, typical, axes)

    def __call__(self, sketches: Sketches, rows: IntArray | None = None) -> FloatArray:
        rows = np.arange(len(sketches)) if rows is None else rows
        parts = (sketches[own] for own in np.split(rows, range(_BATCH, len(rows), _BATCH)))
        return np.concatenate([self.grid.coordinates(p, self.typical) @ self.axes for p in parts])


def neighbourhoods(grid: Grid, sketches: Sketches, most: int) -> Iterator[IntArray]:
    """Yield compact groups of at most so many rows, by cutting across the longest extent."""
    pending = [np.arange(len(sketches))]
    while pending:
        if len(rows := pending.pop()) <= most:
            yield rows
            continue
        along = Chart.around(grid, sketches[_sample(rows)])(sketches, rows)[:, 0]
        groups = -(-len(rows) // most)
        cut = len(rows) * (groups // 2) // groups
        pending += map(np.sort, np.split(rows[np.argsort(along, kind="stable")], [cut]))


class Vicinity:
    """Finds up to `most` of a bank's rows that are nearest to a binary.

    Each slab of chirp mass has its own chart, and a tree that reaches beyond its edges.
    """

    def __init__(self, grid: Grid, bank: Sketches, most: int) -> None:
        masses = chirp_masses(bank.binaries)
        order, masses = np.argsort(masses, kind="stable"), np.sort(masses)
        steps = np.log(masses / masses[0]) // np.log(_SLAB_RATIO)
        starts = np.unique(steps, return_index=True)[1]
        self._edges, self._size, times = masses[starts[1:]], len(bank), -(masses ** (-5 / 3))
        self._slabs: list[tuple[Chart, KDTree, IntArray]] = []
        for start, stop in zip(starts, [*starts[1:], len(bank)], strict=True):
            reach = times[start] - CHIRP_TIME_REACH, times[stop - 1] + CHIRP_TIME_REACH
            first, last = np.searchsorted(times, reach)
            rows = order[max(min(first, start - most), 0) : max(last, stop + most)]
            chart = Chart.around(grid, bank[_sample(order[start:stop])])
            self._slabs.append((chart, KDTree(chart(bank, rows), balanced_tree=False), rows))

    def nearest(self, some: Sketches, count: int) -> IntArray:
        """Return an array of (binaries, count), or of all rows if there are fewer."""
        found = np.empty((len(some), min(count, self._size)), np.int64)
        slabs = np.searchsorted(self._edges, chirp_masses(some.binaries), "right")
        for slab in np.unique(slabs):
            (chart, tree, rows), own = self._slabs[slab], np.flatnonzero(slabs == slab)
            places = tree.query(chart(some, own), found.shape[1])[1]
            found[own] = rows[places].reshape(len(own), -1)
        return found


def _sample(rows: IntArray) -> IntArray:
    return rows[:: -(-len(rows) // _TYPICAL)]
