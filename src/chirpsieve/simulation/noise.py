"""Gaussian detector noise, of any length, from a seed."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import lal
import lalsimulation
import numpy as np
from scipy import fft, signal

from chirpsieve.errors import InputError
from chirpsieve.support.arrays import FloatArray

_FLOOR_HZ = 10.0  # the curves are held level below this
_BLOCK_S = 16
_FILTER_S = 4
_DRIFT_PERIODS_S = (430.0, 1130.0, 2710.0)
_LINES = (
    (60.0, 40.0),
    (120.0, 8.0),
    (180.0, 10.0),
    (331.9, 25.0),
    (502.3, 300.0),
)  # Hz, SNR in 1 s


def _tabulated(name: str) -> Callable[[FloatArray], FloatArray]:
    def curve(frequencies: FloatArray) -> FloatArray:
        series = lal.CreateREAL8FrequencySeries("", 0, 0, 0.25, lal.DimensionlessUnit, 32769)
        getattr(lalsimulation, name)(series, _FLOOR_HZ - 1)
        known = np.flatnonzero(series.data.data)
        return np.asarray(np.interp(frequencies, known * 0.25, series.data.data[known]))

    return curve


def _geo(frequencies: FloatArray) -> FloatArray:
    """GEO 600's design curve, with a wall below 130 Hz like that of its early runs."""
    f = np.maximum(frequencies, 40.0)
    design = np.array([lalsimulation.SimNoisePSDGEO(value) for value in f.tolist()])
    return np.asarray(design * (1 + (130 / f) ** 6))


CURVES = {
    "ligo": _tabulated("SimNoisePSDaLIGOaLIGO140MpcT1800545"),
    "design": _tabulated("SimNoisePSDaLIGODesignSensitivityT1800044"),
    "virgo": _tabulated("SimNoisePSDAdVO3LowT1800545"),
    "geo": _geo,
}


def noise_curve(name: str, frequencies: FloatArray) -> FloatArray:
    """Return the one-sided PSD of a named detector."""
    if name not in CURVES:
        raise InputError(f"the noise curves are {', '.join(CURVES)}, not {name!r}")
    return CURVES[name](np.maximum(frequencies, _FLOOR_HZ))


@dataclass(frozen=True)
class Noise:
    """Coloured noise. Any stretch is the same whatever else is asked for, and in whichever order.

    `drift` is the largest relative change of the amplitude, which wanders over minutes.
    """

    curve: str = "ligo"
    rate: int = 2048
    seed: int = 0
    drift: float = 0.0
    lines: bool = False

    @cached_property
    def frequencies(self) -> FloatArray:
        return np.asarray(fft.rfftfreq(_FILTER_S * self.rate, 1 / self.rate))

    @cached_property
    def psd(self) -> FloatArray:
        return noise_curve(self.curve, self.frequencies)

    @cached_property
    def _taps(self) -> FloatArray:
        taps = fft.fftshift(fft.irfft(np.sqrt(self.psd * self.rate / 2)))
        return np.asarray(taps * signal.get_window("hann", len(taps)))

    def white_block(self, number: int) -> FloatArray:
        """Return the numbers that one block of the noise is coloured from."""
        return np.random.default_rng([self.seed, 0, number]).standard_normal(_BLOCK_S * self.rate)

    def samples(self, start: int, stop: int) -> FloatArray:
        """Return the samples from index `start`, counted from the start of the simulation."""
        size, history = _BLOCK_S * self.rate, len(self._taps) - 1
        blocks = range(start // size, (stop + history) // size + 1)
        white = np.concatenate([self.white_block(block) for block in blocks])
        white = white[start % size :][: stop - start + history]
        strain: FloatArray = signal.oaconvolve(white, self._taps, "valid")

        rng = np.random.default_rng([self.seed, 1])
        times = np.arange(start, stop) / self.rate
        phases = rng.uniform(0, 2 * np.pi, len(_DRIFT_PERIODS_S))
        if self.drift:
            seconds = np.arange(start // self.rate, stop // self.rate + 2)
            waves = np.sin(2 * np.pi * seconds[:, None] / _DRIFT_PERIODS_S + phases)
            strain *= np.interp(times, seconds, 1 + self.drift * waves.mean(axis=1))
        for frequency, snr in _LINES if self.lines else ():
            if frequency < self.rate / 2:
                amplitude = snr * np.sqrt(np.interp(frequency, self.frequencies, self.psd))
                strain += amplitude * np.sin(2 * np.pi * frequency * times + rng.uniform(0, 7))
        return strain
