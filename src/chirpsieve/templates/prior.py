"""What share of the signals each template of a bank stands for, and which templates are alike.

Each of a population's sources goes to the template that matches it best. So a template with
extreme spins has a large weight if it is the bank's stand-in for plain sources, and only then.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from chirpsieve.constants import Rank, Weights
from chirpsieve.errors import InputError
from chirpsieve.support.arrays import FloatArray, IntArray, SingleArray
from chirpsieve.templates.population import usual_sources
from chirpsieve.templates.sketches import Grid, Sketches, as_binaries, chirp_masses, grid_for
from chirpsieve.templates.vicinity import Vicinity
from chirpsieve.templates.waveforms import Template

Progress = Callable[[float, float], None]  # as in `support.parallel`, which the core may not import

_BATCH = 1000  # sources


def mass_bin(chirp_mass: float) -> int:
    return int(math.log(chirp_mass / Rank.LIGHTEST) / Rank.BIN_WIDTH)


@dataclass(frozen=True, eq=False)
class Prior:
    """The arrays have a row for each template. The `weights` add up to one.

    They rest on the share of the population's sources that the bank has `matched`.
    """

    grid: Grid
    sketches: Sketches
    weights: FloatArray
    matched: float = 0.0

    @classmethod
    def of(
        cls,
        templates: Sequence[Template],
        sources: Sequence[Template] = (),
        progress: Progress = lambda *_: None,
    ) -> Self:
        """Weigh a bank by a sample of sources as they are detected, or else by the usual ones."""
        grid, binaries = grid_for(templates), as_binaries(templates)
        masses = chirp_masses(binaries)
        bins = np.unique(list(map(mass_bin, masses)), return_inverse=True)[1]
        sizes = np.bincount(bins)
        even = cls(grid, grid.sketch_of(templates), 1 / (len(sizes) * sizes[bins]))
        if sources:
            drawn = np.random.default_rng(0).permutation(as_binaries(sources))
            drawn = drawn[: Weights.MOST_SOURCES]
        else:
            count = min(Weights.SOURCES * len(templates), Weights.MOST_SOURCES)
            drawn = usual_sources(count, masses.min(), masses.max())
        counts = even._tally(drawn, progress)
        if not counts.any():
            if sources:
                raise InputError("no template of the bank matches any of its sources")
            return even
        # Where a template has few sources, chance decides how many. So it leans on its bin's mean.
        means = np.bincount(bins, counts)[bins] / sizes[bins]
        shares = means * (counts + Weights.LEANING) / (means + Weights.LEANING) / counts.sum()
        weights = Weights.EVEN_SHARE * even.weights + (1 - Weights.EVEN_SHARE) * shares
        return cls(grid, even.sketches, weights, counts.sum() / len(drawn))

    def anchor_snrs(self, threshold: float) -> SingleArray:
        """Return the SNR from which each template's peak is worth following in a network."""
        snrs = np.sqrt(2 * np.log(Weights.ANCHOR_ODDS / self.weights))
        return np.asarray(np.minimum(np.maximum(snrs, Weights.LEAST_SNR), threshold), np.float32)

    def neighbours(self, row: int) -> IntArray:
        """Return a template, and then those that a signal which it finds is likeliest to have."""
        own = self.sketches[np.array([row])]
        [rows], [matches] = self._matches(own, Weights.COMPARED)
        scores = np.log(self.weights[rows]) + Weights.LEAST_SNR**2 / 2 * matches**2
        are_alike = (matches >= Weights.NEIGHBOUR_MATCH) & (rows != row)
        best = np.argsort(-scores[are_alike])[: Weights.NEIGHBOURS - 1]
        return np.asarray(np.r_[row, rows[are_alike][best]])

    @cached_property
    def vicinity(self) -> Vicinity:
        return Vicinity(self.grid, self.sketches, Weights.COMPARED)

    def _matches(self, some: Sketches, count: int) -> tuple[IntArray, SingleArray]:
        """Return so many of the nearest templates to each of some binaries, and the matches."""
        rows = self.vicinity.nearest(some, count)
        return rows, self.grid.matches(some, self.sketches, rows)

    def _tally(self, sources: FloatArray, progress: Progress) -> FloatArray:
        """Return how many sources each template matches best."""
        counts = np.zeros(len(self.weights))
        sources = sources[self.grid.reaches(sources)]
        for first in range(0, len(sources), _BATCH):
            some = self.grid.sketch(sources[first : first + _BATCH])
            rows, matches = self._matches(some, Weights.TALLIED)
            best = np.take_along_axis(rows, matches.argmax(axis=1, keepdims=True), 1).ravel()
            np.add.at(counts, best, matches.max(axis=1) >= Weights.SOURCE_MATCH)
            progress(first + len(rows), len(sources))
        return counts
