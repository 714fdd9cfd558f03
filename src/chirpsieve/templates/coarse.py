"""The coarse bank: cheap filters, each of which says when a family of templates is worth filtering.

A coarse filter is its family's leader, cut down to the strong tiles at low frequencies. Its tail is
a little shorter than a template's, so that it peaks before any member does.

Its first slice, the *head*, is also kept in cells of 1/16 s. A short stride filters only those
anew, since the other slices meet data that have long been known.
"""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, sparse

from chirpsieve.constants import Compression
from chirpsieve.support.arrays import (
    FloatArray,
    IntArray,
    SingleArray,
    appended,
    offsets_of,
    runs_of,
)
from chirpsieve.templates.families import Spectra, best_delays, find_families
from chirpsieve.templates.tiles import (
    LOOK_AHEAD_S,
    PROFILE_EDGES_HZ,
    TILE_BINS,
    Filters,
    band_count,
    profile,
    strongest_tiles,
    tile_table,
)

CELL_S = 1 / 16
COARSE_TAIL_S = 7 / 32  # shorter than a template's by more than `Compression.FAMILY_REACH_S`
COARSE_TOP_HZ = 256

_RATE = 512
_ROLL_OFF_HZ = 32
_ADVANCE_S = LOOK_AHEAD_S - COARSE_TAIL_S
_OFFSETS = 0, 4, 9  # their places in `to_arrays`


class CoarseBank(NamedTuple):
    """Filter i stands for `members[offsets[i] : offsets[i + 1]]`, of which the first leads."""

    whole: Filters
    heads: Filters
    profiles: SingleArray  # (families, bands): the energy between the PROFILE_EDGES_HZ
    offsets: IntArray
    members: IntArray
    overlaps: NDArray[np.complex64]  # (members, bands): inner products with their filters


def make_coarse_bank(bank: Filters, rows: IntArray, slice_s: float) -> CoarseBank:
    """Return the coarse bank for some neighbouring rows of a bank."""
    spectra, per_hertz = _spectra(bank, rows, slice_s), round(2 * slice_s)
    by_hertz = spectra[:, ::per_hertz] * math.sqrt(per_hertz)
    leaders = by_hertz * _low_pass(by_hertz.shape[1])
    leaders /= np.linalg.norm(leaders, axis=1, keepdims=True) + 1e-12
    families = find_families(by_hertz, leaders)
    wholes, heads, profiles = zip(
        *(_cut_leader(bank, rows[family[0]], slice_s) for family in families), strict=True
    )
    whole, members = _joined(wholes), np.concatenate(families)
    sizes = np.array([len(family) for family in families])

    frequencies = np.arange(spectra.shape[1]) / per_hertz
    own = _spectra(whole, np.arange(len(families)), slice_s)
    products = spectra[members] * np.repeat(own.conj(), sizes, axis=0)
    products *= np.exp(2j * np.pi * frequencies * _ADVANCE_S)
    delays_s = best_delays(products[:, ::per_hertz], 4096)[1]
    products *= np.exp(2j * np.pi * np.outer(delays_s, frequencies))
    bands = np.digitize(frequencies, PROFILE_EDGES_HZ[1:])
    overlaps = products @ np.eye(len(PROFILE_EDGES_HZ) - 1, dtype=np.complex64)[bands]
    energies, offsets = np.array(profiles, np.float32), offsets_of(sizes)
    return CoarseBank(whole, _joined(heads), energies, offsets, rows[members], overlaps)


def join_coarse_banks(parts: Iterable[CoarseBank]) -> CoarseBank:
    columns = appended(
        [np.diff(array) if i in _OFFSETS else array for i, array in enumerate(to_arrays(part))]
        for part in parts
    )
    return from_arrays([offsets_of(c) if i in _OFFSETS else c for i, c in enumerate(columns)])


def to_arrays(coarse: CoarseBank) -> list[NDArray[Any]]:
    return [*coarse.whole, *coarse.heads, *coarse[2:]]


def from_arrays(arrays: list[NDArray[Any]]) -> CoarseBank:
    return CoarseBank(Filters(*arrays[:4]), Filters(*arrays[4:8]), *arrays[8:])


def _joined(parts: Iterable[Filters]) -> Filters:
    counts, *tiles = appended([np.diff(part.offsets), *part[1:]] for part in parts)
    return Filters(offsets_of(counts), *tiles)


def _low_pass(count: int) -> SingleArray:
    below_top_hz = COARSE_TOP_HZ * (1 - np.arange(count, dtype=np.float32) / count)
    return np.asarray(np.sin(np.pi / 2 * np.minimum(below_top_hz / _ROLL_OFF_HZ, 1)) ** 2)


def _spectra(filters: Filters, rows: IntArray, slice_s: float) -> Spectra:
    """Return the low frequencies of some filters: the sum of their slices, each at its delay."""
    bands = band_count(slice_s, COARSE_TOP_HZ)
    counts = filters.offsets[rows + 1] - filters.offsets[rows]
    owners, tiles = np.repeat(np.arange(len(rows)), counts), runs_of(filters.offsets, rows)
    low = filters.places[tiles, 0] < bands
    owners, tiles = owners[low], tiles[low]
    values = filters.coefficients[tiles] * filters.amplitudes[tiles, None]
    values[filters.places[tiles, 1] % 2 == 1, 1::2] *= -1
    places = owners * bands + filters.places[tiles, 0], np.arange(len(tiles))
    ones, shape = np.ones(len(tiles), np.float32), (len(rows) * bands, len(tiles))
    sums = sparse.coo_array((ones, places), shape) @ values
    return np.asarray(sums[:, :TILE_BINS] + 1j * sums[:, TILE_BINS:]).reshape(len(rows), -1)


def _cut_leader(bank: Filters, row: int, slice_s: float) -> tuple[Filters, Filters, FloatArray]:
    """Return a template's coarse filter: whole, its head, and its profile."""
    series, length = _low_series(bank, row, slice_s), round(slice_s * _RATE)
    table = tile_table(series, len(series) // length, band_count(slice_s, COARSE_TOP_HZ))
    scale = 1 / (float(np.linalg.norm(table)) + 1e-12)
    whole, energies = strongest_tiles(table * scale, Compression.COARSE_LOSS)
    cells = round(slice_s / CELL_S)
    table = tile_table(series[:length], cells, band_count(CELL_S, COARSE_TOP_HZ))
    head, _ = strongest_tiles(table * (scale * math.sqrt(cells)), Compression.COARSE_LOSS / 2)
    return whole, head, profile(energies[0], slice_s)


def _low_series(bank: Filters, row: int, slice_s: float) -> Spectra:
    """Put a template together again from its low tiles, and shorten its tail."""
    own, length = slice(*bank.offsets[row : row + 2]), round(slice_s * _RATE)
    bands, lags = bank.places[own].T
    values = bank.coefficients[own] * bank.amplitudes[own, None]
    table = np.zeros((int(lags[-1]) + 1, band_count(slice_s), TILE_BINS), np.complex64)
    table[lags, bands] = values[:, :TILE_BINS] + 1j * values[:, TILE_BINS:]
    low = table[:, : band_count(slice_s, COARSE_TOP_HZ)].reshape(len(table), -1)
    # Each slice now rings a little before its start, as well as after its end.
    slices = np.roll(fft.ifft(low * _low_pass(low.shape[1]), 2 * length), length // 2, axis=1)
    series = np.zeros((len(slices) + 1, length), np.complex64)
    series[:-1] = slices[:, :length]
    series[1:] += slices[:, length:]
    return series.ravel()[length // 2 + round(_ADVANCE_S * _RATE) :][: len(slices) * length]
