"""How likely each direction is, and how far away a source there would be.

Let a source at 1 Mpc have the complex amplitude a_k in detector k, whose SNR at that source's delay
is z_k. With S = sum |a_k|², the coherent SNR is rho = |sum conj(a_k) z_k| / sqrt(S). A source at a
distance r has the SNR x = sqrt(S) / r, and with its phase marginalised the likelihood ratio is

    exp(-x² / 2) I0(x rho).

That is integrated over a volume, which gives S^(3/2) times a function of rho alone, and then over
time and orientation. This is the model of Singer and Price, Phys. Rev. D 93, 024013 (2016).

Both S and S rho² are linear in the wave's four Stokes parameters. So the loop over orientations is
the same few products for any number of detectors, and it vectorises.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import interpolate, special

from chirpsieve.constants import Localisation
from chirpsieve.estimation.observation import FREQUENCIES, Observation
from chirpsieve.network.evidence import SNR_RATE
from chirpsieve.network.sky import patterns
from chirpsieve.stream.chunk import NS
from chirpsieve.support.arrays import FloatArray, IntArray, SingleArray
from chirpsieve.support.jit import kernel

_FINE_RATE = 16 * SNR_RATE  # at which an SNR without its carrier is a straight line
_NEGLIGIBLE = 9.0  # a time whose log likelihood is so far below the best is skipped
_SQUARINGS = 7


class Sight(NamedTuple):
    """Arrays with a value for each direction."""

    log_density: FloatArray
    distance_mpc: FloatArray
    distance_std_mpc: FloatArray


class CoherentLikelihood:
    """Call it with some directions. It sums over so many `orientations` for each."""

    def __init__(self, seen: Observation, orientations: int) -> None:
        self._ifos = sorted(seen.evidence, key=lambda ifo: -seen.snrs.get(ifo, 0))
        self._scale = min(Localisation.SNR_SCALE, Localisation.RESOLVED_SNR / seen.snr)
        self._sigmas = self._scale * np.array([seen.sigmas[ifo] for ifo in self._ifos])
        self._stokes = _stokes(orientations)
        mean_hz = float(FREQUENCIES @ seen.power)
        self._omega = 2 * np.pi * mean_hz
        series = [seen.evidence[ifo] for ifo in self._ifos]
        self._starts_s = np.array([(each.start_ns - series[0].start_ns) / NS for each in series])
        snrs = self._scale * np.array([each.snr for each in series])
        times_s = np.arange(snrs.shape[1]) / SNR_RATE
        snrs *= np.exp(-1j * self._omega * (self._starts_s[:, None] + times_s))
        fine = interpolate.CubicSpline(times_s, snrs, 1)(np.arange(0, times_s[-1], 1 / _FINE_RATE))
        self._envelopes = np.ascontiguousarray(fine, np.complex64)
        # A sum at steps of 1.5 standard deviations gives a Gaussian's integral to 0.03%.
        band_hz = math.sqrt((FREQUENCIES - mean_hz) ** 2 @ seen.power) + 1
        timing_s = 1 / (2 * np.pi * band_hz * self._scale * seen.snr)
        times = np.arange(0, fine.shape[1], max(int(1.5 * timing_s * _FINE_RATE), 1))
        own = np.abs(fine[0, times]) ** 2
        others = np.sum(np.abs(fine[1:]).max(axis=1) ** 2)
        self._times = times[own + min(others, own.max() / 2) > own.max() - 2 * _NEGLIGIBLE]

    def __call__(self, frames: FloatArray) -> Sight:
        """`frames` is as for `patterns`."""
        plus, cross, delays_s = np.stack([patterns(ifo, frames) for ifo in self._ifos], axis=-1)
        delays_s = delays_s - delays_s[:, :1]
        most = self._sigmas.max()
        gains = np.stack([plus, cross], axis=-1) * (self._sigmas / most)[:, None]
        shifts = (delays_s - self._starts_s) * _FINE_RATE
        turns = np.exp(1j * self._omega * delays_s)
        sums = _sums(self._envelopes, self._times, gains, shifts, turns, self._stokes)
        best, total, *moments = sums.T
        reach, reach_squared, snr_squared = moments / total
        snrs, integrals = _radial_integrals()
        volume, first, second = (np.interp(np.sqrt(snr_squared), snrs, own) for own in integrals)
        mean = most * reach * first / volume
        variance = most**2 * reach_squared * second / volume - mean**2
        return Sight(best + np.log(total * volume), mean, np.sqrt(variance))


@cache
def _stokes(count: int) -> SingleArray:
    """Return I, Q, U and V of waves from binaries that are evenly oriented, on a golden spiral."""
    cosines = (2 * np.arange(count) + 1) / count - 1
    angles = np.pi * (1 + math.sqrt(5)) * np.arange(count)  # four times the polarisation's
    plus, cross = (1 + cosines**2) / 2, cosines
    linear = (plus**2 - cross**2) / 2 * np.array([np.cos(angles), np.sin(angles)])
    return np.array([(plus**2 + cross**2) / 2, *linear, plus * cross], np.float32)


@cache
def _radial_integrals() -> tuple[FloatArray, FloatArray]:
    """Return some rho, and the integrals over a volume of 1, 1/x and 1/x², less exp(rho² / 2)."""
    snrs = np.linspace(0, 2 * Localisation.RESOLVED_SNR, 400)
    x = np.arange(Localisation.LEAST_SNR, snrs[-1] + 6, 0.1)[:, None]
    density = np.exp(-((x - snrs) ** 2) / 2) * special.i0e(x * snrs) / x**4
    return snrs, np.array([np.sum(density / x**power, axis=0) for power in range(3)])


@kernel
def _sums(
    envelopes: NDArray[np.complex64],
    times: IntArray,
    gains: FloatArray,
    shifts: FloatArray,
    turns: NDArray[np.complex128],
    stokes: SingleArray,
) -> FloatArray:
    """Return five columns for each direction.

    The first is the best log likelihood that any amplitudes and phases could have. Relative to
    that, the others are sums of S^(3/2) exp(rho² / 2), times 1, sqrt(S), S and rho².
    """
    i, q, u, v = stokes[0], stokes[1], stokes[2], stokes[3]
    result, bounds = np.empty((len(gains), 5)), np.empty(len(times))
    data = np.empty((len(times), 4), np.float32)
    inverses, sums, squares = np.empty_like(i), np.empty_like(i), np.empty_like(i)
    zero, half, one = np.float32(0), np.float32(0.5), np.float32(1)
    for pixel in range(len(gains)):
        _project(envelopes, times, gains[pixel], shifts[pixel], turns[pixel], data, bounds)
        own_i = own_q = own_u = zero
        for k in range(len(envelopes)):
            plus, cross = np.float32(gains[pixel, k, 0]), np.float32(gains[pixel, k, 1])
            own_i, own_q = own_i + plus * plus + cross * cross, own_q + plus * plus - cross * cross
            own_u += (plus + plus) * cross
        for n in range(len(i)):
            inverses[n] = one / (own_i * i[n] + own_q * q[n] + own_u * u[n] + np.float32(1e-6))
            sums[n] = squares[n] = zero
        best = np.float32(bounds.max())
        for time in np.flatnonzero(bounds > best - _NEGLIGIBLE):
            at_i, at_q, at_u, at_v = data[time, 0], data[time, 1], data[time, 2], data[time, 3]
            for n in range(len(i)):
                square = max((at_i * i[n] + at_q * q[n] + at_u * u[n] + at_v * v[n]), zero)
                square *= inverses[n]
                likelihood = _exp(half * square - best)
                sums[n] += likelihood
                squares[n] += likelihood * square
        total = first = second = square = zero
        for n in range(len(i)):
            reach = np.sqrt(one / inverses[n])
            volume = reach * reach * reach
            total += sums[n] * volume
            first += sums[n] * volume * reach
            second += sums[n] * volume * reach * reach
            square += squares[n] * volume
        result[pixel] = best, total, first, second, square
    return result


@kernel
def _project(
    envelopes: NDArray[np.complex64],
    times: IntArray,
    gains: FloatArray,
    shifts: FloatArray,
    turns: NDArray[np.complex128],
    data: SingleArray,
    bounds: FloatArray,
) -> None:
    """Fill in, for one direction at each time, the data's Stokes parameters and sum |z_k|² / 2."""
    for place, time in enumerate(times):
        plus, cross, power = 0j, 0j, 0.0
        for k in range(len(envelopes)):
            sample = math.floor(time + shifts[k])
            if 0 <= sample < envelopes.shape[1] - 1:
                before, after = envelopes[k, sample], envelopes[k, sample + 1]
                z = (before + (after - before) * (time + shifts[k] - sample)) * turns[k]
                plus, cross = plus + gains[k, 0] * z, cross + gains[k, 1] * z
                power += z.real**2 + z.imag**2
        one, other = plus.real**2 + plus.imag**2, cross.real**2 + cross.imag**2
        both = 2 * plus * cross.conjugate()
        data[place] = one + other, one - other, both.real, both.imag
        bounds[place] = power / 2


@kernel
def _exp(x: np.float32) -> np.float32:
    """Return the exponential of a negative number without a call. It never falls below exp(-32)."""
    y = max(x * np.float32(0.5**_SQUARINGS), np.float32(-0.25))
    y = np.float32(1) + y * (np.float32(1) + y * (np.float32(1 / 2) + y * np.float32(1 / 6)))
    for _ in range(_SQUARINGS):
        y *= y
    return y
