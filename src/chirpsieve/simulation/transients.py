"""Signals and glitches, scaled to an SNR in a given noise."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage, signal

from chirpsieve.conditioning.prefilter import PASSBAND
from chirpsieve.conditioning.psd import NoiseSpectrum
from chirpsieve.simulation.precessing import PrecessingBinary
from chirpsieve.stream.pieces import Samples
from chirpsieve.support.arrays import ComplexArray, FloatArray
from chirpsieve.templates.waveforms import Template, spectrum

_AFTER_S = 1
_GLITCH_SPAN_S = 8
_CONTINUUM_BINS = 33
_MAX_GLITCH_SNR = 3000.0
_SNR_TAIL = 1.3  # the share of glitches above an SNR falls as this power of it


@dataclass(frozen=True)
class Signal:
    """A chirp that coalesces `time_s` after the start of the data.

    A `match` below one bends its phase smoothly, as a source between templates would.
    With a `source`, that gives the waveform, and `template` is only its aligned part.
    """

    time_s: float
    snr: float
    template: Template
    phase: float = 0.0
    match: float = 1.0
    source: PrecessingBinary | None = None


@dataclass(frozen=True)
class FittedShape:
    """A real glitch's strain, as exp(i phase - gbw ln²(f / f0) / 2) (Bondarescu et al. 2023)."""

    f0: float
    gbw: float
    phase: float


@dataclass(frozen=True)
class Glitch:
    """A glitch centred `time_s` after the start of the data. `seed` draws a `shape`, if needed."""

    time_s: float
    snr: float
    kind: str
    seed: int = 0
    shape: FittedShape | None = None


Transient = Signal | Glitch


def extent_s(transient: Transient) -> tuple[int, int]:
    """Return the whole seconds between which a transient is not zero."""
    second = math.floor(transient.time_s)
    if isinstance(transient, Glitch):
        return second - _GLITCH_SPAN_S // 2, second + _GLITCH_SPAN_S // 2
    length = fft.next_fast_len(math.ceil(1.1 * transient.template.duration_s) + _AFTER_S + 3)
    return second + 1 + _AFTER_S - length, second + 1 + _AFTER_S


def render(transient: Transient, rate: int, noise: NoiseSpectrum) -> Samples:
    """Return a transient's strain, with the optimal SNR that it asks for in `noise`."""
    start_s, stop_s = extent_s(transient)
    span_s = stop_s - start_s
    frequencies = fft.rfftfreq(span_s * rate, 1 / rate)
    psd = np.interp(frequencies, noise.frequencies, noise.psd)
    top_hz = min(PASSBAND * rate, noise.frequencies[-1])
    if isinstance(transient, Signal):
        shape = _signal_spectrum(transient, frequencies, psd, top_hz)
    else:
        shape = _glitch_spectrum(transient, frequencies, noise, top_hz)
    shape *= transient.snr / np.sqrt(4 / span_s * np.sum(np.abs(shape) ** 2 / psd))
    delay = np.exp(-2j * np.pi * frequencies * (transient.time_s - start_s))
    strain = fft.irfft(shape * delay * rate, span_s * rate)
    return Samples(start_s * rate, strain * signal.windows.tukey(len(strain), 1 / span_s))


def _signal_spectrum(
    chirp: Signal, frequencies: FloatArray, psd: FloatArray, top_hz: float
) -> ComplexArray:
    span_s = round(1 / frequencies[1])
    source = chirp.source
    shape = source.spectrum(span_s, top_hz) if source else spectrum(chirp.template, span_s, top_hz)
    shape = np.pad(shape * np.exp(1j * chirp.phase), (0, len(frequencies) - len(shape)))
    if chirp.match < 1:
        bend = _phase_error(frequencies, np.abs(shape) ** 2 / psd) * np.sign(chirp.phase or 1)
        shape *= np.exp(1j * np.sqrt(-2 * np.log(chirp.match)) * bend)
    return shape


def _glitch_spectrum(
    glitch: Glitch, frequencies: FloatArray, noise: NoiseSpectrum, top_hz: float
) -> ComplexArray:
    if fitted := glitch.shape:
        shape = _log_normal(frequencies, fitted.f0, fitted.gbw**-0.5) * np.exp(1j * fitted.phase)
    else:
        rng = np.random.default_rng(glitch.seed)
        # Shapes are drawn as they look in whitened data, which is how glitches are classified.
        shape = GLITCHES[glitch.kind](frequencies, rng) * np.exp(2j * np.pi * rng.random())
        shape *= _colouring(noise, frequencies)
    inside = np.minimum(frequencies - max(noise.frequencies[0], 12), top_hz - frequencies)
    return np.asarray(shape * np.sin(np.pi / 2 * np.clip(inside / 8, 0, 1)) ** 2)


def _colouring(noise: NoiseSpectrum, frequencies: FloatArray) -> ComplexArray:
    """Return the causal filter that gives a white pulse the continuum of the noise."""
    continuum = ndimage.median_filter(np.log(noise.psd) / 2, _CONTINUUM_BINS, mode="nearest")
    log_gain = np.interp(frequencies, noise.frequencies, continuum)
    mirrored = np.concatenate([log_gain, log_gain[-2:0:-1]])
    return np.asarray(np.exp(signal.hilbert(mirrored).conj()[: len(frequencies)]))


def _phase_error(frequencies: FloatArray, power: FloatArray) -> FloatArray:
    """Return a smooth curve of unit variance that no shift in time or phase can take up."""
    weights = power / power.sum()
    curve = np.cos(2 * np.pi * np.cumsum(weights))
    curve -= np.polyval(np.polyfit(frequencies, curve, 1, w=np.sqrt(weights)), frequencies)
    return np.asarray(curve / np.sqrt(weights @ curve**2))


def add_to(data: Samples, rendered: Iterable[Samples]) -> None:
    """Add to `data`, in place, the parts of some transients that fall within it."""
    for strain in rendered:
        start, stop = max(data.start, strain.start), min(data.stop, strain.stop)
        if start < stop:
            part = strain.data[start - strain.start : stop - strain.start]
            data.data[start - data.start : stop - data.start] += part


def random_glitch(time_s: float, least_snr: float, rng: np.random.Generator) -> Glitch:
    """Draw a glitch: every kind equally often, with a long-tailed SNR."""
    snr = min(least_snr * (1 + rng.pareto(_SNR_TAIL)), _MAX_GLITCH_SNR)
    return Glitch(time_s, snr, str(rng.choice(list(GLITCHES))), int(rng.integers(2**31)))


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(low * (high / low) ** rng.random())


def _gaussian(distance: FloatArray) -> ComplexArray:
    return np.asarray(np.exp(-0.5 * distance**2), np.complex128)


def _log_normal(frequencies: FloatArray, centre_hz: float, width: float) -> ComplexArray:
    distance = np.log(np.maximum(frequencies, 1e-3) / centre_hz) / width
    return _gaussian(distance)


def _burst(frequencies: FloatArray, rng: np.random.Generator) -> ComplexArray:
    return _gaussian(2 * np.pi * frequencies * log_uniform(rng, 1e-4, 1e-3))


def _blip(frequencies: FloatArray, rng: np.random.Generator) -> ComplexArray:
    return _log_normal(frequencies, log_uniform(rng, 60, 300), rng.uniform(0.5, 1.0))


def _tomte(frequencies: FloatArray, rng: np.random.Generator) -> ComplexArray:
    return _log_normal(frequencies, log_uniform(rng, 28, 55), rng.uniform(0.35, 0.6))


def _sine_gaussian(frequencies: FloatArray, rng: np.random.Generator) -> ComplexArray:
    centre_hz, quality = log_uniform(rng, 40, 400), log_uniform(rng, 3, 40)
    return _gaussian(quality * (frequencies / centre_hz - 1) / np.sqrt(2))


def _scattering(frequencies: FloatArray, rng: np.random.Generator) -> ComplexArray:
    """An arch: light scattered from a swinging surface, Doppler-shifted by its speed."""
    top_hz, length_s = rng.uniform(22, 50), rng.uniform(1, 3)
    times = fft.fftfreq(2 * (len(frequencies) - 1), frequencies[1])
    angle = np.pi * np.clip(times / length_s, -0.5, 0.5)
    arch = np.cos(angle) ** 2 * np.cos(2 * top_hz * length_s * np.sin(angle))
    return np.asarray(fft.rfft(arch))


GLITCHES: dict[str, Callable[[FloatArray, np.random.Generator], ComplexArray]] = {
    "burst": _burst,
    "blip": _blip,
    "tomte": _tomte,
    "sine_gaussian": _sine_gaussian,
    "scattering": _scattering,
}
