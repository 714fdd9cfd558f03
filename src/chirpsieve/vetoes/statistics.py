"""The signal-based vetoes of Babak et al., Phys. Rev. D 72, 022002 (2005), on plain arrays.

A trigger is described by two arrays over frequency: `power`, the share phi_k of the template's
SNR squared in each frequency sample, and `correlation`, the part c_k of the complex SNR that
the data put there.
"""

from dataclasses import dataclass

import numpy as np

from chirpsieve.errors import InputError
from chirpsieve.support.arrays import ComplexArray, FloatArray, IntArray

STATISTICS = (
    "chi2",
    "chi2_complex",
    "r2_hat",
    "d",
    "d_hat",
    "d_percentile",
    "d_star",
    "kuiper",
    "d_hat_r2_hat",
)
_D_STAR_MARGIN = 0.001
_POWER_ERROR = 1.001e-5  # as in np.isclose


@dataclass(frozen=True)
class Statistics:
    """Every statistic of one trigger. `bins` is the number used, which the band can limit."""

    bins: int
    chi2: float
    chi2_complex: float
    r2_hat: float
    d: float
    d_hat: float
    d_percentile: float
    d_star: float
    kuiper: float
    d_hat_r2_hat: float


def bin_starts(power: FloatArray, bins: int) -> IntArray:
    """Return the first sample of each of at most `bins` bins of nearly equal power.

    >>> bin_starts(np.array([0.1, 0.1, 0.3, 0.5]), bins=2)
    array([0, 3])
    """
    centres = np.cumsum(power) - power / 2
    starts = np.unique(np.searchsorted(centres, np.arange(bins) / bins))
    starts = starts[starts < len(power)]
    return np.concatenate([[0], starts[np.add.reduceat(power, starts) > 0][1:]])


def chi2(bin_snr: FloatArray | ComplexArray, bin_power: FloatArray) -> float:
    """Return the misfit between each bin's SNR and its expected share.

    Real SNRs give the paper's statistic, and complex ones that of Allen (2005).

    >>> chi2(np.array([5.0, 5.0]), np.array([0.5, 0.5]))
    0.0
    >>> chi2(np.array([9.0, 1.0]), np.array([0.5, 0.5]))
    64.0
    """
    expected = bin_power * bin_snr.sum()
    return float(np.sum(np.abs(bin_snr - expected) ** 2 / bin_power))


def bridge(snr_parts: FloatArray, power: FloatArray) -> FloatArray:
    """Return Y_i, how far the cumulative SNR runs ahead of its expectation.

    >>> bridge(np.array([4.0, 4.0, 0.0, 0.0]), np.full(4, 0.25))
    array([2., 4., 2.])
    """
    return np.cumsum(snr_parts - power * snr_parts.sum())[:-1]


def trimmed_maximum(values: FloatArray, percentile: float) -> float:
    """Return the largest value that is left once the largest `percentile` per cent are gone.

    >>> trimmed_maximum(np.arange(1.0, 101.0), percentile=3)
    97.0
    """
    rank = len(values) - 1 - int(len(values) * percentile / 100)
    return float(np.partition(values, rank)[rank])


def standardised_maximum(distance: FloatArray, psi: FloatArray) -> float:
    """Return the largest distance in units of its standard deviation (Anderson and Darling).

    >>> round(standardised_maximum(np.array([0.6, 0.8]), psi=np.array([0.1, 0.5])), 6)
    2.0
    """
    inner = (psi > _D_STAR_MARGIN) & (psi < 1 - _D_STAR_MARGIN)
    return float(np.max(distance[inner] / np.sqrt(psi[inner] * (1 - psi[inner])), initial=0))


def reweighted_snr(snr: float, chi2_complex: float, bins: int) -> float:
    """Return the SNR, lowered where the reduced chi-squared is above one.

    Examples
    --------
    >>> from chirpsieve import reweighted_snr
    >>> reweighted_snr(10.0, chi2_complex=38.0, bins=20)
    10.0
    >>> round(reweighted_snr(10.0, chi2_complex=152.0, bins=20), 2)
    5.6
    """
    reduced = chi2_complex / (2 * bins - 2) if bins > 1 else 0.0
    return snr if reduced <= 1 else float(snr * ((1 + reduced**3) / 2) ** (-1 / 6))


def veto_statistics(
    correlation: ComplexArray, power: FloatArray, bins: int = 20, percentile: float = 3.0
) -> Statistics:
    """Return every statistic of a trigger.

    Parameters
    ----------
    correlation
        c_k, which sums to the complex SNR.
    power
        phi_k, which sums to one.
    bins
        The number of frequency bins for the chi-squared statistics.
    percentile
        The share of the distances, in per cent, that `d_percentile` ignores.

    Examples
    --------
    A signal spreads its SNR of 10 as the template does. A glitch has it all in half the band:

    >>> import numpy as np
    >>> from chirpsieve import veto_statistics
    >>> power = np.full(400, 1 / 400)
    >>> noise = np.sqrt(power) * ([1, 1j] @ np.random.default_rng(0).normal(size=(2, 400)))
    >>> signal = veto_statistics(10 * power + noise, power)
    >>> glitch = veto_statistics(20 * power * (np.arange(400) < 200) + noise, power)
    >>> round(signal.d_hat_r2_hat, 1), round(glitch.d_hat_r2_hat, 1)
    (0.5, 19.7)
    """
    if len(power) < 2 or len(power) != len(correlation):
        raise InputError("correlation and power must have the same length, of at least two")
    if not abs(power.sum() - 1) <= _POWER_ERROR:
        raise InputError(f"power must sum to one, not {power.sum():g}")
    z = correlation.sum()
    snr = float(abs(z))
    if not snr > 0:
        raise InputError("the statistics are undefined when the SNR is zero")
    aligned = correlation * (z.conjugate() / snr)

    starts = bin_starts(power, bins)
    bin_snr, bin_power = np.add.reduceat(aligned, starts), np.add.reduceat(power, starts)
    misfit = chi2(bin_snr.real, bin_power)
    r2_hat = len(starts) * misfit / snr**2

    excess = bridge(aligned.real, power)
    distance = np.abs(excess)
    d = float(distance.max())
    return Statistics(
        bins=len(starts),
        chi2=misfit,
        chi2_complex=chi2(bin_snr, bin_power),
        r2_hat=r2_hat,
        d=d,
        d_hat=d / snr,
        d_percentile=trimmed_maximum(distance, percentile) / snr,
        d_star=standardised_maximum(distance, np.cumsum(power)[:-1]) / snr,
        kuiper=float(np.ptp(excess)) / snr,
        d_hat_r2_hat=d / snr * r2_hat,
    )
