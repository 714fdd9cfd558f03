"""The data's side of the scan: one spectrum for each slice, shared by the whole bank."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal

from chirpsieve.conditioning.history import History, are_valid
from chirpsieve.conditioning.whitening import Whitener
from chirpsieve.scan.kernel import SliceData, aligned_zeros
from chirpsieve.scan.limits import SCAN_RATE
from chirpsieve.scan.transform import PAIR, plan
from chirpsieve.stream.pieces import Samples
from chirpsieve.support import fft
from chirpsieve.support.arrays import BoolArray, ComplexArray, FloatArray, IntArray, SingleArray
from chirpsieve.support.jit import kernel
from chirpsieve.templates.tiles import (
    PROFILE_EDGES_HZ,
    TILE_BINS,
    band_count,
    fiducial_weight,
)

REWIND_S = 8  # how far back a stride can be scanned again, after a gate
_DESIGN_S = 4
_BEFORE_S, _AFTER_S = 0.125, 1.0  # the extent of the correction's impulse response
_EDGE_HZ = 8
_TOGETHER = 4  # DUCC transforms four rows at once, in less time than two singly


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
        # W / A, rolled off smoothly at the ends of the band so that its taps are few.
        ratio = whitener.response(size) / fiducial_weight(frequencies) * band
        taps = np.roll(fft.irfft(ratio), self.before)[: self.before + self.after]
        taps *= signal.windows.tukey(len(taps), _BEFORE_S)
        self._taps = taps / np.linalg.norm(taps)
        self._gain = np.abs(fft.rfft(self._taps, size)) ** 2
        self._frequencies = frequencies
        self._spectra: dict[int, ComplexArray] = {}

    def apply(self, white: Samples) -> Samples:
        """Return all that some samples add to the corrected data."""
        length = len(white.data) + len(self._taps) - 1
        size = fft.next_fast_len(length, real=True)
        if size not in self._spectra:
            self._spectra[size] = fft.rfft(self._taps[::-1], size)
        corrected = fft.irfft(fft.rfft(white.data, size) * self._spectra[size], size)
        return Samples(white.start - self.after + 1, corrected[:length])

    def bin_gains(self, slice_s: float) -> SingleArray:
        """Return the power of corrected noise in each bin of a block's spectrum."""
        centres = np.arange(band_count(slice_s) * TILE_BINS) / (2 * slice_s)
        smooth = ndimage.uniform_filter1d(self._gain, round(_DESIGN_S / (2 * slice_s)) | 1)
        return np.asarray(np.interp(centres, self._frequencies, smooth, right=0), np.float32)

    def profile_gains(self) -> FloatArray:
        """Return the power of corrected noise in each band of the templates' profiles."""
        below = np.interp(PROFILE_EDGES_HZ, self._frequencies, np.cumsum(self._gain) / _DESIGN_S)
        return np.asarray(np.diff(below) / np.diff(PROFILE_EDGES_HZ))


class Blocks(NamedTuple):
    """The content of some slots of a ring."""

    slots: IntArray
    spectra: SingleArray  # (bands, 1, slots, PAIR)
    coverage: SingleArray  # (slots,)


class BlockSpectra:
    """A ring of block spectra. Block b is slices b - 1 and b, as overlap-save needs."""

    def __init__(self, rate: int, slice_s: float, lags: int, top_hz: float) -> None:
        self.length = round(slice_s * rate)
        self.slice_s = slice_s
        self._lags = lags
        self._slots = (lags + round(REWIND_S / slice_s) + 3) | 1
        # Each block is stored twice, so that the lags from any head are contiguous. The shape
        # is (bands, 2, slots, PAIR).
        self._spectra = aligned_zeros(band_count(slice_s, top_hz), 2, self._slots, PAIR)
        self._coverage = np.zeros((2, self._slots), np.float32)
        self._versions = np.zeros(self._slots, np.int64)

    def follow(self, noise: SingleArray) -> None:
        self._noise = noise

    def span(self, changed: int, stop: int, ahead: bool) -> range:
        """Return the samples of the blocks that those from `changed` to `stop` have a part in.

        The very last of those blocks is only needed by a scan that runs `ahead` of the data.
        """
        last = (stop - 1) // self.length + ahead
        first = max(changed // self.length, last - self._slots + 1)
        return range((first - 1) * self.length, (last + 1) * self.length)

    def update(self, corrected: Samples, span: range, history: History, version: int) -> None:
        """Recompute the blocks of a `span`."""
        first, count = span.start // self.length + 1, len(span) // self.length - 1
        series = corrected.data[span.start - corrected.start :]
        blocks = _single_blocks(series, count + -count % _TOGETHER, self.length)
        spectra = fft.rfft(blocks)[:count]
        valid = are_valid(history.quality(span.start, span.stop))
        _store(spectra, valid, first, version, self._spectra, self._coverage, self._versions)

    def since(self, version: int) -> Blocks:
        slots = np.flatnonzero(self._versions > version)
        return Blocks(slots, self._spectra[:, :1, slots], self._coverage[0, slots])

    def put(self, blocks: Blocks) -> None:
        self._spectra[:, :, blocks.slots] = blocks.spectra
        self._coverage[:, blocks.slots] = blocks.coverage

    def at(self, index: int, first_lag: int = 0, rate: int = SCAN_RATE) -> SliceData:
        """Return the spectra as one slice of the output sees them, at some sample rate."""
        head = -index % self._slots
        coverage = self._coverage.ravel()[head : head + self._lags].copy()
        coverage[0] = 1  # a coalescence is only searched for where its own slice is valid
        spectra = self._spectra.ravel()[head * PAIR :]
        fft_plan = plan(round(2 * self.slice_s * rate))
        return SliceData(spectra, 2 * self._slots, self._noise, coverage, first_lag, fft_plan)


@kernel
def _single_blocks(series: FloatArray, count: int, length: int) -> SingleArray:
    """Return so many `overlapping` rows of a series that zeros follow, in single precision."""
    blocks, scale = np.zeros((count, 2 * length), np.float32), length**-0.5
    for row in range(count):
        block, part = blocks[row], series[row * length : (row + 2) * length]
        for i in range(len(part)):
            # Squares must fit, and anything so loud is nominated all the same.
            block[i] = min(max(part[i] * scale, -1e9), 1e9)
    return blocks


@kernel
def _store(
    spectra: NDArray[np.complex64],
    valid: BoolArray,
    first: int,
    version: int,
    ring: SingleArray,
    coverage: SingleArray,
    versions: IntArray,
) -> None:
    """Put the blocks from `first` on into their slots."""
    length = spectra.shape[1] - 1
    for row, spectrum in enumerate(spectra):
        slot = -(first + row) % len(versions)
        versions[slot] = version
        coverage[:, slot] = _coverage(valid[row * length : (row + 2) * length])
        for band in range(min(len(ring), length // TILE_BINS)):
            for k in range(TILE_BINS):
                value = spectrum[band * TILE_BINS + k]
                for copy in range(2):
                    ring[band, copy, slot, k] = value.real
                    ring[band, copy, slot, TILE_BINS + k] = value.imag


@kernel
def _coverage(valid: BoolArray) -> float:
    """Return the share of a block that is valid, under triangular weights."""
    size, total = len(valid), 0
    for i in range(size):
        total += valid[i] * (size - abs(2 * i + 1 - size))
    return 2 * total / size**2
