"""Watch the variance that whitening leaves."""

import math
from collections import deque

import numpy as np
from scipy import signal

from chirpsieve.conditioning.whitening import Whitener
from chirpsieve.constants import Filtered, Level
from chirpsieve.support import fft
from chirpsieve.support.arrays import FloatArray, median, overlapping

_FRAME_S = 0.25
_FRAMES_PER_S = 7  # they overlap by half
_CLIPPED_MEAN = 1 - Level.CLIP / np.expm1(Level.CLIP)


class NoiseLevel:
    """Tracks the variance of whitened data, in the band where inspirals gather their SNR.

    A PSD is always a little out of date, and a young one is noisy. Dividing by `variance`
    keeps the SNR's scale right all the same.
    """

    def __init__(self, rate: int, f_low: float) -> None:
        self._size = round(_FRAME_S * rate)
        self._f_low = f_low
        self._window = signal.get_window("hann", self._size)
        self._window /= np.linalg.norm(self._window)
        self._frames: deque[float] = deque(maxlen=Level.MEMORY_S * _FRAMES_PER_S)
        self._broadband: deque[float] = deque(maxlen=Level.CHANGE_S)
        self._band = np.empty(0, np.int64)
        self._noiseless = np.empty(0)
        self._skip_s = self._silent_s = 0
        self._noise_optional = False
        self._weights = np.empty(0)
        self.variance = 1.0

    def follow(self, whitener: Whitener, is_reference: bool) -> None:
        """Weigh frequencies as an inspiral does under a new whitener."""
        self._noise_optional = is_reference
        first, last = int(np.ceil(self._f_low * _FRAME_S)), int(whitener.f_high * _FRAME_S)
        bins = np.arange(min(first, last // 2), last)
        usable = whitener.band.holds(bins / _FRAME_S, margin_hz=1 / _FRAME_S)
        self._band = bins[usable] if usable.any() else bins
        gain = np.abs(whitener.response(self._size)[self._band]) ** 2
        self._noiseless = Filtered.NO_NOISE * gain * whitener.rate / 2
        weights = (self._band / _FRAME_S) ** (-7 / 3) * gain
        self._weights = weights / weights.sum()

    def add(self, second: FloatArray) -> None:
        """Take one second of whitened data."""
        frames = overlapping(second, self._size // 2)
        power = np.abs(fft.rfft(frames * self._window)[:, self._band]) ** 2
        is_silent = np.count_nonzero(power < self._noiseless) > power.size / 2
        self._silent_s = Level.MEMORY_S if is_silent else max(self._silent_s - 1, 0)
        if self._noise_optional and self._silent_s:
            self.variance = 1.0
            self._frames.clear()
            self._broadband.clear()
            return
        # A median over the whole band ignores even the loudest chirp, which is narrow.
        self._broadband.append(median(power) / math.log(2) / self.variance)
        if (power @ self._weights).max() > Level.VERY_LOUD * self.variance:
            self._skip_s = Level.RINGING_S
        if self._skip_s:
            self._skip_s -= 1
            return
        quiet = power < Level.CLIP * self.variance
        weight = quiet @ self._weights
        totals, kept = (power * quiet) @ self._weights, weight > 0.7
        self._frames.extend((totals[kept] / weight[kept] / _CLIPPED_MEAN).tolist())
        if self._frames:
            levels = np.array(self._frames)
            scatter = math.sqrt(2 * self._weights @ self._weights)
            levels = levels[levels <= median(levels) * (1 + Level.TRANSIENT_SIGMAS * scatter)]
            prior = Level.PRIOR_S * _FRAMES_PER_S
            self.variance = float((levels.sum() + prior) / (len(levels) + prior))

    @property
    def noiseless(self) -> bool:
        """Whether these are signals without noise, for which a reference PSD holds as it is."""
        return self._noise_optional and self._silent_s > 0

    @property
    def changed(self) -> bool:
        """Whether the noise is no longer the noise that the PSD describes."""
        levels, factor = self._broadband, Level.CHANGE_FACTOR
        return len(levels) == Level.CHANGE_S and (min(levels) > factor or max(levels) < 1 / factor)
