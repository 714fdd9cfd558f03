"""The spectrum of a long inspiral, from its amplitude and phase at a few frequencies.

Both are smooth, though the waveform itself turns many times in each hertz.
"""

import math

import numpy as np
from scipy import integrate, interpolate

from chirpsieve.support.arrays import ComplexArray, FloatArray
from chirpsieve.support.jit import kernel
from chirpsieve.templates.waveforms import SINGLE_CHIRPS, Template, spectrum, spectrum_at

_KNOTS = 1024
_LEAST_COUNT = 8 * _KNOTS  # fewer frequencies are quicker to generate one by one


def quick_spectrum(template: Template, span_s: float, f_high: float) -> ComplexArray:
    """Return what `spectrum` does, without the faint end that lies above `f_final`."""
    top_hz = min(f_high, template.f_final)
    if template.approximant not in SINGLE_CHIRPS or top_hz * span_s < _LEAST_COUNT:
        return spectrum(template, span_s, f_high)
    knots = np.geomspace(template.f_low, top_hz - 1 / span_s, _KNOTS)
    spline = interpolate.CubicSpline(knots * span_s, _logarithms(template, knots, span_s))
    result = np.zeros(math.ceil(f_high * span_s), np.complex128)
    _exponentiate(spline.x, spline.c, result[: math.ceil(top_hz * span_s)])
    return result


def _logarithms(template: Template, knots: FloatArray, span_s: float) -> ComplexArray:
    """Return log h(f), with every turn of the phase counted."""
    step_hz = 1 / (4 * span_s)  # in which the phase makes less than a quarter of a turn
    values, beside = (spectrum_at(template, knots + shift) for shift in (0, step_hz))
    rough = integrate.cumulative_trapezoid(np.angle(beside / values) / step_hz, knots, initial=0)
    return np.asarray(np.log(np.abs(values)) + 1j * (rough + np.unwrap(np.angle(values) - rough)))


@kernel
def _exponentiate(knots: FloatArray, cubics: ComplexArray, out: ComplexArray) -> None:
    """Fill `out` with the exponential of a spline, from its first knot on.

    A cubic's third difference is constant, so each value follows from the last by three products.
    """
    for piece in range(len(knots) - 1):
        start = math.ceil(knots[piece])
        stop = len(out) if piece == len(knots) - 2 else math.ceil(knots[piece + 1])
        a, b, c, d = cubics[:, piece]
        x = start - knots[piece]
        value = np.exp(((a * x + b) * x + c) * x + d)
        first = np.exp(a * (3 * x * x + 3 * x + 1) + b * (2 * x + 1) + c)
        second, third = np.exp(6 * a * (x + 1) + 2 * b), np.exp(6 * a)
        for index in range(start, stop):
            out[index] = value
            value, first, second = value * first, first * second, second * third
