"""The tests that a dense bank needs besides the paper's: a rival model, and xi-squared."""

import math
from dataclasses import dataclass

from chirpsieve.constants import Rivals
from chirpsieve.support.arrays import ComplexArray, FloatArray
from chirpsieve.support.jit import kernel
from chirpsieve.vetoes.rival import Rival

RIVAL = "rival_ratio"
GLITCH_TESTS = (RIVAL, "xi2_hat")


@dataclass(frozen=True)
class GlitchStatistics:
    rival_snr: float
    rival_ratio: float
    xi2: float
    xi2_hat: float


def rival_ratio(snr: float, rival_snr: float, share: float, gbw: float) -> float:
    """Return how much better a rival explains a trigger. Above one, it is the better cause.

    >>> round(rival_ratio(snr=100, rival_snr=120, share=1, gbw=2), 2)
    1.2

    A rival may be the louder, and yet leave some of the template's SNR unexplained. That is the
    mark of a signal which neither of them fits:

    >>> round(rival_ratio(snr=100, rival_snr=102, share=0.9, gbw=2), 2)
    0.98

    A glitch that merely lies near a signal gives it little of its SNR, and does not count:

    >>> rival_ratio(snr=10, rival_snr=120, share=0.1, gbw=2)
    0.2
    """
    if share <= 0:
        return 0.0
    # There are more narrow rivals than broad ones, so they gain more from the noise.
    handicap = Rivals.HANDICAP * math.log(max(gbw / Rivals.BROAD_GBW, 1))
    ratio = math.sqrt(max(rival_snr**2 - handicap, 0)) / snr
    return min(ratio * math.pow(min(share, 1), Rivals.SHARE_POWER), share / Rivals.LEAST_SHARE)


@kernel
def xi2(correlation: ComplexArray, power: FloatArray, width: int) -> float:
    """Return the misfit between the SNR around its peak and the template's autocorrelation.

    This is the statistic of Messick et al., Phys. Rev. D 95, 042001 (2017), whose mean is one
    for a true signal. A running sum over `width` frequencies is a smooth window in time, so by
    Parseval's theorem no transform is needed.

    >>> import numpy as np
    >>> power = np.full(400, 1 / 400)
    >>> round(xi2(10 * power + 0j, power, width=2), 6)
    0.0
    >>> round(xi2(20 * power * (np.arange(400) < 200) + 0j, power, width=2), 2)
    0.25
    """
    z, misfit, share, found, expected = correlation.sum(), 0j, 0.0, 0.0, 0.0
    for last in range(len(power) + width - 1):
        if last < len(power):
            misfit, share = misfit + correlation[last] - z * power[last], share + power[last]
        if last >= width:
            gone = last - width
            misfit, share = misfit - correlation[gone] + z * power[gone], share - power[gone]
        found += misfit.real**2 + misfit.imag**2
        expected += 2 * share * (1 - share)
    return found / expected


def glitch_statistics(
    correlation: ComplexArray, power: FloatArray, step_hz: float, rival: Rival
) -> GlitchStatistics:
    """Return the tests of a trigger whose frequencies are `step_hz` apart."""
    snr = float(abs(correlation.sum()))
    misfit = xi2(correlation, power, max(round(Rivals.XI2_BAND_HZ / step_hz), 1))
    ratio = rival_ratio(snr, rival.snr, rival.share, rival.gbw)
    return GlitchStatistics(rival.snr, ratio, misfit, (misfit - 1) / snr**2)
