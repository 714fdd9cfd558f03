"""Fit a rival's shape: climb from a point of the grid to the nearest peak of its SNR."""

import math
from typing import NamedTuple

import numpy as np

from chirpsieve.constants import Rivals
from chirpsieve.support.arrays import ComplexArray, FloatArray
from chirpsieve.support.jit import kernel

_ITERATIONS = 4
_CONVERGED = 3e-4
_RIDGE = 1e-12


class Shape(NamedTuple):
    time_s: float
    log_f0: float
    gbw: float


class _Problem(NamedTuple):
    """The frequencies are evenly spaced. A kernel's cache would miss a change of the limits."""

    spectrum: ComplexArray
    weights: FloatArray
    omega: FloatArray
    log_f: FloatArray
    gbws: tuple[float, float] = Rivals.GBW
    log_f0s: tuple[float, float] = math.log(Rivals.F0_HZ[0]), math.log(Rivals.F0_HZ[1])


class ShapeFit:
    """A loud glitch needs a close fit. An inner product is a plain sum with the `spectrum`."""

    def __init__(
        self, spectrum: ComplexArray, weights: FloatArray, frequencies: FloatArray
    ) -> None:
        self.weights = weights
        self._problem = _Problem(spectrum, weights, 2 * np.pi * frequencies, np.log(frequencies))

    def filtered(self, shape: Shape) -> tuple[ComplexArray, complex]:
        """Return a shape's spectrum, of unit norm, and its complex SNR."""
        model = _spectrum_of(shape, self._problem)
        return model, complex(np.vdot(model, self._problem.spectrum))

    def polished(self, shape: Shape) -> Shape:
        return _polished(shape, self._problem)


@kernel
def _spectrum_of(shape: Shape, problem: _Problem) -> ComplexArray:
    omega, model, power = problem.omega, np.empty(len(problem.omega), np.complex128), 0.0
    turn = np.exp(-1j * shape.time_s * omega[0])
    step = np.exp(-1j * shape.time_s * (omega[1] - omega[0]))
    for k in range(len(model)):
        amplitude = math.exp(-min(shape.gbw * (problem.log_f[k] - shape.log_f0) ** 2 / 2, 100))
        model[k], turn = amplitude * turn, turn * step
        power += amplitude**2 * problem.weights[k]
    model /= math.sqrt(power)
    return model


@kernel
def _polished(shape: Shape, problem: _Problem) -> Shape:
    snr, pull, metric = _moments(shape, problem)
    if not snr:
        return shape
    for _ in range(_ITERATIONS):
        before = snr
        for size in (1.0, 0.4):
            trial = _stepped(shape, size * pull, metric, problem)
            moments = _moments(trial, problem)
            if moments[0] > snr:
                shape = trial
                snr, pull, metric = moments
                break
        if snr < before * (1 + _CONVERGED):
            break
    return shape


@kernel
def _moments(shape: Shape, problem: _Problem) -> tuple[float, ComplexArray, FloatArray]:
    """Return a shape's SNR, and the data's pull and the metric in time, ln f0 and gbw."""
    model = _spectrum_of(shape, problem)
    correlation, power = np.zeros(4, np.complex128), np.zeros((4, 4))
    for k, value in enumerate(model):
        distance = problem.log_f[k] - shape.log_f0
        slopes = 1.0, problem.omega[k], distance, -(distance**2) / 2  # of ln h, after a one
        product = value.conjugate() * problem.spectrum[k]
        share = (value.real**2 + value.imag**2) * problem.weights[k]
        for i in range(4):
            correlation[i] += slopes[i] * product
            for j in range(4):
                power[i, j] += slopes[i] * slopes[j] * share
    pull, metric, z = np.zeros(3, np.complex128), np.empty((3, 3)), correlation[0]
    for i in range(3 if z else 0):
        pull[i] = correlation[i + 1] / z - power[0, i + 1]
        for j in range(3):
            metric[i, j] = power[i + 1, j + 1] - power[0, i + 1] * power[0, j + 1]
        metric[i, i] += _RIDGE
    return abs(z), pull, metric


@kernel
def _stepped(shape: Shape, pull: ComplexArray, metric: FloatArray, problem: _Problem) -> Shape:
    """Take a Gauss-Newton step. The phase gives the time, and the amplitude the rest."""
    lean = metric[1, 2] / metric[1, 1]
    gbw = shape.gbw + (pull[2].real - lean * pull[1].real) / (metric[2, 2] - lean * metric[1, 2])
    gbw = min(max(gbw, shape.gbw / 3, problem.gbws[0]), 3 * shape.gbw, problem.gbws[1])
    tilt = pull[1].real / metric[1, 1] - lean * (gbw - shape.gbw)
    log_f0 = min(max(shape.log_f0 + tilt / gbw, problem.log_f0s[0]), problem.log_f0s[1])
    return Shape(shape.time_s - pull[0].imag / metric[0, 0], log_f0, gbw)
