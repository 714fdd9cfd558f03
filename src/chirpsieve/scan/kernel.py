"""The scan's inner loops: multiply tiles by data, transform, and take the peaks.

The coarse transform serves eight templates. Frequencies above its rate are folded down, not
dropped, so its samples are exact and only the peaks between them are missed. The fine transform
serves one template, and samples it eight times as often.

Any number of threads can run a kernel on the same arrays: they claim rows from a counter.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chirpsieve.scan.simd import WIDTH, claim, load, maximum, splat, store, transposed
from chirpsieve.scan.transform import PAIR, Plan, interleave, spread, valid_power
from chirpsieve.support.arrays import IntArray, SingleArray
from chirpsieve.support.jit import kernel


class BankData(NamedTuple):
    """The bank's side of a stride: its tiles, and what the current PSD makes of them."""

    offsets: IntArray
    places: NDArray[np.uint16]
    amplitudes: SingleArray
    coefficients: NDArray[np.int8]
    variances: SingleArray  # of each template's output, in noise
    least_variances: SingleArray
    coarse_limits: SingleArray  # the SNR squared at which a template gets a closer look
    fine_limits: SingleArray  # and at which it passes


class StrideData(NamedTuple):
    """The data's side of a stride."""

    spectra: SingleArray  # complex vectors; a block `lag` strides old is at band * slots + lag
    slots: int
    noise: SingleArray  # the expected power in each frequency bin
    coverage: SingleArray  # the valid share of the data, by lag


def aligned_zeros(*shape: int) -> SingleArray:
    """Return an array that starts on a cache line, so that no complex vector straddles two."""
    raw = np.zeros(math.prod(shape) + PAIR, np.float32)
    skip = -raw.ctypes.data // raw.itemsize % PAIR
    return raw[skip : skip + math.prod(shape)].reshape(shape)


@kernel
def peak_power(
    bank: BankData,
    data: StrideData,
    fft: Plan,
    renormalise: bool,
    pause: bool,
    claimed: IntArray,
    peaks: SingleArray,
) -> int:
    """Find each template's largest SNR squared: finely, if that decides whether it passes.

    With `renormalise`, the variances are renewed on the way. With `pause`, stop after a batch of
    eight in which a template passes, and return its first row. Otherwise return -1.
    """
    size = len(fft.twiddles)
    pitch = 2 * size + PAIR  # not a power of two, so that the eight sums share no cache set
    sums, series, power = _scratch(WIDTH * pitch, size)
    lanes = np.empty(WIDTH, np.float32)
    first: int = claim(claimed, WIDTH)
    while first < len(peaks):
        stop = min(first + WIDTH, len(peaks))
        for row in range(first, stop):
            _accumulate(bank, data, row, sums[(row - first) * pitch :], size)
            if renormalise:
                store(lanes, 0, _variance(bank, data, row))
                bank.variances[row] = max(lanes.sum(), bank.least_variances[row])
        interleave(sums, pitch, series, size)
        valid_power(series, fft, power)
        store(lanes, 0, _largest(power))
        peaks[first:stop] = lanes[: stop - first]

        passed = False
        for row in range(first, stop):
            peaks[row] /= bank.variances[row]
            if bank.coarse_limits[row] <= peaks[row] < bank.fine_limits[row]:
                _fine_power(bank, data, fft, row, sums, series, power)
                store(lanes, 0, _largest(power))
                peaks[row] = lanes.max() / bank.variances[row]
            passed |= peaks[row] >= bank.fine_limits[row]
        if passed and pause:
            return first
        first = claim(claimed, WIDTH)
    return -1


@kernel
def power_series(
    bank: BankData, data: StrideData, fft: Plan, rows: IntArray, claimed: IntArray, out: SingleArray
) -> None:
    """Find, for some templates, the largest SNR squared from each coarse sample to the next."""
    size = len(fft.twiddles)
    sums, series, power = _scratch(4 * size, size)
    i = claim(claimed, 1)
    while i < len(rows):
        _fine_power(bank, data, fft, rows[i], sums, series, power)
        scale = splat(1 / bank.variances[rows[i]])
        for sample in range(0, size // 2, WIDTH):
            delays = transposed(power, sample * WIDTH, WIDTH)
            peak = delays[0]
            for delay in delays[1:]:
                peak = maximum(delay, peak)
            store(out, i * (size // 2) + sample, peak * scale)
        i = claim(claimed, 1)


@kernel
def _scratch(sum_length: int, size: int) -> tuple[SingleArray, SingleArray, SingleArray]:
    series, power = np.empty(size * PAIR, np.float32), np.empty(size // 2 * WIDTH, np.float32)
    return np.zeros(sum_length, np.float32), series, power


@kernel
def _fine_power(
    bank: BankData,
    data: StrideData,
    fft: Plan,
    row: int,
    sums: SingleArray,
    series: SingleArray,
    power: SingleArray,
) -> None:
    size = len(fft.twiddles)
    _accumulate(bank, data, row, sums, 2 * size)
    spread(sums, fft.delays, series, size)
    valid_power(series, fft, power)


@kernel
def _largest(power: SingleArray) -> Any:
    peak = splat(0)
    for at in range(0, len(power), WIDTH):
        peak = maximum(load(power, at), peak)
    return peak


@kernel
def _accumulate(bank: BankData, data: StrideData, row: int, sums: SingleArray, size: int) -> None:
    """Add up a template's tiles, each times the spectrum of the block that it meets."""
    for tile in range(np.uint64(bank.offsets[row]), np.uint64(bank.offsets[row + 1])):
        band, lag, h_re, h_im = _tile(bank, tile)
        source, target = (band * data.slots + lag) * PAIR, (band & (size // WIDTH - 1)) * PAIR
        x_re, x_im = load(data.spectra, source), load(data.spectra, source + WIDTH)
        store(sums, target, load(sums, target) + h_re * x_re - h_im * x_im)
        store(sums, target + WIDTH, load(sums, target + WIDTH) + h_re * x_im + h_im * x_re)


@kernel
def _variance(bank: BankData, data: StrideData, row: int) -> Any:
    """Return the noise variance of a template's output, in parts that add up to it."""
    variance = splat(0)
    for tile in range(np.uint64(bank.offsets[row]), np.uint64(bank.offsets[row + 1])):
        band, lag, h_re, h_im = _tile(bank, tile)
        weight = load(data.noise, band * WIDTH) * splat(data.coverage[lag])
        variance = variance + (h_re * h_re + h_im * h_im) * weight
    return variance


@kernel
def _tile(bank: BankData, tile: int) -> Any:
    amplitude, at = splat(bank.amplitudes[tile]), np.int64(tile) * PAIR
    re, im = load(bank.coefficients, at), load(bank.coefficients, at + WIDTH)
    return bank.places[tile, 0], bank.places[tile, 1], re * amplitude, im * amplitude
