"""The glitch model that best explains a trigger.

A heavy template has few cycles in band, and really does fit a blip. So the question is not how
well it fits, but whether a glitch fits better. The rivals have the strain

    h(f) = exp(i phase - gbw ln²(f / f0) / 2)

of Bondarescu, Lundgren and Macas, Phys. Rev. D 108, 122004 (2023). A small gbw gives a blip or a
tomte, and a large one a sine-Gaussian of quality factor sqrt(2 gbw).
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from chirpsieve.constants import Rivals
from chirpsieve.stream.pieces import Samples
from chirpsieve.support.arrays import ComplexArray, FloatArray
from chirpsieve.support.jit import kernel

_GRID_GBW = (0.3, 1, 3, 8, 24, 72)  # neighbours in the grid match by about 0.9
_STEPS = 512  # in a second
_REACH = slice(3 * _STEPS // 8, 5 * _STEPS // 8)
_ITERATIONS = 4
_CONVERGED = 3e-4
_RIDGE = 1e-12 * np.eye(3)


@dataclass(frozen=True, eq=False)
class Rival:
    """A fitted glitch. `share` is the part of the trigger's SNR that it would cause."""

    snr: float
    share: float
    f0: float
    gbw: float
    waveform: Samples  # whitened, of unit norm


class Shape(NamedTuple):
    time_s: float
    log_f0: float
    gbw: float


def best_rival(data: Samples, template: FloatArray, response: ComplexArray, f_high: float) -> Rival:
    """Return the best rival within 1/8 s of the middle of one second of white data.

    Parameters
    ----------
    data
        The second of data.
    template
        The same second of the whitened template, scaled so that `template @ data` is the share
        of the trigger's SNR that lies in it.
    response
        The whitener's, at each whole hertz.
    f_high
        The top of the band.

    Examples
    --------
    >>> frequencies = np.arange(513)
    >>> blip = fft.irfft(np.exp(-np.log((frequencies + 1e-9) / 80) ** 2) * (-1) ** frequencies)
    >>> blip *= 20 / np.linalg.norm(blip)
    >>> rival = best_rival(Samples(0, blip), blip / 400, np.ones(513, complex), 500)
    >>> round(rival.snr), round(rival.share, 2), round(rival.f0), round(rival.gbw, 1)
    (20, 1.0, 80, 2.0)
    """
    rate = len(data.data)
    band = slice(Rivals.BAND_HZ[0], min(Rivals.BAND_HZ[1], int(f_high)))
    gain = response[band] / np.abs(response[band]).max()
    # From here on, an inner product is a plain sum over the band.
    spectra = fft.rfft([data.data, template])[:, band] * (gain.conj() * math.sqrt(2 / rate))
    fit = ShapeFit(spectra[0], np.abs(gain) ** 2, np.arange(band.start, band.stop, dtype=float))
    norm = math.sqrt(template @ template) or 1.0  # brings both near one, for single precision
    shape = fit.polished(_best_in_grid(spectra * [[norm], [1 / norm]], fit.weights, band))

    model, z = fit.filtered(shape)
    spectrum = np.zeros(rate // 2 + 1, complex)
    spectrum[band] = model * gain * np.exp(1j * np.angle(z))
    waveform = fft.irfft(spectrum) * math.sqrt(rate / 2)
    share = abs(z) * float(waveform @ template)
    return Rival(abs(z), share, math.exp(shape.log_f0), shape.gbw, Samples(data.start, waveform))


def _best_in_grid(spectra: ComplexArray, weights: FloatArray, band: slice) -> Shape:
    """Return the loudest rival, counting a bystander only for what it gives the trigger."""
    shapes, amplitudes = shape_grid(band.start, band.stop, 1)
    scales = (amplitudes**2 @ weights.astype(np.float32))[:, None] ** -0.5
    products = np.zeros((2, len(shapes), _STEPS), np.complex64)
    np.multiply(amplitudes, spectra.astype(np.complex64)[:, None], products[..., : len(weights)])
    z, overlaps = fft.ifft(products, norm="forward", overwrite_x=True)[..., _REACH] * scales
    merits = np.minimum(np.abs(z), (z * overlaps.conj()).real / Rivals.LEAST_SHARE)
    row, step = np.unravel_index(np.argmax(merits), merits.shape)
    return Shape(float(_REACH.start + step) / _STEPS, *shapes[row])


@lru_cache(maxsize=8)
def shape_grid(
    start: int, stop: int, span_s: int
) -> tuple[list[tuple[float, float]], NDArray[np.float32]]:
    """Return each (ln f0, gbw) of the grid, and its amplitude in some bins of a spectrum."""
    low_hz, high_hz = start / span_s, stop / span_s
    shapes = [
        (log_f0, gbw)
        for gbw in _GRID_GBW
        for lowest in [max(math.log(Rivals.F0_HZ[0]), math.log(low_hz) - 2 / math.sqrt(gbw))]
        for log_f0 in np.arange(lowest, math.log(high_hz), 1 / math.sqrt(gbw)).tolist()
    ]
    log_f0, gbw = np.array(shapes).T[..., None]
    exponents = gbw * (np.log(np.arange(start, stop) / span_s) - log_f0) ** 2 / 2
    # The floor keeps single precision clear of subnormal numbers, which are slow.
    return shapes, np.exp(-np.minimum(exponents, 20)).astype(np.float32)


class ShapeFit:
    """Climbs from a point of the grid to the nearest peak, as a loud glitch needs a close fit."""

    def __init__(
        self, spectrum: ComplexArray, weights: FloatArray, frequencies: FloatArray
    ) -> None:
        self.weights = weights
        self._spectrum = spectrum
        self._omega = 2 * np.pi * frequencies
        self._log_f = np.log(frequencies)

    def filtered(self, shape: Shape) -> tuple[ComplexArray, complex]:
        """Return a shape's spectrum, of unit norm, and its complex SNR."""
        exponent = np.minimum(shape.gbw * (self._log_f - shape.log_f0) ** 2 / 2, 100)
        model = np.exp(-exponent - 1j * shape.time_s * self._omega)
        model /= math.sqrt(np.vdot(model, model * self.weights).real)
        return model, complex(np.vdot(model, self._spectrum))

    def polished(self, shape: Shape) -> Shape:
        if not (best := self._moments(shape)).snr:
            return shape
        for _ in range(_ITERATIONS):
            for size in (1, 0.4):
                trial = self._moments(best.stepped(size))
                if (gain := trial.snr / best.snr - 1) > 0:
                    best = trial
                    break
            if gain < _CONVERGED:
                break
        return best.shape

    def _moments(self, shape: Shape) -> "_Moments":
        sums = _sums(*shape, self._spectrum, self.weights, self._omega, self._log_f)
        return _Moments(shape, *sums)


class _Moments(NamedTuple):
    """Sums over the band, weighted by 1 and by the slopes of ln h in time, ln f0 and gbw."""

    shape: Shape
    correlation: ComplexArray  # (4,): of the shape with the data
    power: FloatArray  # (4, 4): of the shape

    @property
    def snr(self) -> float:
        return float(abs(self.correlation[0]) / math.sqrt(self.power[0, 0]))

    def stepped(self, size: float) -> Shape:
        """Take a Gauss-Newton step. The phase gives the time, and the amplitude the rest."""
        shape, moments = self.shape, self.power / self.power[0, 0]
        means = moments[0, 1:]
        metric = moments[1:, 1:] - means[:, None] * means + _RIDGE
        pull = size * (self.correlation[1:] / self.correlation[0] - means)
        delay_s = -pull[0].imag / metric[0, 0]
        gbw = shape.gbw + np.linalg.solve(metric[1:, 1:], pull[1:].real)[1]
        gbw = min(max(gbw, shape.gbw / 3, Rivals.GBW[0]), 3 * shape.gbw, Rivals.GBW[1])
        tilt = (pull[1].real - metric[1, 2] * (gbw - shape.gbw)) / metric[1, 1]
        lowest, highest = map(math.log, Rivals.F0_HZ)
        log_f0 = min(max(shape.log_f0 + tilt / gbw, lowest), highest)
        return Shape(float(shape.time_s + delay_s), float(log_f0), float(gbw))


@kernel
def _sums(
    time_s: float,
    log_f0: float,
    gbw: float,
    spectrum: ComplexArray,
    weights: FloatArray,
    omega: FloatArray,
    log_f: FloatArray,
) -> tuple[ComplexArray, FloatArray]:
    """The frequencies are evenly spaced, so each turn of the phase follows from the last."""
    correlation, power = np.zeros(4, np.complex128), np.zeros((4, 4))
    turn, step = np.exp(1j * time_s * omega[0]), np.exp(1j * time_s * (omega[1] - omega[0]))
    for k in range(len(spectrum)):
        distance = log_f[k] - log_f0
        amplitude = math.exp(-min(gbw * distance**2 / 2, 100))
        slopes = 1.0, omega[k], distance, -(distance**2) / 2
        for i in range(4):
            correlation[i] += slopes[i] * amplitude * spectrum[k] * turn
            for j in range(4):
                power[i, j] += slopes[i] * slopes[j] * amplitude**2 * weights[k]
        turn *= step
    return correlation, power
