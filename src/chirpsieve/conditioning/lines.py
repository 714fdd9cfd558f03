"""Notice noise that has come to stay at a few frequencies, and that the PSD does not know yet."""

from collections import deque

import numpy as np
from scipy import fft, signal

from chirpsieve.conditioning.whitening import Whitener
from chirpsieve.support.arrays import FloatArray

LASTING_S = 6  # longer than the whitener rings, or an inspiral stays within one hertz
_CHANCE = 6.0  # times the mean power; noise does not stay above this
_STEADY = 4.0  # the most that a line's power varies
# What counts as harm, for a steady line and for any other lasting excess:
_ADDED_VARIANCE = 0.25, 3.0  # of an inspiral's SNR
_ADDED_ENERGY = 500.0, 2000.0  # in a second; from 5,000 on, everything would be gated


class LineWatch:
    """The running PSD takes a new line for a transient, until it fills half of its memory."""

    def __init__(self, rate: int, f_low: float) -> None:
        self._f_low = f_low
        self._window = signal.get_window("hann", rate)
        self._window /= np.linalg.norm(self._window)
        self._seconds: deque[FloatArray] = deque(maxlen=LASTING_S)
        self._weights = self._known = np.zeros(rate // 2 + 1)

    def follow(self, whitener: Whitener) -> None:
        frequencies = np.arange(len(self._weights))
        weights = np.abs(whitener.response(whitener.rate)) ** 2 / np.maximum(frequencies, 1) ** (
            7 / 3
        )
        weights[(frequencies < self._f_low) | (frequencies > whitener.f_high)] = 0
        self._weights = weights / weights.sum()

    def add(self, second: FloatArray) -> None:
        """Take one second of white data of unit variance."""
        spectrum = fft.rfft(second * self._window)
        self._seconds.append(spectrum.real**2 + spectrum.imag**2)

    def accept_present(self) -> None:
        """What a fresh PSD has failed to whiten, another will not."""
        if self._seconds:
            self._known = _STEADY * np.median(self._seconds, axis=0)

    @property
    def appeared(self) -> bool:
        if len(self._seconds) < LASTING_S:
            return False
        seconds = np.array(self._seconds)
        least = seconds.min(axis=0)
        lasting = np.where(least > np.maximum(self._known, _CHANCE), least, 0)
        steady = np.where(seconds.max(axis=0) < _STEADY * least, lasting, 0)
        return any(
            excess @ self._weights > variance or excess.sum() > energy
            for excess, variance, energy in zip(
                (steady, lasting), _ADDED_VARIANCE, _ADDED_ENERGY, strict=True
            )
        )
