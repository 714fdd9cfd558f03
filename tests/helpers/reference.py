"""The statistics written out literally, in plain Python floats, to check the fast ones."""

import cmath
import math
from itertools import accumulate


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
