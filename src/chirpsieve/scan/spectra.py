"""The data's side of the scan: one spectrum for each stride, shared by the whole bank."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage, signal

from chirpsieve.conditioning.history import History, Quality
from chirpsieve.conditioning.whitening import Whitener
from chirpsieve.scan.kernel import StrideData, aligned_zeros
from chirpsieve.scan.transform import PAIR
from chirpsieve.support.arrays import ComplexArray, FloatArray, IntArray
from chirpsieve.templates.tiles import (
    PROFILE_EDGES_HZ,
    TILE_BINS,
    band_count,
    fiducial_weight,
    slice_count,
)

REWIND_S = 8  # how far back a stride can be scanned again, after a gate
_DESIGN_S = 4
_BEFORE_S, _AFTER_S = 0.125, 1.0  # the extent of the correction's impulse response
_EDGE_HZ = 8


class Correction:
    """The filter that makes up for the tiles' fixed noise curve.

    Tiles hold h A, with A the fiducial weight, and the data hold x W. Correlating the data
    with W / A gives x |W|^2 / A, and so the exact matched filter for the current PSD. The
    future is taken as zero, which is the same as cutting the whitened template short.
    """

    def __init__(self, whitener: Whitener, f_low: float) -> None:
        rate = whitener.rate
        self.before, self.after = round(_BEFORE_S * rate), round(_AFTER_S * rate)
        size = _DESIGN_S * rate
        frequencies = fft.rfftfreq(size, 1 / rate)
        inside = np.minimum(frequencies - f_low + _EDGE_HZ, whitener.f_high - frequencies)
        band = np.sin(np.pi / 2 * np.clip(inside / (_EDGE_HZ / 2), 0, 1)) ** 2
        ratio = whitener.response(size) / fiducial_weight(frequencies) * band
        taps = np.roll(fft.irfft(ratio), self.before)[: self.before + self.after]
        taps *= signal.windows.tukey(len(taps), _BEFORE_S)
        self._taps = taps / np.linalg.norm(taps)
        self._gain = np.abs(fft.rfft(self._taps, size)) ** 2
        self._frequencies = frequencies
        self._spectra: dict[int, ComplexArray] = {}

    def apply(self, history: History, start: int, stop: int) -> FloatArray:
        data = history.data(start - self.before, min(stop, history.stop) + self.after)
        size = fft.next_fast_len(len(data), real=True)
        if size not in self._spectra:
            self._spectra[size] = fft.rfft(self._taps, size).conj()
        result = np.zeros(stop - start)
        known = min(len(result), len(data) - len(self._taps))
        result[:known] = fft.irfft(fft.rfft(data, size) * self._spectra[size], size)[:known]
        return result

    def bin_gains(self, stride_s: float) -> FloatArray:
        """Return the power of corrected noise in each bin of a block's spectrum."""
        width = max(round(_DESIGN_S / (2 * stride_s)), 1) | 1
        centres = np.arange(band_count(stride_s) * TILE_BINS) / (2 * stride_s)
        smooth = ndimage.uniform_filter1d(self._gain, width)
        return np.asarray(np.interp(centres, self._frequencies, smooth, right=0))

    def profile_gains(self) -> FloatArray:
        """Return the power of corrected noise in each band of the templates' profiles."""
        below = np.interp(PROFILE_EDGES_HZ, self._frequencies, np.cumsum(self._gain) / _DESIGN_S)
        return np.asarray(np.diff(below) / np.diff(PROFILE_EDGES_HZ))


class BlockSpectra:
    """A ring of block spectra. Block b is strides b - 1 and b, as overlap-save needs."""

    def __init__(self, rate: int, stride_s: float, longest_s: float) -> None:
        self._stride = round(stride_s * rate)
        self._lags = slice_count(longest_s, stride_s)
        self._slots = (self._lags + round(REWIND_S / stride_s) + 2) | 1
        # Each block is stored twice, so that the lags from any head are contiguous.
        self._spectra = aligned_zeros(band_count(stride_s), 2 * self._slots, PAIR)
        self._coverage = np.zeros(2 * self._slots, np.float32)
        self._triangle = signal.windows.triang(2 * self._stride) / self._stride
        self._newest = 0

    def update(self, history: History, correction: Correction, changed: int) -> None:
        """Recompute every block that samples from index `changed` on have a part in."""
        stride = self._stride
        last = (history.stop - 1) // stride
        first = max((changed - correction.after) // stride, last - self._slots + 1)
        if first > self._newest + 1:
            skipped = np.arange(max(self._newest + 1, first - self._slots), first)
            self._store(skipped, 0, 0)
        self._newest = last

        start, stop = (first - 1) * stride, (last + 1) * stride
        blocks = _blocks(correction.apply(history, start, stop), stride)
        bins = np.zeros((len(blocks), len(self._spectra) * TILE_BINS), np.complex128)
        shared = min(bins.shape[1], stride)
        bins[:, :shared] = fft.rfft(blocks)[:, :shared] / np.sqrt(stride)
        tiles = bins.reshape(len(blocks), -1, TILE_BINS).swapaxes(0, 1)
        valid = history.quality(start, stop) == Quality.VALID
        coverage = 1 if valid.all() else _blocks(valid, stride) @ self._triangle
        # Squares must fit single precision, and anything so loud is nominated all the same.
        spectra = np.clip(np.concatenate([tiles.real, tiles.imag], axis=2), -1e12, 1e12)
        self._store(np.arange(first, last + 1), spectra, coverage)

    def at(self, stride_index: int, noise: FloatArray) -> StrideData:
        """Return the spectra as the given stride sees them."""
        head = -stride_index % self._slots
        coverage = self._coverage[head : head + self._lags].copy()
        coverage[0] = 1  # a coalescence is only searched for where its own slice is valid
        spectra = self._spectra.ravel()[head * PAIR :]
        return StrideData(spectra, 2 * self._slots, noise.astype(np.float32), coverage)

    def _store(
        self, blocks: IntArray, spectra: FloatArray | int, coverage: FloatArray | int
    ) -> None:
        for copy in (0, self._slots):
            slots = -blocks % self._slots + copy
            self._spectra[:, slots] = spectra
            self._coverage[slots] = coverage


def _blocks(series: NDArray[Any], stride: int) -> NDArray[Any]:
    """Return every pair of neighbouring strides as a row."""
    strides = series.reshape(-1, stride)
    return np.concatenate([strides[:-1], strides[1:]], axis=1)
