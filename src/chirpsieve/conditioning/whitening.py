"""Minimum-phase whitening, which needs no data from the future."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import ndimage, signal

from chirpsieve.conditioning.band import Band, looks_whitened, usable_band
from chirpsieve.conditioning.prefilter import Prefilter
from chirpsieve.conditioning.psd import RESOLUTION_HZ, SEGMENT_S, NoiseSpectrum
from chirpsieve.support import fft
from chirpsieve.support.arrays import BoolArray, ComplexArray, FloatArray, fold

FILTER_S = SEGMENT_S
_OVERSAMPLING = 4  # keeps the cepstrum of narrow lines from aliasing
_EDGE_BINS = 8
_STOPPED = 1e6  # in power
_ROLL_OFF_HZ = 2.0
_CACHED_SAMPLES = 2**21


class Whitener:
    """A causal FIR filter that turns high-passed noise into white noise of unit variance.

    Outside the prefilter's band it only ever attenuates, so that it does not undo the prefilter.
    Outside the usable `band` it removes the data, and so the templates too. Unless it is given,
    that band is found from the PSD.
    """

    def __init__(
        self, psd: FloatArray, prefilter: Prefilter, high_pass: ComplexArray, band: Band | None
    ) -> None:
        self.rate = prefilter.clock.rate
        self.f_high = prefilter.f_high
        low, high = (round(f / RESOLUTION_HZ) for f in (prefilter.high_pass_hz, self.f_high))
        frequencies = np.arange(len(psd), dtype=float) * RESOLUTION_HZ
        attenuation = np.abs(high_pass[2 * low : 2 * high : 2]) ** 2
        measured = NoiseSpectrum(frequencies[low:high], psd[low:high] / attenuation)
        self.band = band or usable_band(measured)
        self.is_for_whitened = band is None and looks_whitened(measured, self.band)
        psd = _raised_outside(psd, self.band.holds(frequencies), slice(low, high))
        self.spectrum = NoiseSpectrum(measured.frequencies, psd[low:high] / attenuation)
        gain = np.sqrt(2 / (self.rate * psd))
        gain[:low] = np.minimum(gain[:low], np.median(gain[low : low + _EDGE_BINS]))
        gain[high:] = np.minimum(gain[high:], np.median(gain[high - _EDGE_BINS : high]))
        self._taps = _minimum_phase(gain)
        # The high-pass ran at another rate, so here its response has a faint lead-in.
        impulse = fft.irfft(fft.rfft(self._taps, 2 * len(self._taps)) * high_pass)
        self._led_impulse = np.roll(impulse, self.rate)
        self.impulse: FloatArray = impulse[: len(self._taps) + self.rate]
        self._responses: dict[int, ComplexArray] = {}
        self._filters: dict[int, ComplexArray] = {}

    def apply(self, data: FloatArray) -> FloatArray:
        """Whiten what follows the first `FILTER_S` seconds of `data`."""
        size = fft.next_fast_len(len(data), real=True)
        if size not in self._filters:
            self._filters[size] = fft.rfft(self._taps, size)
        white: FloatArray = fft.irfft(fft.rfft(data, size) * self._filters[size], size)
        return white[len(self._taps) : len(data)].copy()

    def response(self, size: int) -> ComplexArray:
        """Return the response from raw strain to white data, on a real FFT's grid."""
        if (response := self._responses.get(size)) is None:
            if sum(list(self._responses)) > _CACHED_SAMPLES:
                self._responses = {}
            response = self._responses[size] = fft.rfft(
                np.roll(fold(self._led_impulse, size), -self.rate)
            )
        return response


def whitener_factory(prefilter: Prefilter) -> Callable[[FloatArray, Band | None], Whitener]:
    """Return a function from a PSD of `prefilter`'s output to the whitener for it."""
    rate = prefilter.clock.rate
    high_pass = prefilter.response(fft.rfftfreq(2 * FILTER_S * rate, 1 / rate))
    return lambda psd, band: Whitener(psd, prefilter, high_pass, band)


def _raised_outside(psd: FloatArray, usable: BoolArray, passed: slice) -> FloatArray:
    """Return a PSD that rises steeply wherever it is not usable, so that nothing there counts."""
    if usable[passed].all() or not usable[passed].any():
        return psd
    distances, [nearest] = ndimage.distance_transform_edt(~usable, return_indices=True)
    rise = np.minimum(distances * RESOLUTION_HZ / _ROLL_OFF_HZ, 1)
    return np.asarray(np.where(usable, psd, np.maximum(psd, psd[nearest] * _STOPPED**rise)))


def _minimum_phase(gain: FloatArray) -> FloatArray:
    """Return the shortest-delay filter with the given gain, by folding its cepstrum."""
    length = 2 * (len(gain) - 1)
    size = _OVERSAMPLING * length
    fine = np.arange(size // 2 + 1) / _OVERSAMPLING
    cepstrum = fft.irfft(np.interp(fine, np.arange(len(gain)), np.log(gain)))
    cepstrum[1 : size // 2] *= 2
    cepstrum[size // 2 + 1 :] = 0
    taps: FloatArray = fft.irfft(np.exp(fft.rfft(cepstrum)))[:length]
    taps[length // 2 :] *= _fade_out(length // 2)
    return taps


@cache
def _fade_out(length: int) -> FloatArray:
    return np.asarray(signal.windows.hann(2 * length + 1)[length:-1])
