"""The spectrum of an inspiral, from its amplitude and phase at a few frequencies.

Both are smooth, though the waveform itself turns many times in each hertz.
"""

import math

import numpy as np

from chirpsieve.support.arrays import ComplexArray, FloatArray
from chirpsieve.support.jit import kernel
from chirpsieve.templates.waveforms import SINGLE_CHIRPS, Template, spectrum, spectrum_at

_KNOTS = 112  # for a span of a second, and more by its cube root, as the phase's curvature needs
_LEAST_COUNT = 2048  # fewer frequencies are quicker to generate one by one
_BESIDE = np.array([-1, 1]) / 256  # of a bin: a knot's value and slope come from two such points


def quick_spectrum(template: Template, span_s: float, f_high: float) -> ComplexArray:
    """Return what `spectrum` does, without the faint end that lies above `f_final`."""
    top_hz = min(f_high, template.f_final)
    if template.approximant not in SINGLE_CHIRPS or top_hz * span_s < _LEAST_COUNT:
        return spectrum(template, span_s, f_high)
    ends = math.log(template.f_low * span_s), math.log(top_hz * span_s - 1)
    knots = np.exp(np.linspace(*ends, round(_KNOTS * span_s ** (1 / 3))))  # in bins
    pairs = spectrum_at(template, (knots[:, None] + _BESIDE).ravel() / span_s).reshape(-1, 2)
    result = np.zeros(math.ceil(f_high * span_s), np.complex128)
    band = slice(math.ceil(template.f_low * span_s), math.ceil(top_hz * span_s))
    _fill(knots - band.start, pairs, float(np.ptp(_BESIDE)), result[band])
    return result


@kernel
def _fill(knots: FloatArray, pairs: ComplexArray, apart: float, out: ComplexArray) -> None:
    """Fill `out` with the exponential of Hermite's cubics, through log h at the knots.

    A cubic's third difference is constant, so each value follows from the last by three products.
    """
    changes = np.log(pairs[:, 1] / pairs[:, 0])
    logs, slopes = np.log(pairs[:, 0]) + changes / 2, changes / apart
    for piece in range(len(knots) - 1):
        width, c, d = knots[piece + 1] - knots[piece], slopes[piece], logs[piece]
        rise, mean_slope = logs[piece + 1] - d, (c + slopes[piece + 1]) / 2
        # The slopes tell how many whole turns the phase has made.
        rise += 2j * np.pi * round((mean_slope * width - rise).imag / (2 * np.pi))
        a = 2 * (mean_slope - rise / width) / width**2
        b = (rise / width - c) / width - a * width
        start = 0 if piece == 0 else math.ceil(knots[piece])
        stop = len(out) if piece == len(knots) - 2 else math.ceil(knots[piece + 1])
        x = start - knots[piece]
        value = np.exp(((a * x + b) * x + c) * x + d)
        first = np.exp(a * (3 * x * x + 3 * x + 1) + b * (2 * x + 1) + c)
        second, third = np.exp(6 * a * (x + 1) + 2 * b), np.exp(6 * a)
        for index in range(start, stop):
            out[index] = value
            value, first, second = value * first, first * second, second * third
