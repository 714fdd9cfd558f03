"""The exact matched filter, in double precision, for one nominee at a time.

It is the filter of Allen et al., arXiv:gr-qc/0509116, on data that are already whitened.
"""

import math
from functools import lru_cache
from operator import attrgetter
from threading import Lock

import numpy as np
from cachetools import LRUCache, cached

from chirpsieve.conditioning.conditioner import WhiteBlock
from chirpsieve.conditioning.history import History, Quality, are_valid
from chirpsieve.constants import Early, JointFit, Refinement, Scan
from chirpsieve.scan.nominees import Nominee
from chirpsieve.search.trigger import Measurement
from chirpsieve.stream.pieces import Samples
from chirpsieve.support import fft
from chirpsieve.support.arrays import ComplexArray, FloatArray
from chirpsieve.support.jit import kernel
from chirpsieve.templates.coarse import CELL_S
from chirpsieve.templates.interpolation import quick_spectrum
from chirpsieve.templates.tiles import LEAD_S, LOOK_AHEAD_S, TAIL_S
from chirpsieve.templates.waveforms import Template

_RING_S = 2  # room for the whitener's ringing, so that it does not wrap into the window
_GRID_S = 1 / 4096
_KEPT_BYTES = 2**25
_TURNS = 128  # exponentials in a table, from which all follow by one product

# Glitches ring the same short templates again and again, and hundreds of those fit.
_cached_spectrum = cached(LRUCache(_KEPT_BYTES, attrgetter("nbytes")), lock=Lock())(quick_spectrum)


def window_s(duration_s: float) -> int:
    """Return the length of data that a template is judged on."""
    return _round_up(duration_s + LEAD_S + LOOK_AHEAD_S)


def whitened(template: Template, latest: WhiteBlock) -> tuple[ComplexArray, int]:
    """Return the spectrum of a template at 1 Mpc as it is in white data, and its span in seconds.

    It is scaled like a real FFT of those data, and may end below the Nyquist frequency.
    """
    rate, f_high = latest.whitener.rate, latest.whitener.f_high
    span_s = _round_up(window_s(template.duration_s) + _RING_S)
    waveform = _cached_spectrum(template, span_s, min(f_high, 1.5 * template.f_final))
    response = latest.whitener.response(span_s * rate)[: len(waveform)]
    return np.asarray(waveform * response * (rate * latest.scale)), span_s


def loudest_among(indices: range, template: Template, history: History, latest: WhiteBlock) -> int:
    """Return the index at which a template's SNR is largest, among some within a second."""
    rate, (white, span_s) = latest.whitener.rate, whitened(template, latest)
    start = indices.start + round(TAIL_S * rate) - window_s(template.duration_s) * rate
    data = history.data(start, indices.stop + round(TAIL_S * rate)).astype(np.float32)
    products = fft.rfft(data, span_s * rate)[: len(white)] * white.astype(np.complex64).conj()
    series = fft.ifft(products, span_s * rate)
    return indices[int(np.argmax(np.abs(series[indices.start - start : indices.stop - start])))]


def measure(
    nominee: Nominee,
    template: Template,
    history: History,
    latest: WhiteBlock,
    threshold: float,
    ahead: bool = False,
) -> Measurement | None:
    """Return the measurement at the peak near a nominee, if that reaches `threshold`.

    The peak is found with the whole whitened template. Then the template is moved there, cut
    to the valid data, and measured again, so that the statistics' laws are exact. With
    `ahead`, it may reach far beyond the end of the data, and is cut there too.
    """
    rate, length_s = latest.whitener.rate, window_s(template.duration_s)
    white, span_s = whitened(template, latest)
    length, size = length_s * rate, span_s * rate
    full_snr = math.sqrt(2 * np.vdot(white, white).real / size)

    # Find the peak of the complex SNR z. By Parseval's theorem, it is a sum over frequencies.
    cell, look_ahead = round(CELL_S * rate), round(LOOK_AHEAD_S * rate)
    stop = ((nominee.index + look_ahead) // cell + 1) * cell
    stop, future = (stop, Quality.MISSING) if ahead else (min(stop, history.stop), Quality.VALID)
    products = fft.rfft(history.data(stop - length, stop), size)[: len(white)] * white.conj()
    lag_s, z = _peak(products, span_s, (nominee.index - stop + length) / rate)
    whole = are_valid(history.quality(stop - length, stop, future)).all()
    if whole and 2 * abs(z) / (size * full_snr) < threshold - Refinement.CUT_MARGIN:
        return None

    # Move the template to that time and phase, and cut it to the valid data.
    offset = round(lag_s * rate)
    index, fraction = stop - length + offset, lag_s * rate - offset
    stop = index + round(TAIL_S * rate)
    start = stop - length
    data, quality = history.data(start, stop), history.quality(start, stop, future)
    turn = np.exp(1j * np.angle(z))
    moved = _turned(white, turn, -2 * np.pi * (index - start + fraction) / size, size // 2 + 1)
    series = fft.irfft(moved)[:length]
    cut = np.where(are_valid(quality), series, 0)
    coverage = float(cut @ cut / (series @ series))
    if coverage < (Early.LONG_COVERAGE if ahead else Scan.MIN_COVERAGE):
        return None

    # Filter again, and keep each frequency's part of z and of the template's power for the vetoes.
    band = slice(math.ceil(template.f_low * length_s), len(white) * length_s // span_s)
    spectra = fft.rfft([data, cut])[:, band]  # two cost little more than one
    correlation, power, energy = _parts(spectra, turn * math.sqrt(2 / length))
    z = correlation.sum()
    if not abs(z) >= threshold:
        return None
    cleaned = float(np.sum(cut[quality >= Quality.CLEANED] ** 2) / (cut @ cut))
    return Measurement(
        row=nominee.row,
        template=template,
        rate=rate,
        index=index,
        fraction=fraction,
        snr=float(abs(z)),
        phase=float(np.angle(z)),
        snr_at_1_mpc=math.sqrt(2 * energy / length),
        coverage=coverage,
        gated=bool((quality == Quality.GATED).any()),
        frequencies=np.arange(band.start, band.stop) / length_s,
        power=power,
        correlation=correlation,
        data=Samples(start, data),
        waveform=Samples(start, cut / np.linalg.norm(cut)),
        cleaned=cleaned if cleaned > JointFit.NOTED_SHARE else 0.0,
    )


def _round_up(seconds: float) -> int:
    """Round up to one of four lengths in each octave, so that few FFT plans serve a bank."""
    step = 2 ** max(math.floor(math.log2(seconds)) - 2, 0)
    return int(math.ceil(seconds / step) * step)


@kernel
def _turned(spectrum: ComplexArray, turn: complex, step: float, count: int) -> ComplexArray:
    """Return so many values of a spectrum, each times the `turn` and exp(i k step)."""
    result, steps = np.zeros(count, np.complex128), np.exp(1j * step * np.arange(_TURNS))
    for first in range(0, len(spectrum), _TURNS):
        common = turn * np.exp(1j * step * first)
        for k, value in enumerate(spectrum[first : first + _TURNS]):
            result[first + k] = value * (common * steps[k])
    return result


@kernel
def _parts(spectra: ComplexArray, factor: complex) -> tuple[ComplexArray, FloatArray, float]:
    """Return each frequency's part of z and of the power, and the energy of the second spectrum."""
    data, template = spectra[0], spectra[1]
    power = template.real**2 + template.imag**2
    energy = power.sum()
    return data * np.conj(template) * (factor / math.sqrt(energy)), power / energy, energy


def _peak(products: ComplexArray, span_s: int, near_s: float) -> tuple[float, complex]:
    """Return the time and value of the largest |z| within reach of `near_s`."""
    # Over a few milliseconds, frequencies within one hertz turn together.
    (delays, turns), terms = _delay_grid(), _per_hertz(products, span_s, near_s)[0]
    delay = float(delays[np.argmax(np.abs(turns[:, : len(terms)] @ terms))])
    for _ in range(3):  # Newton's method on |z|^2
        z, slope, curve = map(complex, _per_hertz(products, span_s, near_s + delay).sum(axis=1))
        bend = abs(slope) ** 2 + (z.conjugate() * curve).real
        step = -(z.conjugate() * slope).real / bend if bend < 0 else 0.0
        if abs(step) > 2 * _GRID_S or abs(step) < 1e-9:
            break
        delay += step
    return near_s + delay, z


@kernel
def _per_hertz(products: ComplexArray, span_s: int, time_s: float) -> ComplexArray:
    """Return what each hertz adds to z at a time, and to its first two derivatives.

    Each frequency is a whole number of hertz and a fraction, and the exponentials factorise.
    """
    parts = 2 * np.pi * np.arange(span_s) / span_s
    turns, turn, step = np.exp(1j * parts * time_s), 1 + 0j, np.exp(2j * np.pi * time_s)
    terms = np.empty((3, math.ceil(len(products) / span_s)), np.complex128)
    for hertz in range(terms.shape[1]):
        flat = once = twice = 0j
        for part, product in enumerate(products[hertz * span_s : (hertz + 1) * span_s]):
            term, omega = product * turns[part], 2 * np.pi * hertz + parts[part]
            flat, once, twice = flat + term, once + term * omega, twice + term * omega**2
        terms[:, hertz] = flat * turn, 1j * once * turn, -twice * turn
        turn *= step
    return terms


@lru_cache(maxsize=1)
def _delay_grid() -> tuple[FloatArray, ComplexArray]:
    reach = round(Refinement.REACH_S / _GRID_S)
    delays = np.arange(-reach, reach + 1, dtype=float) * _GRID_S
    return delays, np.exp(2j * np.pi * np.outer(delays, np.arange(1024) + 0.5))
