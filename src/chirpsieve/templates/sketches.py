"""Whitened waveforms at a few dozen frequencies, and the match between two of them.

A waveform's amplitude and unwrapped phase are smooth, however long it lasts, so a few samples
of each are enough to compare it with a neighbour.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from chirpsieve.conditioning.psd import NoiseSpectrum
from chirpsieve.errors import InputError
from chirpsieve.support.arrays import BoolArray, FloatArray, IntArray, SingleArray
from chirpsieve.support.jit import kernel
from chirpsieve.templates.tiles import F_TOP, fiducial_weight
from chirpsieve.templates.waveforms import Template, phenomd_at, phenomd_end_hz

NODES = 48

_PROBE_HZ = 1e-5  # between the two samples that give the phase's slope
_FINE_HZ = 1 / 32
_FITS = 3
_FAINT = 1e-3  # and not zero, since a template may end before the grid's next frequency


def as_binaries(templates: Sequence[Template]) -> FloatArray:
    return np.array([(t.mass1, t.mass2, t.spin1z, t.spin2z) for t in templates], float)


def chirp_masses(binaries: FloatArray) -> FloatArray:
    mass1, mass2 = binaries[:, 0], binaries[:, 1]
    return np.asarray((mass1 * mass2) ** 0.6 / (mass1 + mass2) ** 0.2)


@dataclass(frozen=True, eq=False)
class Sketches:
    """One row for each binary. The amplitudes of a row have unit norm."""

    binaries: FloatArray
    amplitudes: SingleArray
    phases: FloatArray

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        columns = zip(*((p.binaries, p.amplitudes, p.phases) for p in parts), strict=True)
        return cls(*map(np.concatenate, columns))

    def __len__(self) -> int:
        return len(self.binaries)

    def __getitem__(self, rows: IntArray) -> Self:
        return type(self)(self.binaries[rows], self.amplitudes[rows], self.phases[rows])


@dataclass(frozen=True, eq=False)
class Grid:
    """The frequencies of the sketches, and the weight that the noise gives to each."""

    frequencies: FloatArray
    weights: FloatArray

    @classmethod
    def covering(cls, noise: NoiseSpectrum, f_low: float) -> Self:
        """Return the grid from `f_low` to the top of the search's band, or of the noise curve."""
        f_high = min(F_TOP, noise.frequencies[-1])
        if not noise.frequencies[0] <= f_low < f_high - 1:
            raise InputError(
                f"the noise curve covers {noise.frequencies[0]:g} to {noise.frequencies[-1]:g} Hz, "
                f"so it cannot serve from f_low = {f_low:g} Hz"
            )
        edges = np.geomspace(f_low, f_high, NODES + 1)
        # Lines are narrower than the grid, so each cell gets the power of an inspiral within it.
        f = np.arange(f_low, f_high + _FINE_HZ, _FINE_HZ)
        power = f ** (-7 / 3) * noise.psd.min() / np.interp(f, noise.frequencies, noise.psd)
        below = np.interp(edges, f + _FINE_HZ / 2, np.cumsum(power), left=0)
        frequencies = np.sqrt(edges[1:] * edges[:-1])
        return cls(frequencies, np.sqrt(np.diff(below) * frequencies ** (7 / 3)))

    def reaches(self, binaries: FloatArray) -> BoolArray:
        """Return which binaries have a sketch, because they end within the grid or above it."""
        return phenomd_end_hz(binaries) > float(self.frequencies[0]) + _PROBE_HZ

    def sketch_of(self, templates: Sequence[Template]) -> Sketches:
        return self.sketch(as_binaries(templates), np.array([[each.f_low] for each in templates]))

    def sketch(self, binaries: FloatArray, f_low: FloatArray | float = 0) -> Sketches:
        """Return the sketches of rows of (mass1, mass2, spin1z, spin2z)."""
        f = self.frequencies
        samples = phenomd_at(np.column_stack([f, f + _PROBE_HZ]).ravel(), binaries)
        wrapped = np.angle(samples)
        # The slope, integrated in the variable in which an inspiral's phase is nearly straight,
        # says how many turns lie between two samples.
        rise = (wrapped[:, 1::2] - wrapped[:, ::2] + np.pi) % (2 * np.pi) - np.pi
        slopes = rise / _PROBE_HZ * -0.6 * f ** (8 / 3)
        expected = (slopes[:, 1:] + slopes[:, :-1]) / 2 * np.diff(f ** (-5 / 3))
        phases = wrapped[:, ::2].astype(np.float64)
        turns = np.rint((expected - np.diff(phases)) / (2 * np.pi))
        phases[:, 1:] += 2 * np.pi * np.cumsum(turns, axis=1)
        amplitudes = np.abs(samples[:, ::2]) * self.weights * np.where(f >= f_low, 1, _FAINT)
        amplitudes /= np.linalg.norm(amplitudes, axis=1, keepdims=True)
        amplitudes[amplitudes < 1e-12] = 0  # products of these would be slow, subnormal numbers
        return Sketches(binaries, amplitudes.astype(np.float32), phases)

    def matches(
        self, first: Sketches, second: Sketches, partners: IntArray, enough: float = 2.0
    ) -> SingleArray:
        """Return the match of each row of `first` with its row of `partners` in `second`.

        A match is never too high, and is accurate where it is high. Once a row has one of
        `enough`, its others are left at zero.
        """
        found = np.zeros(partners.shape, np.float32)
        arrays = first.amplitudes, first.phases, second.amplitudes, second.phases
        _matches(*arrays, self.frequencies.astype(np.float32), partners, enough, found)
        return found

    def coordinates(self, sketches: Sketches, typical: Sketches) -> FloatArray:
        """Return points whose squared distance is about twice the mismatch, near `typical`."""
        weights = np.exp(np.log(typical.amplitudes + 1e-12, dtype=float).mean(axis=0))
        weights /= np.linalg.norm(weights)
        shifts = np.linalg.qr(np.column_stack([weights, weights * self.frequencies])).Q
        phases = sketches.phases * weights
        return np.hstack([phases - phases @ shifts @ shifts.T, sketches.amplitudes])


def grid_for(templates: Sequence[Template]) -> Grid:
    """Return the grid of a bank's sketches, which does not depend on the detector."""
    frequencies = np.geomspace(1, 2 * F_TOP, 500)
    noise = NoiseSpectrum(frequencies, fiducial_weight(frequencies) ** -2)
    return Grid.covering(noise, min(template.f_low for template in templates))


@kernel
def _matches(
    amplitudes: SingleArray,
    phases: FloatArray,
    other_amplitudes: SingleArray,
    other_phases: FloatArray,
    frequencies: SingleArray,
    partners: IntArray,
    enough: float,
    found: SingleArray,
) -> None:
    weights, lags = np.empty(NODES, np.float32), np.empty(NODES, np.float32)
    scratch = np.empty((2, NODES), np.float32)
    for row in range(len(partners)):
        for column, other in enumerate(partners[row]):
            for k in range(NODES):
                weights[k] = amplitudes[row, k] * other_amplitudes[other, k]
                lags[k] = phases[row, k] - other_phases[other, k]
            found[row, column] = _aligned_overlap(weights, lags, frequencies, scratch)
            if found[row, column] >= enough:
                break


@kernel
def _aligned_overlap(
    weights: SingleArray, lags: SingleArray, frequencies: SingleArray, scratch: SingleArray
) -> float:
    """Return the sum of weights times cos(lags), after the best shift in time and phase.

    The shift is a least-squares line, which Newton steps then correct for where lags are large.
    """
    zero, one = np.float32(0), np.float32(1)
    offsets, pulls = scratch[0], scratch[1]
    total, centre, spread, overlap = np.float32(1e-20), zero, np.float32(1e-20), zero
    for k in range(NODES):
        total += weights[k]
        centre += weights[k] * frequencies[k]
    for k in range(NODES):
        offsets[k] = frequencies[k] - centre / total
        spread += weights[k] * offsets[k] * offsets[k]
        pulls[k] = lags[k]
    for _ in range(_FITS):
        phase, delay, overlap = zero, zero, zero
        for k in range(NODES):
            phase += weights[k] * pulls[k]
            delay += weights[k] * pulls[k] * offsets[k]
        phase, delay = phase / total, delay / spread
        for k in range(NODES):
            lags[k] -= phase + delay * offsets[k]
            # The sine and cosine of half the lag by their series, since these vectorise.
            x = lags[k] * np.float32(0.5 / np.pi)
            x = (x - np.rint(x)) * np.float32(np.pi)
            s = x * x
            sine = x * (one + s * (np.float32(-1 / 6) + s * np.float32(1 / 120)))
            cosine = one + s * (np.float32(-1 / 2) + s * np.float32(1 / 24))
            pulls[k] = np.float32(2) * sine * cosine
            overlap += weights[k] * (one - np.float32(2) * sine * sine)
    return float(overlap)
