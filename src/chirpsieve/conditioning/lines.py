"""Notice noise that has come to stay at a few frequencies, and that the PSD does not know yet."""

from collections import deque

import numpy as np
from scipy import signal

from chirpsieve.conditioning.whitening import Whitener
from chirpsieve.constants import Level
from chirpsieve.support import fft
from chirpsieve.support.arrays import FloatArray


class LineWatch:
    """The running PSD takes a new line for a transient, until it fills half of its memory."""

    def __init__(self, rate: int, f_low: float) -> None:
        self._f_low = f_low
        self._window = signal.get_window("hann", rate)
        self._window /= np.linalg.norm(self._window)
        self._seconds: deque[FloatArray] = deque(maxlen=Level.LINE_S)
        self._weights = self._known = np.zeros(rate // 2 + 1)

    def follow(self, whitener: Whitener) -> None:
        frequencies = np.arange(len(self._weights))
        weights = np.abs(whitener.response(whitener.rate)) ** 2
        weights /= np.maximum(frequencies, 1) ** (7 / 3)
        weights[(frequencies < self._f_low) | (frequencies > whitener.f_high)] = 0
        self._weights = weights / weights.sum()

    def add(self, second: FloatArray) -> None:
        """Take one second of white data of unit variance."""
        spectrum = fft.rfft(second * self._window)
        self._seconds.append(spectrum.real**2 + spectrum.imag**2)

    def accept_present(self) -> None:
        """What a fresh PSD has failed to whiten, another will not."""
        if self._seconds:
            self._known = Level.STEADY * np.median(self._seconds, axis=0)

    @property
    def appeared(self) -> bool:
        if len(self._seconds) < Level.LINE_S:
            return False
        seconds = np.array(self._seconds)
        least = seconds.min(axis=0)
        lasting = np.where(least > np.maximum(self._known, Level.LINE_POWER), least, 0)
        steady = np.where(seconds.max(axis=0) < Level.STEADY * least, lasting, 0)
        return any(
            excess @ self._weights > variance or excess.sum() > energy
            for excess, variance, energy in zip(
                (steady, lasting), Level.ADDED_VARIANCE, Level.ADDED_ENERGY, strict=True
            )
        )
