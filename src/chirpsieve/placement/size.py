"""Estimate how many templates a region needs, and where, before placing any."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.stats import qmc

from chirpsieve.support.arrays import FloatArray
from chirpsieve.templates.region import Region
from chirpsieve.templates.sketches import Grid

_STEPS = 32  # in chirp mass
_SAMPLES = 16  # at each
_NUDGE = 1e-6
_SPACING = 1.2  # of templates, over the distance to which each covers; fitted to placed banks


@dataclass(frozen=True, eq=False)
class BankSize:
    """About `below[i]` templates have a chirp mass under `chirp_masses[i]`."""

    chirp_masses: FloatArray
    below: FloatArray

    @classmethod
    def estimate(cls, region: Region, grid: Grid, min_match: float) -> Self:
        """Count the cells of one template in the box that the match's metric makes of the region.

        Where the box is thinner than a cell, it still needs one layer of them.
        """
        least, most = region.chirp_mass_range
        steps = np.linspace(0, 1 - _NUDGE, _STEPS + 1)
        shares = qmc.Sobol(3, seed=0).random(_SAMPLES) * (1 - _NUDGE)
        cell = _SPACING * np.sqrt(2 * (1 - min_match))
        densities = np.zeros(len(steps))
        for index, step in enumerate(steps):
            for share in shares:
                points = np.append(step, share) + _NUDGE * np.eye(5, 4, -1)
                chirp_mass = least * (most / least) ** points[:, 0]
                sketches = grid.sketch(region.binaries(chirp_mass, points[:, 1:]))
                positions = grid.coordinates(sketches, typical=sketches)
                sides = np.linalg.svdvals((positions[1:] - positions[0]) / _NUDGE)
                densities[index] += np.prod(np.hypot(1, sides / cell)) / _SAMPLES
        counts = (densities[1:] + densities[:-1]) / (2 * _STEPS)
        return cls(np.geomspace(least, most, _STEPS + 1), np.append(0, np.cumsum(counts)))

    @property
    def total(self) -> float:
        return float(self.below[-1])

    def chirp_mass_at(self, counts: FloatArray) -> FloatArray:
        return np.asarray(np.interp(counts, self.below, self.chirp_masses))
