"""Cut a template into the few time-frequency tiles that hold its energy.

The template is sliced into strides, and each slice is transformed. A slice of a chirp covers
a narrow band, so nearly all of that table is empty. What is kept are tiles of eight
neighbouring frequency bins, each stored as an amplitude and sixteen bytes.

Templates are weighted by a fixed, smooth noise curve. The scan applies the difference from
the real one to the data, so tiles never depend on the detector.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from chirpsieve.conditioning.prefilter import MAX_ANALYSIS_RATE, PASSBAND
from chirpsieve.errors import InputError
from chirpsieve.support.arrays import ComplexArray, FloatArray, SingleArray
from chirpsieve.templates.waveforms import SINGLE_CHIRPS, Template, spectrum

TILE_BINS = 8
FULL_SCALE = 127
F_TOP = PASSBAND * MAX_ANALYSIS_RATE
TAIL_S = 0.25  # of the whitened template after coalescence; all the look-ahead that there is
LOOK_AHEAD_S = TAIL_S + 1 / 128  # leaves room for the exact peak to lie after the scan's
LEAD_S = 0.5  # before the nominal start, where the cut at f_low rings
PROFILE_EDGES_HZ = np.concatenate([[0], np.geomspace(16, F_TOP, 32)])

_KEPT_ENERGY = 0.998
_COMPLEX_RATE = MAX_ANALYSIS_RATE // 2  # enough for positive frequencies alone
_MAX_SLICES = 2**16
_CROSSOVER_HZ = (80.0, 112.0)
_LEAST_SPLIT_S = 8
_END_MARGIN_S = 1


@dataclass(frozen=True, eq=False)
class Tiles:
    """The tiles of one template, or of many, one after another."""

    places: NDArray[np.uint16]  # frequency band, and strides before the end
    amplitudes: SingleArray
    coefficients: NDArray[np.int8]  # eight real parts, then eight imaginary parts
    profiles: SingleArray  # for each template: energy kept and dropped, in PROFILE_EDGES_HZ
    effective_durations_s: FloatArray  # for each template: how long its energy lasts


def fiducial_weight(frequencies: FloatArray) -> FloatArray:
    """Return the inverse amplitude spectrum of a generic ground-based detector."""
    f = np.maximum(frequencies, 1.0)
    low = (38 / f) ** 2
    return np.asarray(1 / np.sqrt(1 + low * low * low + (f / 500) ** 2))


def slice_count(duration_s: float, stride_s: float) -> int:
    """Return how many strides a template spans."""
    return math.ceil((duration_s + LEAD_S + LOOK_AHEAD_S) / stride_s)


def cut_tiles(template: Template, stride_s: float) -> Tiles:
    """Return the tiles of `template`, scaled so that its whole energy is one."""
    slices = slice_count(template.duration_s, stride_s)
    if slices > _MAX_SLICES:
        raise InputError(f"{template} is too long for a stride of {stride_s:g} s")
    series = _reversed_series(template, slices * stride_s)
    spectra = fft.fft(series.reshape(slices, -1), 2 * len(series) // slices)
    table = spectra.reshape(slices, -1, TILE_BINS)[:, : band_count(stride_s)]
    parts = table.view(np.float32)
    energy = np.einsum("ijk,ijk->ij", parts, parts)
    total = energy.sum(dtype=np.float64)

    ascending = np.sort(energy, axis=None)
    dropped = np.searchsorted(np.cumsum(ascending, dtype=np.float64), (1 - _KEPT_ENERGY) * total)
    kept = energy >= ascending[dropped]
    lags, bands = np.nonzero(kept)

    values = table[lags, bands]
    values = np.concatenate([values.real, values.imag], axis=1)
    largest = np.abs(values).max(axis=1)
    profiles = [_profile((energy * mask).sum(axis=0) / total, stride_s) for mask in (kept, ~kept)]
    return Tiles(
        places=np.stack([bands, lags], axis=1).astype(np.uint16),
        amplitudes=(largest / (FULL_SCALE * np.sqrt(total))).astype(np.float32),
        coefficients=np.rint(values * (FULL_SCALE / largest[:, None])).astype(np.int8),
        profiles=np.array([profiles], np.float32),
        effective_durations_s=np.array([_effective_duration_s(series)]),
    )


def band_count(stride_s: float) -> int:
    """Return the number of tiles from zero frequency to the top of the band."""
    return math.ceil(F_TOP * 2 * stride_s / TILE_BINS)


def _reversed_series(template: Template, length_s: float) -> NDArray[np.complex64]:
    """Return the weighted template backwards in time, from the end of the look-ahead."""
    span_s = fft.next_fast_len(math.ceil(length_s) + 1)
    splits = template.f_low < _CROSSOVER_HZ[0] and template.f_final > 2 * _CROSSOVER_HZ[1]
    if length_s < _LEAST_SPLIT_S or not (splits and template.approximant in SINGLE_CHIRPS):
        series = _series(spectrum(template, span_s, F_TOP), span_s)
    else:
        # Most frequencies pass in the last seconds, so they need far fewer samples than the rest.
        end_s = math.ceil(replace(template, f_low=_CROSSOVER_HZ[0]).duration_s + _END_MARGIN_S)
        end_s = min(fft.next_fast_len(end_s), span_s)
        series = _series(spectrum(template, span_s, _CROSSOVER_HZ[1]), span_s, "low")
        end = _series(spectrum(template, end_s, F_TOP, _CROSSOVER_HZ[0]), end_s, "high")
        series[: len(end)] += end
    return series[: round(length_s * _COMPLEX_RATE)]


def _series(waveform: ComplexArray, span_s: int, side: str = "") -> NDArray[np.complex64]:
    padded = np.zeros(span_s * _COMPLEX_RATE, np.complex64)
    padded[: len(waveform)] = waveform.conj() * _weights(len(waveform), span_s, side)
    return np.asarray(fft.ifft(padded, overwrite_x=True))


@lru_cache(maxsize=8)
def _weights(count: int, span_s: int, side: str) -> ComplexArray:
    """Return the fiducial weight on one `side` of the crossover, and the look-ahead's delay."""
    frequencies = np.arange(count) / span_s
    high = np.sin(np.interp(frequencies, _CROSSOVER_HZ, [0, np.pi / 2])) ** 2
    share = {"": 1, "low": 1 - high, "high": high}[side]
    delay = np.exp(-2j * np.pi * frequencies * LOOK_AHEAD_S)
    return np.asarray(fiducial_weight(frequencies) * share * delay * 1e20)  # for float32


def _effective_duration_s(series: NDArray[np.complex64]) -> float:
    """Return the length of a steady tone whose energy is as concentrated as the template's.

    This, not the time from f_low, says how well a short glitch can imitate a template.
    """
    power = np.abs(series).astype(np.float64) ** 2
    return float(power.sum() ** 2 / (power @ power) / _COMPLEX_RATE)


def _profile(band_energy: FloatArray, stride_s: float) -> FloatArray:
    edges_hz = (np.arange(len(band_energy) + 1) * TILE_BINS - 0.5) / (2 * stride_s)
    below = np.concatenate([[0], np.cumsum(band_energy)])
    return np.asarray(np.diff(np.interp(PROFILE_EDGES_HZ, edges_hz, below)))
