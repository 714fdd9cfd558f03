"""A sample of binaries without their chirp masses, and each one's waveform at any chirp mass.

A waveform depends on the frequency only through its product with the mass. So on a grid that is
even in the logarithm, another chirp mass is only a shift.
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import Self

import lal
import numpy as np
from scipy import special

from chirpsieve.constants import Population, Source
from chirpsieve.support.arrays import FloatArray, IntArray
from chirpsieve.support.jit import kernel
from chirpsieve.templates.sketches import Grid, chirp_masses

STEP = 0.06  # between frequencies, in the logarithm

_LOWEST = 5.0  # chirp mass times frequency, in solar masses and hertz
_PRODUCTS = _LOWEST * np.exp(STEP * np.arange(140))
_PRIMES = np.array([2, 3, 5, 7, 11])


@dataclass(frozen=True, eq=False)
class Shapes:
    """The tables are (shapes, products), and are relative to an inspiral of the lowest order."""

    binaries: FloatArray  # (shapes, 4): at a chirp mass of one
    amplitudes: FloatArray
    phases: FloatArray

    @classmethod
    def of(cls, binaries: FloatArray) -> Self:
        unit = binaries / chirp_masses(binaries)[:, None] ** np.array([1, 1, 0, 0])
        sketches = Grid(_PRODUCTS, _PRODUCTS ** (7 / 6)).sketch(unit)
        amplitudes = sketches.amplitudes / sketches.amplitudes[:, :1]
        return cls(unit, amplitudes.astype(float), sketches.phases - _newtonian(_PRODUCTS))

    def __add__(self, other: Self) -> Self:
        return type(self)(*(np.r_[own, vars(other)[name]] for name, own in vars(self).items()))

    def amplitudes_at(self, rows: IntArray, masses: FloatArray, f: FloatArray) -> FloatArray:
        """Return (rows, frequencies), at one distance. The frequencies rise by the `STEP`."""
        shapes = _interpolated(self.amplitudes, rows, _places(masses, f), len(f))[0]
        return np.asarray(np.maximum(shapes, 0) * np.outer(masses ** (5 / 6), f ** (-7 / 6)))

    def phases_at(
        self, rows: IntArray, masses: FloatArray, f: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Likewise return the phases, and their slopes in the logarithm of the chirp mass."""
        phases, slopes = _interpolated(self.phases, rows, _places(masses, f), len(f))
        newtonian = np.outer(masses ** (-5 / 3), _newtonian(f))
        return phases + newtonian, slopes / STEP - 5 / 3 * newtonian


@cache
def population(stars: int) -> tuple[Shapes, FloatArray]:
    """Return binaries that have so many neutron stars, and how likely each one's ratio is."""
    # The multiples of some irrational numbers fill a cube more evenly than random points do.
    ratios, *draws = (np.outer(np.sqrt(_PRIMES), np.arange(1, Source.SHAPES + 1)) + 0.5) % 1
    least = Source.LEAST_RATIOS[stars]
    ratios = least + (1 - least) * ratios
    usual = (Population.RATIO_SLOPE + 1) * ratios**Population.RATIO_SLOPE
    weights = (1 - least) * ((1 - Population.ODD_SHARE) * usual + Population.ODD_SHARE)
    shares, are_odd = np.array(draws[:2]), np.array(draws[2:]) < Population.ODD_SHARE
    (mean, spread), most = Population.SPIN, Population.MOST_SPIN
    spins = np.where(are_odd, most * (2 * shares - 1), mean + spread * special.ndtri(shares))
    spins = spins.clip(-most, most)
    spins[2 - stars :] *= Population.STAR_SPIN / most
    return Shapes.of(np.column_stack([np.ones(len(ratios)), ratios, *spins])), weights


def _newtonian(products: FloatArray) -> FloatArray:
    return np.asarray(-3 / 128 * (np.pi * lal.MTSUN_SI * products) ** (-5 / 3))


def _places(masses: FloatArray, frequencies: FloatArray) -> FloatArray:
    return np.asarray(np.log(masses * frequencies[0] / _LOWEST) / STEP)


@kernel
def _interpolated(table: FloatArray, rows: IntArray, places: FloatArray, count: int) -> FloatArray:
    """Return `count` values from a place in each row, and their slopes, by Lagrange's cubic."""
    result, last = np.empty((2, len(rows), count)), table.shape[1] - 1
    for number, row in enumerate(rows):
        first = math.floor(places[number])
        x = places[number] - first
        for k in range(count):
            at = min(max(first + k, 1), last - 2)
            a, b, c, d = table[row, at - 1], table[row, at], table[row, at + 1], table[row, at + 2]
            second, third = (a + c) / 2 - b, (d - a) / 6 + (b - c) / 2
            slope = c - b - second - third
            result[0, number, k] = b + x * (slope + x * (second + x * third))
            result[1, number, k] = slope + x * (2 * second + 3 * x * third)
    return result
