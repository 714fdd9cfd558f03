"""The vetoes as odds, so that they lower a candidate's rank and never forbid it."""

import math
from typing import NamedTuple

import numpy as np

from chirpsieve.constants import Gating, VetoOdds
from chirpsieve.records.candidates import SingleTrigger
from chirpsieve.records.events import Event
from chirpsieve.search.gating import REMNANT
from chirpsieve.support.arrays import FloatArray


class Learnt(NamedTuple):
    """The numbers that are learnt, so that others can be tried. `VetoOdds` explains them."""

    rival_weight: float = VetoOdds.RIVAL_WEIGHT
    even: float = VetoOdds.EVEN
    even_slope: float = VetoOdds.EVEN_SLOPE
    unmodelled: float = VetoOdds.UNMODELLED
    misfit_weight: float = VetoOdds.MISFIT_WEIGHT
    vetoed: float = VetoOdds.VETOED


LEARNT = Learnt()


def log_glitch_odds(
    trigger: SingleTrigger | Event, chirp_mass: float, learnt: Learnt = LEARNT
) -> float:
    """Return the log of how much more often a glitch than a signal has a trigger's statistics.

    >>> def odds(rival_ratio=0.6, chi2_complex=38, xi2=1, verdict="accepted"):
    ...     stats = dict(rival_ratio=rival_ratio, chi2_complex=chi2_complex, bins=20, xi2=xi2)
    ...     return round(log_glitch_odds(SingleTrigger(0, 10.0, 0.0, stats, verdict), 30))
    >>> odds(), odds(rival_ratio=0.98), odds(xi2=2.5), odds(1.1, 70, 1, "vetoed")
    (-8, 1, 2, 8)
    """
    snr, stats = trigger.snr, trigger.stats
    # The likelihood ratio of two fits is exp of half the difference of their SNRs squared.
    log_ratio = snr**2 * (stats["rival_ratio"] ** 2 - 1) / 2
    fitted = learnt.rival_weight * log_ratio + learnt.even
    fitted += learnt.even_slope * math.log(chirp_mass / 30)
    weighed = VetoOdds.PLAIN_WEIGHT * log_ratio, fitted
    rival = np.interp(math.log(chirp_mass), np.log(VetoOdds.LEARNT_FROM), weighed)
    unmodelled = learnt.unmodelled - 3 * math.log(snr / 8)  # a loud one seldom hides
    # Both tests measure what the template leaves, so only the worse counts.
    degrees = 2 * stats["bins"] - 2
    misfit = np.maximum(
        log_misfit(stats["chi2_complex"] / degrees, degrees, VetoOdds.MISMATCH * snr**2 / degrees),
        log_misfit(stats["xi2"], VetoOdds.XI2_DEGREES, VetoOdds.XI2_MISMATCH * snr**2),
    )
    odds = float(np.logaddexp(rival, unmodelled) + learnt.misfit_weight * misfit)
    if trigger.cleaned > Gating.REMNANT or REMNANT in trigger.vetoed_by:
        # A fit has taken away all that would tell, and a signal seldom falls on a glitch.
        odds = max(odds, VetoOdds.ON_A_GLITCH)
    if trigger.verdict == "vetoed":
        return min(odds + learnt.vetoed, VetoOdds.WORST)
    return min(odds, VetoOdds.WORST_ACCEPTED)


def log_misfit(reduced: FloatArray | float, degrees: float, added: float = 0) -> FloatArray:
    """Return the log of how much likelier a reduced chi-squared is with its scale fitted.

    A mismatch has `added` to its mean. That differs from signal to signal by as much again, which
    leaves fewer effective degrees of freedom.
    """
    excess = np.maximum(reduced / (1 + added), 1)
    effective = 2 * (1 + added) ** 2 / (2 / degrees + added**2)
    return np.asarray(effective / 2 * (excess - 1 - np.log(excess)))
