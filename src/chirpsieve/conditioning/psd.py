"""A running PSD that is usable when young, and that transients do not move."""

from collections import deque
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal, special

from chirpsieve.constants import Conditioning
from chirpsieve.stream.pieces import Samples
from chirpsieve.support import fft
from chirpsieve.support.arrays import BoolArray, FloatArray, SingleArray, median

SEGMENT_S = 4
HOP_S = 2
MEMORY_S = SEGMENT_S + HOP_S * (Conditioning.MAX_SEGMENTS - 1)
RESOLUTION_HZ = 1 / SEGMENT_S

_BINS_PER_SAMPLE = 2  # a Hann window correlates neighbouring bins


@dataclass(frozen=True, eq=False)
class NoiseSpectrum:
    """A one-sided PSD of strain, in 1/Hz, at increasing frequencies."""

    frequencies: FloatArray
    psd: FloatArray


@dataclass(frozen=True, eq=False)
class PsdMemory:
    """All that a running PSD knows, for a later one to go on from."""

    rate: int
    high_pass_hz: float
    f_high: float
    end_ns: int
    periodograms: FloatArray


class RunningPsd:
    """Keeps the periodograms of the latest segments, which lie on a fixed grid of GPS time."""

    def __init__(self, rate: int) -> None:
        self._rate = rate
        self._window = signal.get_window("hann", SEGMENT_S * rate)
        self._scale = 2 / (rate * np.sum(self._window**2))
        self._recent = Samples(0, np.empty(0))
        self.periodograms: deque[FloatArray] = deque(maxlen=Conditioning.MAX_SEGMENTS)

    @property
    def ready(self) -> bool:
        return len(self.periodograms) >= Conditioning.MIN_SEGMENTS

    def add(self, block: Samples) -> bool:
        """Take a block that crosses no whole second, and return whether it ends a segment."""
        past = self._recent.data if block.start == self._recent.stop else np.empty(0)
        data = np.concatenate([past, block.data])[-len(self._window) :]
        self._recent = Samples(block.stop - len(data), data)
        if len(data) == len(self._window) and block.stop % (HOP_S * self._rate) == 0:
            spectrum = fft.rfft(data * self._window)
            self.periodograms.append(self._scale * (spectrum.real**2 + spectrum.imag**2))
            return True
        return False

    def estimate(self) -> FloatArray:
        """Return the PSD from zero to the Nyquist frequency."""
        return estimate_psd(np.array(self.periodograms))


def estimate_psd(periodograms: FloatArray) -> FloatArray:
    """Return the mean of the periodograms without their transients, smooth between lines.

    A median alone would resist transients less well, and has twice the variance.
    """
    count = len(periodograms)
    # In single precision for speed, and so relative to a level that cannot underflow.
    level = np.maximum(periodograms.mean(axis=0), 1e-150)
    relative = np.divide(periodograms, level, out=np.empty(periodograms.shape, np.float32))
    rank = (count - 1) // 2
    expected_at_rank = np.sum(1 / np.arange(count - rank, count + 1))
    typical = _low_median(relative) / expected_at_rank
    rough = _smooth_between_lines(np.maximum(typical, 1e-30) * level, count / 2.5)

    kept = ~_transients(relative * np.minimum(level / rough, 1e30).astype(np.float32))
    counts = kept.sum(axis=0, dtype=np.int32)
    lasting = counts < count // 2  # what lasts is noise, not a transient
    kept[:, lasting], counts[lasting] = True, count
    mean = np.multiply(relative, kept, out=relative).sum(axis=0) / counts
    return _smooth_between_lines(np.maximum(mean, 1e-30) * level, median(counts))


def _low_median(rows: SingleArray) -> SingleArray:
    """Return the middle of each column, or the lower of its two."""
    columns = rows.T.copy()
    columns.sort()
    return columns[:, (len(rows) - 1) // 2]


def _transients(whitened: SingleArray) -> BoolArray:
    """Mark the parts of each segment's spectrum that hold more power than the others'."""
    loud = whitened > Conditioning.OUTLIER
    clipped = np.minimum(whitened, Conditioning.OUTLIER)
    chance = special.ndtr(-Conditioning.TRANSIENT_SIGMAS)
    for width in Conditioning.TRANSIENT_WIDTHS:
        step = width // 2
        # A product sums short runs far sooner than `sum` does. The Nyquist bin joins the last.
        halves = clipped[:, :-1].reshape(len(clipped), -1, step) @ np.ones(step, np.float32)
        halves[:, -1] += clipped[:, -1]
        power = halves[:, :-1] + halves[:, 1:]
        samples = width / _BINS_PER_SAMPLE
        limit = special.gammainccinv(samples, chance) / samples
        excess = power > limit * np.maximum(_low_median(power), 2 * step)
        for segment, band in np.argwhere(excess).tolist():
            loud[segment, max(band - 1, 0) * step : (band + 3) * step] = True
    return np.asarray(loud)


def _smooth_between_lines(psd: FloatArray, averages: float) -> FloatArray:
    """Smooth the continuum of a spectrum that is a mean of `averages` periodograms."""
    width = max(round(Conditioning.SMOOTHED_SAMPLES / averages), 5) | 1
    log_median = ndimage.median_filter(np.log(psd), max(width, 17), mode="nearest")
    floor = np.exp(ndimage.uniform_filter1d(log_median, width, mode="nearest"))
    limit = special.gammainccinv(averages, Conditioning.LINE_PROBABILITY)
    limit /= special.gammaincinv(averages, 0.5)  # the floor is a median
    lines = np.convolve(psd > limit * floor, [True] * 3, "same") & (psd > floor)

    weights = signal.windows.triang(width + width // 2 * 2)
    between = np.convolve(~lines, weights, "same")
    ratio = np.convolve(np.where(lines, 0, psd / floor), weights, "same")
    return np.where(lines, psd, floor * ratio / np.maximum(between, 1e-9))
