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

import numpy as np
from numpy.typing import NDArray

from chirpsieve.constants import Rivals
from chirpsieve.stream.pieces import Samples
from chirpsieve.support import fft
from chirpsieve.support.arrays import ComplexArray, FloatArray
from chirpsieve.vetoes.shapefit import Shape, ShapeFit

_GRID_GBW = (0.3, 1.0, 3.0, 8.0, 24.0, 72.0)  # neighbours in the grid match by about 0.9
_STEPS = 512  # in a second
_REACH = slice(3 * _STEPS // 8, 5 * _STEPS // 8)


@dataclass(frozen=True, eq=False)
class Rival:
    """A fitted glitch. `share` is the part of the trigger's SNR that it would cause."""

    snr: float
    share: float
    f0: float
    gbw: float
    waveform: Samples  # whitened, of unit norm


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
