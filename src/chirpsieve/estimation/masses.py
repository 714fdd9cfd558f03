"""The masses and spins that the detectors' SNRs allow, by importance sampling.

A binary's SNR is a short filter of the template's, as for the rank's neighbours. Its chirp mass is
measured far better than the rest, so each shape is only tried near the one that suits it best.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft

from chirpsieve.constants import Population, Source
from chirpsieve.estimation.observation import FREQUENCIES, Observation
from chirpsieve.estimation.shapes import STEP, Shapes, population
from chirpsieve.network.evidence import SNR_RATE
from chirpsieve.support.arrays import ComplexArray, FloatArray, IntArray
from chirpsieve.templates.sketches import as_binaries, chirp_masses

_REACH = 12  # samples on each side of a trigger, in which another binary's peak is sought
_FITS = 3
_SHAPES = Source.SHAPES + 1
_WIDER = 1.6  # than the likelihood: a sample must reach its tails
_LARGEST_STEP, _LARGEST_SPREAD = 0.25, 0.2  # in the logarithm of the chirp mass
_LARGEST_RATIO = 4  # where a template has all but ended, its SNR says nothing of another's


@dataclass(frozen=True, eq=False)
class Binaries:
    """A weighted sample. Each one is `reach` times as far as the template would be."""

    binaries: FloatArray  # (count, 4): mass1, mass2, spin1z, spin2z, in the detectors' frame
    reach: FloatArray
    weights: FloatArray


class _Draws(NamedTuple):
    binaries: FloatArray
    log_weights: FloatArray  # the prior, over the chance of being drawn
    amplitudes: FloatArray
    phases: FloatArray


def likely_binaries(seen: Observation, redshift: float, rng: np.random.Generator) -> Binaries:
    """The template may be well off the peak, so a broad first pass finds where that is."""
    likelihood = _Likelihood(seen)
    own = seen.template.chirp_mass
    kinds = [
        stars
        for stars, (lightest, heaviest) in enumerate(Source.CHIRP_MASSES)
        if lightest < own / (1 + redshift) < heaviest
    ]
    centre = own, likelihood.phases
    for snr in Source.FIRST_SNR, Source.RESOLVED_SNR:
        sharpness = min(snr / seen.snr, Source.SNR_SCALE)
        ridges = [_Ridge(stars, likelihood, *centre, redshift) for stars in kinds]
        drawn = _drawn(ridges, sharpness * seen.snr, rng)
        squares, reach = likelihood(drawn.amplitudes, drawn.phases)
        best = int(np.argmax(squares))
        centre = float(chirp_masses(drawn.binaries)[best]), drawn.phases[best]
    logs = drawn.log_weights + sharpness**2 * squares / 2
    # The heaviest draws count alike, lest one be the whole sample (Koblents and Míguez 2015).
    weights = np.exp(np.minimum(logs - np.sort(logs)[-math.isqrt(len(logs))], 0))
    return Binaries(drawn.binaries, reach, weights / weights.sum())


class _Likelihood:
    """Call it with waveforms at its `frequencies`, between which their ratios are straight."""

    def __init__(self, seen: Observation) -> None:
        low, high = FREQUENCIES[np.searchsorted(np.cumsum(seen.power), [1e-4, 1 - 1e-4])]
        count = max(math.ceil(math.log(high / low) / STEP), 3) + 1
        self.frequencies = f = low * np.exp(STEP * np.arange(count))
        self.shape = own = Shapes.of(as_binaries([seen.template]))
        place = np.zeros(1, np.int64), np.array([seen.template.chirp_mass]), f
        [self._amplitudes], [self.phases] = own.amplitudes_at(*place), own.phases_at(*place)[0]
        hats = np.array([np.interp(FREQUENCIES, f, unit) for unit in np.eye(count)])
        self._roots = np.sqrt(hats @ seen.power)
        self._shifts = np.linalg.qr(np.column_stack([self._roots, self._roots * f])).Q
        self._detectors = []
        for ifo, snr in seen.snrs.items():
            series = seen.evidence[ifo].snr
            lags = len(series) // 2 + np.arange(-_REACH, _REACH + 1)
            filters = _cut_short(hats, len(series) // 2 - _REACH)
            parts = fft.ifft(filters * fft.fft(series.astype(complex), SNR_RATE))[:, lags]
            cut = filters[:, : len(FREQUENCIES)]
            overlaps = np.array([own * seen.powers[ifo] @ own.T for own in (hats, cut)])
            self._detectors.append((parts, overlaps, snr**2 / seen.snr**2))

    def misfits(self, lags: FloatArray) -> FloatArray:
        """Return phases less any shift in time and phase, so that their norm is the misfit."""
        weighted = lags * self._roots
        return np.asarray(weighted - weighted @ self._shifts @ self._shifts.T)

    def __call__(self, amplitudes: FloatArray, phases: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return each one's network SNR squared, and how much louder it is at one distance."""
        lags, f = phases - self.phases, self.frequencies
        line = np.linalg.pinv(np.column_stack([self._roots, self._roots * f])) * self._roots
        lags = (lags - lags @ line.T @ [np.ones(len(f)), f]).astype(np.float32)
        sizes = np.minimum(amplitudes / np.maximum(self._amplitudes, 1e-30), _LARGEST_RATIO)
        ratios: ComplexArray = sizes * (np.cos(lags) - 1j * np.sin(lags))
        squares, powers = np.zeros((2, len(ratios)))
        for parts, overlaps, share in self._detectors:
            whole, cut = np.sum(ratios @ overlaps * ratios.conj(), axis=-1).real + 1e-12
            # To cut a filter short may raise its noise, but gains it no signal.
            squares += _peaks(np.abs(ratios @ parts) ** 2) / np.maximum(whole, cut)
            powers += share * whole
        return squares, np.sqrt(powers)


def _cut_short(responses: FloatArray, reach: int) -> FloatArray:
    """Return some filters' responses without their taps beyond a `reach`, where a series ends."""
    taps = fft.ifft(responses, SNR_RATE)
    taps[:, reach + 1 : -reach] = 0
    return np.asarray(fft.fft(taps).real)


def _peaks(series: FloatArray) -> FloatArray:
    """Return the top of each row, from a parabola through its three highest samples.

    >>> _peaks(9 - (np.arange(5.0)[None] - 2.3) ** 2).round(6)
    array([9.])
    """
    tops = series[:, 1:-1].argmax(axis=1, keepdims=True)
    before, top, after = np.take_along_axis(series, tops + np.arange(3), 1).T
    bends = np.maximum(2 * top - before - after, np.abs(after - before) + 1e-12)
    return np.asarray(top + (after - before) ** 2 / (8 * bends))


class _Ridge:
    """For each shape, the chirp mass at which it is most like a waveform, and how like it is.

    The template's own shape is among them, for a source that is like none of the population.
    """

    def __init__(
        self, stars: int, likelihood: _Likelihood, mass: float, phases: FloatArray, redshift: float
    ) -> None:
        self._stars, self._redshift, self._f = stars, redshift, likelihood.frequencies
        shapes, weights = population(stars)
        self._shapes, self._weights = shapes + likelihood.shape, np.r_[weights, weights.min()]
        rows, self._masses = np.arange(_SHAPES), np.full(_SHAPES, mass)
        for _ in range(_FITS):  # Gauss and Newton's method
            own, slopes = self._shapes.phases_at(rows, self._masses, self._f)
            lags, slopes = likelihood.misfits(own - phases), likelihood.misfits(slopes)
            self._norms = np.sqrt(np.einsum("ij,ij->i", slopes, slopes)) + 1e-9
            steps = -np.einsum("ij,ij->i", lags, slopes) / self._norms**2
            steps = steps.clip(-_LARGEST_STEP, _LARGEST_STEP)
            self._masses *= np.exp(steps)
        self._misfits = np.sum((lags + steps[:, None] * slopes) ** 2, axis=1)

    def log_chances(self, snr: float) -> FloatArray:
        """Return roughly how likely each shape is."""
        prior = self._log_priors(np.arange(_SHAPES), self._masses, lenient=True)
        fit = -((snr / _WIDER) ** 2) * self._misfits / 2
        return np.asarray(prior + fit + np.log(self._spreads(snr)))

    def draw(self, rows: IntArray, snr: float, rng: np.random.Generator) -> _Draws:
        offsets, spreads = rng.standard_normal(len(rows)), self._spreads(snr)[rows]
        masses = self._masses[rows] * np.exp(offsets * spreads)
        chances = self.log_chances(snr)[rows] - offsets**2 / 2 - np.log(spreads)
        return _Draws(
            self._shapes.binaries[rows] * masses[:, None] ** np.array([1, 1, 0, 0]),
            self._log_priors(rows, masses) - chances,
            self._shapes.amplitudes_at(rows, masses, self._f),
            self._shapes.phases_at(rows, masses, self._f)[0],
        )

    def _spreads(self, snr: float) -> FloatArray:
        return np.asarray(np.minimum(_WIDER / (snr * self._norms), _LARGEST_SPREAD))

    def _log_priors(self, rows: IntArray, masses: FloatArray, lenient: bool = False) -> FloatArray:
        """A binary is all but ruled out if its spins are those of other bodies, or too light."""
        bodies = self._shapes.binaries[rows, :2] * masses[:, None] / (1 + self._redshift)
        is_usual = np.sum(bodies < Population.HEAVIEST_STAR, axis=1) == self._stars
        is_usual &= bodies[:, 1] > Source.LIGHTEST_STAR
        logs = np.log(Population.CHIRP_MASSES)
        density = np.interp(np.log(masses), logs, Population.DENSITIES) * self._weights[rows]
        odd = math.sqrt(Source.ODD_BODIES) if lenient else Source.ODD_BODIES
        return np.asarray(np.log(density * np.where(is_usual, 1, odd)))


def _drawn(ridges: list[_Ridge], snr: float, rng: np.random.Generator) -> _Draws:
    logs = np.concatenate([ridge.log_chances(snr) for ridge in ridges])
    below = np.cumsum(np.exp(logs - logs.max()))
    chosen = np.searchsorted(below, (np.arange(Source.DRAWS) + 0.5) / Source.DRAWS * below[-1])
    kinds, rows = np.divmod(chosen, _SHAPES)
    parts = (ridge.draw(rows[kinds == kind], snr, rng) for kind, ridge in enumerate(ridges))
    return _Draws(*map(np.concatenate, zip(*parts, strict=True)))
