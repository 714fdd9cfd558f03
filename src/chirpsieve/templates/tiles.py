"""Cut a template into the few time-frequency tiles that hold its energy.

The template is cut into slices, and each slice is transformed. A slice of a chirp covers
a narrow band, so nearly all of that table is empty. What is kept are tiles of eight
neighbouring frequency bins, each stored as an amplitude and sixteen bytes.

Templates are weighted by a fixed, smooth noise curve. The scan applies the difference from
the real one to the data, so tiles never depend on the detector.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from chirpsieve.conditioning.prefilter import MAX_ANALYSIS_RATE, PASSBAND
from chirpsieve.constants import Compression
from chirpsieve.support.arrays import ComplexArray, FloatArray, IntArray, SingleArray
from chirpsieve.templates.waveforms import SINGLE_CHIRPS, Template, spectrum

TILE_BINS = 8
FULL_SCALE = 127
F_TOP = PASSBAND * MAX_ANALYSIS_RATE
TAIL_S = 0.25  # of the whitened template after coalescence; all the look-ahead that there is
LOOK_AHEAD_S = TAIL_S + 1 / 128  # leaves room for the exact peak to lie after the scan's
LEAD_S = 0.5  # before the nominal start, where the cut at f_low rings
PROFILE_EDGES_HZ = np.concatenate([[0], np.geomspace(16, F_TOP, 32)])

_COMPLEX_RATE = MAX_ANALYSIS_RATE // 2  # enough for positive frequencies alone
_CROSSOVER_HZ = (80.0, 112.0)
_LEAST_SPLIT_S = 8
_END_MARGIN_S = 1


@dataclass(frozen=True, eq=False)
class Tiles:
    """The tiles of one template, or of many, one after another."""

    places: NDArray[np.uint16]  # (tiles, 2): frequency band, and slices before the end
    amplitudes: SingleArray  # (tiles,)
    coefficients: NDArray[np.int8]  # (tiles, 16): eight real parts, then eight imaginary parts
    profiles: SingleArray  # (templates, 2, bands): energy kept and dropped, in PROFILE_EDGES_HZ
    effective_durations_s: FloatArray  # (templates,): how long its energy lasts


class Filters(NamedTuple):
    """Tiles as the kernels read them. Filter i owns those from `offsets[i]` to `offsets[i + 1]`."""

    offsets: IntArray
    places: NDArray[np.uint16]
    amplitudes: SingleArray
    coefficients: NDArray[np.int8]


def fiducial_weight(frequencies: FloatArray) -> FloatArray:
    """Return the inverse amplitude spectrum of a generic ground-based detector."""
    f = np.maximum(frequencies, 1.0)
    low = (38 / f) ** 2
    return np.asarray(1 / np.sqrt(1 + low * low * low + (f / 500) ** 2))


def slice_length_s(stride_s: float) -> float:
    """Return the length of a template's slices. Shorter ones would need far more tiles."""
    return max(stride_s, 1.0)


def slice_count(duration_s: float, slice_s: float) -> int:
    """Return how many slices a template spans."""
    return math.ceil((duration_s + LEAD_S + LOOK_AHEAD_S) / slice_s)


def band_count(slice_s: float, top_hz: float = F_TOP) -> int:
    """Return the number of tiles from zero frequency to the top of the band."""
    return math.ceil(top_hz * 2 * slice_s / TILE_BINS)


def cut_tiles(template: Template, slice_s: float) -> Tiles:
    """Return the tiles of `template`, scaled so that its whole energy is one."""
    slices = slice_count(template.duration_s, slice_s)
    series = _reversed_series(template, slices * slice_s)
    table = tile_table(series, slices, band_count(slice_s))
    table *= 1 / math.sqrt(np.vdot(table, table).real)
    filters, energies = strongest_tiles(table, 1 - Compression.KEPT_ENERGY)
    profiles = np.array([[profile(each, slice_s) for each in energies]], np.float32)
    return Tiles(*filters[1:], profiles, np.array([_effective_duration_s(series)]))


@lru_cache(maxsize=4096)
def effective_duration_s(template: Template) -> float:
    """Return what `cut_tiles` gives for it, at less cost."""
    return _effective_duration_s(_reversed_series(template, slice_count(template.duration_s, 1)))


def tile_table(series: NDArray[np.complex64], slices: int, bands: int) -> NDArray[np.complex64]:
    """Return every tile of a series, by slice and band."""
    spectra = fft.fft(series.reshape(slices, -1), 2 * len(series) // slices)
    return np.asarray(spectra.reshape(slices, -1, TILE_BINS)[:, :bands])


def strongest_tiles(table: NDArray[np.complex64], loss: float) -> tuple[Filters, FloatArray]:
    """Drop the weakest tiles, up to an energy of `loss`, and return the rest in order of slice.

    Also return the energy that is kept and dropped in each band.
    """
    parts = table.view(np.float32)
    energy = np.einsum("ijk,ijk->ij", parts, parts)
    ascending = np.sort(energy, axis=None)
    dropped = np.searchsorted(np.cumsum(ascending, dtype=np.float64), loss)
    kept = energy > (ascending[dropped - 1] if dropped else 0)
    lags, bands = np.nonzero(kept)

    values = table[lags, bands]
    values = np.concatenate([values.real, values.imag], axis=1)
    amplitudes = np.abs(values).max(axis=1) / np.float32(FULL_SCALE)
    filters = Filters(
        offsets=np.array([0, len(lags)]),
        places=np.stack([bands, lags], axis=1).astype(np.uint16),
        amplitudes=amplitudes,
        coefficients=np.rint(values / amplitudes[:, None]).astype(np.int8),
    )
    return filters, np.array([(energy * mask).sum(axis=0) for mask in (kept, ~kept)], float)


def profile(band_energy: FloatArray, slice_s: float) -> FloatArray:
    """Return the energy between the `PROFILE_EDGES_HZ`, from that in each band of tiles."""
    edges_hz = (np.arange(len(band_energy) + 1) * TILE_BINS - 0.5) / (2 * slice_s)
    below = np.concatenate([[0], np.cumsum(band_energy)])
    return np.asarray(np.diff(np.interp(PROFILE_EDGES_HZ, edges_hz, below)))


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
