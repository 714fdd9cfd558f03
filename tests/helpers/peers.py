"""The field's tests that chirpsieve does not enforce, on one of its triggers."""

from types import SimpleNamespace

import numpy as np
from scipy import fft

from chirpsieve import veto_statistics
from chirpsieve.vetoes.statistics import bin_starts

TILES = "20-15,20-30,20-45,20-60,20-75,20-90,20-105,20-120"  # Q and offset, as PyCBC ran in O3
BANDS = (16, 32), (24, 48), (32, 64), (48, 96), (64, 128), (128, 256), (256, 450)


def pycbc_tests(measured, whitener):
    """Return PyCBC's sine-Gaussian chi-squared, and its SNR reweighted by that and by Allen's."""
    from pycbc.events.ranking import newsnr_sgveto
    from pycbc.pnutils import get_freq

    t = measured.template
    peak_hz = get_freq("fSEOBNRv2Peak", t.mass1, t.mass2, t.spin1z, t.spin2z)
    bins = max(int(0.72 * peak_hz**0.7), 3)
    stats = veto_statistics(measured.correlation, measured.power, bins)
    misfit = sine_gaussian_chi2(measured, whitener, bins) if t.mass1 + t.mass2 > 30 else 1.0
    return misfit, float(
        newsnr_sgveto(measured.snr, stats.chi2_complex / (2 * stats.bins - 2), misfit)
    )


def sine_gaussian_chi2(measured, whitener, bins):
    from pycbc.types import FrequencySeries
    from pycbc.vetoes.sgchisq import SingleDetSGChisq

    size = 4 * measured.rate
    data = measured.data.cut(measured.index - size // 2, measured.index + size // 2).data
    gain = whitener.response(size) / np.abs(whitener.response(size)).max()
    overwhitened = FrequencySeries((fft.rfft(data) * gain.conj() / 2).astype(np.complex64), 0.25)
    psd = 2 / measured.rate / np.maximum(np.abs(gain) ** 2, 1e-12)
    template = FrequencySeries(np.zeros(len(gain), np.complex64), 0.25, epoch=0)
    template.params = SimpleNamespace(template_hash=0)
    template.f_lower = measured.template.f_low
    edges = [*(4 * measured.frequencies[bin_starts(measured.power, bins)]), len(gain)]

    test = SingleDetSGChisq(None)
    test.do, test.snr_threshold, test.params = True, 0, {0: TILES}
    test.cached_chisq_bins = lambda *_: edges
    noise = FrequencySeries(psd.astype(np.float32), 0.25)
    at = [size // 2 + measured.fraction]
    return float(test.values(overwhitened, template, noise, [measured.snr], 1, [1], [1], at)[0])


def excess_power(measured):
    """Return the most energy beyond 3 sigma that the template leaves in an octave, over SNR^2."""
    data, rate = measured.data, measured.rate
    middle = (measured.moment.start + measured.moment.stop) // 2 - data.start
    rest = data.data - measured.snr * measured.waveform.data
    rest = rest[max(middle - 3 * rate // 2, 0) : middle + rate // 2]
    energy, frequencies = (
        2 * np.abs(fft.rfft(rest)) ** 2 / len(rest),
        fft.rfftfreq(len(rest), 1 / rate),
    )
    parts = [energy[(frequencies >= low) & (frequencies < high)] for low, high in BANDS]
    return float(max(p.sum() - 2 * len(p) - 6 * np.sqrt(len(p)) for p in parts) / measured.snr**2)
