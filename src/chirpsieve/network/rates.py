"""From a rank to a false-alarm rate."""

from typing import NamedTuple

import numpy as np

from chirpsieve.constants import Publishing
from chirpsieve.network.background import rank_bins
from chirpsieve.network.ranking import Ranking
from chirpsieve.support.arrays import FloatArray

DUST = 1e-6  # of a slide: what rounding leaves when some are taken back


class FalseAlarms(NamedTuple):
    far_hz: float
    far_is_limit: bool
    background_s: float


def far_curve_hz(rates_hz: FloatArray, background_s: float) -> FloatArray:
    """Return the false-alarm rate in each bin of rank, from how often noise falls in each.

    It is (1 + the slides that rank as high) / their time, as in Usman et al., arXiv:1508.02357,
    equations 17 and 18.

    >>> far_curve_hz(np.array([0.2, 0.0, 0.01, 0.0]), background_s=100).round(3)
    array([0.22, 0.02, 0.02, 0.01])
    """
    return np.cumsum(rates_hz[::-1])[::-1] + 1 / background_s


def false_alarms(
    ranking: Ranking, others_hz: FloatArray, own_hz: FloatArray, background_s: float
) -> FalseAlarms:
    """Return what a background says of a candidate.

    Parameters
    ----------
    others_hz : (RANKS,)
        How often the other anchors' slides have each rank.
    own_hz : (RANKS,)
        The same for the candidate's own.
    """
    place = rank_bins(ranking.rank)
    far_hz = float(far_curve_hz(others_hz + own_hz, background_s)[place])
    # A candidate's own slides are no noise that it has to beat. But as far as they rank as
    # high, the other detectors say nothing, and the slides add nothing to the background.
    # Without that, the first glitch of its kind would claim a rate that nothing has shown.
    is_plausible = ranking.rank - ranking.log_volume >= Publishing.PLAUSIBLE
    is_limit = bool(others_hz[place:].sum() * background_s < DUST and is_plausible)
    return FalseAlarms(far_hz, is_limit, 1 / far_hz if is_limit else background_s)
