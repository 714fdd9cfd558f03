"""The scan's inner loops: multiply tiles by data, transform, and take the peaks.

Templates go through eight at a time. While tiles are summed, a vector holds eight frequencies
of one template. For the inverse FFT it holds one frequency of eight templates, so that the
butterflies need no shuffles. A complex vector is sixteen floats: real parts, then imaginary.
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chirpsieve.arrays import IntArray, SingleArray
from chirpsieve.jit import kernel
from chirpsieve.search.lanes import WIDTH, load, maximum, splat, store, transposed
from chirpsieve.templates.prepared import PreparedBank

PAIR = 2 * WIDTH


@dataclass(frozen=True, eq=False)
class StrideData:
    """The data's side of one stride."""

    spectra: SingleArray  # [band, slot, PAIR]; a block that is `lag` strides old is in head + lag
    head: int
    noise: SingleArray  # the expected power in each frequency bin
    coverage: SingleArray  # the valid share of the data, by lag


def aligned_zeros(*shape: int) -> SingleArray:
    """Return an array that starts on a cache line, so that no complex vector straddles two."""
    raw = np.zeros(math.prod(shape) + PAIR, np.float32)
    skip = -raw.ctypes.data // raw.itemsize % PAIR
    return raw[skip : skip + math.prod(shape)].reshape(shape)


def peak_power(
    bank: PreparedBank, rows: IntArray, data: StrideData, rate: int, cells: int
) -> tuple[SingleArray, SingleArray]:
    """Return the largest |z|^2 in each of `cells` parts of a stride, and its noise variance.

    z is sampled at `rate`. Frequencies above that are folded down, not dropped, so the
    samples are exact and only the peaks between them are missed.
    """
    twiddles, order = _plan(round(2 * bank.stride_s * rate))
    peaks = np.empty((len(rows), cells), np.float32)
    variances = np.empty(len(rows), np.float32)
    tiles = bank.tiles
    _filter(
        (bank.offsets, tiles.places, tiles.amplitudes, tiles.coefficients),
        (data.spectra, data.head, data.noise, data.coverage),
        rows,
        twiddles,
        order,
        peaks,
        variances,
    )
    return peaks, variances


@cache
def _plan(size: int) -> tuple[SingleArray, IntArray]:
    """Return the roots of unity, and where the FFT leaves each sample of the valid half."""
    angles = 2 * np.pi * np.arange(size) / size
    bits = size.bit_length() - 1
    order = [int(f"{n:0{bits}b}"[::-1], 2) for n in range(size // 2, size)]
    return np.stack([np.cos(angles), np.sin(angles)], 1).astype(np.float32), np.array(order)


@kernel
def _filter(
    tiles: Any,
    data: Any,
    rows: IntArray,
    twiddles: SingleArray,
    order: IntArray,
    peaks: SingleArray,
    variances: SingleArray,
) -> None:
    size = len(twiddles)
    pitch = 2 * size + PAIR  # not a power of two, so that the eight rows share no cache set
    sums = np.zeros(WIDTH * pitch, np.float32)
    series = np.empty(size * PAIR, np.float32)
    lanes = np.empty(WIDTH, np.float32)
    per_cell = len(order) // peaks.shape[1]
    for first in range(0, len(rows), WIDTH):
        count = min(WIDTH, len(rows) - first)
        for lane in range(count):
            _accumulate(tiles, data, rows[first + lane], sums, lane * pitch, size, lanes)
            variances[first + lane] = lanes.sum()
        _interleave(sums, pitch, series, size)
        _inverse_fft(series, twiddles)
        for cell in range(peaks.shape[1]):
            peak = splat(0)
            for n in range(cell * per_cell, (cell + 1) * per_cell):
                re, im = load(series, order[n] * PAIR), load(series, order[n] * PAIR + WIDTH)
                peak = maximum(re * re + im * im, peak)
            store(lanes, 0, peak)
            for lane in range(count):
                peaks[first + lane, cell] = lanes[lane]


@kernel
def _accumulate(
    tiles: Any,
    data: Any,
    row: int,
    sums: SingleArray,
    origin: int,
    size: int,
    variance_lanes: NDArray[np.float32],
) -> None:
    """Add up one template's tiles, each times the spectrum of the block that it meets."""
    offsets, places, amplitudes, coefficients = tiles
    spectra, head, noise, coverage = data
    slots, fold = spectra.shape[1], size // WIDTH - 1
    variance = splat(0)
    for tile in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
        band, lag = places[tile, 0], places[tile, 1]
        source = (band * slots + head + lag) * PAIR
        target = origin + (band & fold) * PAIR
        amplitude = splat(amplitudes[tile])
        h_re = load(coefficients, np.int64(tile) * PAIR) * amplitude
        h_im = load(coefficients, np.int64(tile) * PAIR + WIDTH) * amplitude
        x_re, x_im = load(spectra, source), load(spectra, source + WIDTH)
        store(sums, target, load(sums, target) + h_re * x_re - h_im * x_im)
        store(sums, target + WIDTH, load(sums, target + WIDTH) + h_re * x_im + h_im * x_re)
        weight = load(noise, band * WIDTH) * splat(coverage[lag])
        variance = variance + (h_re * h_re + h_im * h_im) * weight
    store(variance_lanes, 0, variance)


@kernel
def _interleave(sums: SingleArray, pitch: int, series: SingleArray, size: int) -> None:
    """Move the sums of eight templates into one lane each, and clear them."""
    for half in range(2 * size // WIDTH):
        target = (half >> 1) * WIDTH * PAIR + (half & 1) * WIDTH
        columns = transposed(sums, half * WIDTH, pitch)
        store(series, target, columns[0])
        store(series, target + PAIR, columns[1])
        store(series, target + 2 * PAIR, columns[2])
        store(series, target + 3 * PAIR, columns[3])
        store(series, target + 4 * PAIR, columns[4])
        store(series, target + 5 * PAIR, columns[5])
        store(series, target + 6 * PAIR, columns[6])
        store(series, target + 7 * PAIR, columns[7])
        for lane in range(WIDTH):
            store(sums, lane * pitch + half * WIDTH, splat(0))


@kernel
def _inverse_fft(series: SingleArray, twiddles: SingleArray) -> None:
    """Transform in place by radix-4 decimation in frequency, leaving bit-reversed order."""
    size = span = len(twiddles)
    while span >= 4:
        quarter, turn = span // 4 * PAIR, size // span
        for group in range(0, size, span):
            for j in range(span // 4):
                a = (group + j) * PAIR
                b, c, d = a + quarter, a + 2 * quarter, a + 3 * quarter
                (p_re, p_im), (q_re, q_im) = _sum_and_difference(series, a, c)
                (r_re, r_im), (s_re, s_im) = _sum_and_difference(series, b, d)
                store(series, a, p_re + r_re)
                store(series, a + WIDTH, p_im + r_im)
                _store_turned(series, b, p_re - r_re, p_im - r_im, twiddles, 2 * j * turn)
                _store_turned(series, c, q_re - s_im, q_im + s_re, twiddles, j * turn)
                _store_turned(series, d, q_re + s_im, q_im - s_re, twiddles, 3 * j * turn)
        span //= 4
    if span == 2:  # only the second half of the output is valid, and that lands in odd places
        for a in range(0, size * PAIR, 2 * PAIR):
            re, im = _sum_and_difference(series, a, a + PAIR)[1]
            store(series, a + PAIR, re)
            store(series, a + PAIR + WIDTH, im)


@kernel
def _sum_and_difference(series: SingleArray, a: int, b: int) -> Any:
    a_re, a_im = load(series, a), load(series, a + WIDTH)
    b_re, b_im = load(series, b), load(series, b + WIDTH)
    return (a_re + b_re, a_im + b_im), (a_re - b_re, a_im - b_im)


@kernel
def _store_turned(
    series: SingleArray, at: int, re: Any, im: Any, twiddles: SingleArray, turn: int
) -> None:
    cos, sin = splat(twiddles[np.uint64(turn), 0]), splat(twiddles[np.uint64(turn), 1])
    store(series, at, re * cos - im * sin)
    store(series, at + WIDTH, re * sin + im * cos)
