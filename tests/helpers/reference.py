"""The statistics written out literally, in plain Python floats, to check the fast ones."""

import cmath
import math
from itertools import accumulate

import numpy as np


def statistics(correlation, power, bins=20, percentile=3.0):
    c, phi = [complex(v) for v in correlation], [float(v) for v in power]
    z = sum(c)
    snr = abs(z)
    y = [(value * cmath.exp(-1j * cmath.phase(z))).real for value in c]
    psi, q = list(accumulate(phi)), list(accumulate(y))
    excess = [q[i] - psi[i] * snr for i in range(len(phi) - 1)]

    members = {}
    for k in range(len(phi)):
        members.setdefault(min(math.floor((psi[k] - phi[k] / 2) * bins), bins - 1), []).append(k)
    chi2 = chi2_complex = 0.0
    for ks in members.values():
        p = math.fsum(phi[k] for k in ks)
        chi2 += (math.fsum(y[k] for k in ks) - p * snr) ** 2 / p
        chi2_complex += abs(sum(c[k] for k in ks) - p * z) ** 2 / p

    distances = sorted(abs(value) for value in excess)
    kept = distances[: len(distances) - math.floor(len(distances) * percentile / 100)]
    r2_hat = len(members) * chi2 / snr**2
    return {
        "bins": len(members),
        "chi2": chi2,
        "chi2_complex": chi2_complex,
        "r2_hat": r2_hat,
        "d": distances[-1],
        "d_hat": distances[-1] / snr,
        "d_percentile": kept[-1] / snr,
        "d_star": max(
            abs(value / snr) / math.sqrt(psi[i] * (1 - psi[i]))
            for i, value in enumerate(excess)
            if 0.001 < psi[i] < 0.999
        ),
        "kuiper": (max(excess) - min(excess)) / snr,
        "d_hat_r2_hat": distances[-1] / snr * r2_hat,
    }


def pycbc_match(signal, template, noise):
    """Return PyCBC's match of two templates, at full resolution, in the search's band."""
    from pycbc.filter import match
    from pycbc.types import FrequencySeries
    from pycbc.waveform import get_fd_waveform

    step = 1 / 2 ** np.ceil(np.log2(signal.duration_s + 4))
    frequencies = np.arange(int(2048 / step) + 1) * step
    waveforms = []
    for each in (signal, template):
        names = ("mass1", "mass2", "spin1z", "spin2z", "approximant")
        parameters = {name: getattr(each, name) for name in names}
        waveforms.append(
            get_fd_waveform(**parameters, f_lower=each.f_low, delta_f=step, f_final=1024)[0]
        )
        waveforms[-1].resize(len(frequencies))
    psd = FrequencySeries(np.interp(frequencies, noise.frequencies, noise.psd), step)
    return match(*waveforms, psd, signal.f_low, 901, subsample_interpolation=True)[0]
