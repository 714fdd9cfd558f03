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

from chirpsieve.conditioning.psd import NoiseSpectrum
from chirpsieve.constants import Rank, Weights
from chirpsieve.errors import InputError
from chirpsieve.support.arrays import FloatArray, IntArray, SingleArray
from chirpsieve.templates.population import usual_sources
from chirpsieve.templates.sketches import Grid, Sketches, as_binaries, chirp_masses
from chirpsieve.templates.tiles import F_TOP, fiducial_weight
from chirpsieve.templates.waveforms import Template

Progress = Callable[[float, float], None]  # as in `support.parallel`, which the core may not import

_BATCH = 1000  # sources


def mass_bin(chirp_mass: float) -> int:
    return int(math.log(chirp_mass / Rank.LIGHTEST) / Rank.BIN_WIDTH)


def grid_for(templates: Sequence[Template]) -> Grid:
    """Return the grid of a bank's sketches, which does not depend on the detector."""
    frequencies = np.geomspace(1, 2 * F_TOP, 500)
    noise = NoiseSpectrum(frequencies, fiducial_weight(frequencies) ** -2)
    return Grid.covering(noise, min(template.f_low for template in templates))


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
        even = cls(grid, grid.sketch(binaries), 1 / (len(sizes) * sizes[bins]))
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
        [rows], [matches] = self._matches(own)
        scores = np.log(self.weights[rows]) + Weights.LEAST_SNR**2 / 2 * matches**2
        are_alike = (matches >= Weights.NEIGHBOUR_MATCH) & (rows != row)
        best = np.argsort(-scores[are_alike])[: Weights.NEIGHBOURS - 1]
        return np.asarray(np.r_[row, rows[are_alike][best]])

    @cached_property
    def _by_mass(self) -> tuple[IntArray, FloatArray]:
        masses = chirp_masses(self.sketches.binaries)
        return np.argsort(masses, kind="stable"), np.sort(masses)

    def _matches(self, some: Sketches) -> tuple[IntArray, SingleArray]:
        """Return the templates that are nearest to each of some in chirp mass, and the matches."""
        order, masses = self._by_mass
        count = min(Weights.COMPARED, len(order))
        firsts = np.searchsorted(masses, chirp_masses(some.binaries)) - count // 2
        rows = order[firsts.clip(0, len(order) - count)[:, None] + np.arange(count)]
        return rows, self.grid.matches(some, self.sketches, rows)

    def _tally(self, sources: FloatArray, progress: Progress) -> FloatArray:
        """Return how many sources each template matches best."""
        counts = np.zeros(len(self.weights))
        sources = sources[self.grid.reaches(sources)]
        for first in range(0, len(sources), _BATCH):
            rows, matches = self._matches(self.grid.sketch(sources[first : first + _BATCH]))
            best = np.take_along_axis(rows, matches.argmax(axis=1, keepdims=True), 1).ravel()
            np.add.at(counts, best, matches.max(axis=1) >= Weights.SOURCE_MATCH)
            progress(first + len(rows), len(sources))
        return counts
