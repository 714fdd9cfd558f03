"""p_astro, from the densities of signals and of noise at a rank.

This is the mixture of Farr et al., Phys. Rev. D 91, 023005 (2015). The noise's density is measured
by the slides, and the shape of the signals' by injections. Their rate is inferred from the search,
and is the catalogue's unless there is strong evidence for more.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from chirpsieve.constants import Astro, Rank
from chirpsieve.network.background import RANKS, Livetime, rank_bins
from chirpsieve.network.followup import Coincidence
from chirpsieve.network.ranking import Ranking, log_volume
from chirpsieve.network.rates import DUST
from chirpsieve.support.arrays import FloatArray

_BIN = RANKS[1] - RANKS[0]
_LOG_FACTORS = np.arange(-4 * Astro.RATE_ERROR, math.log(Astro.MOST_ENRICHED), 0.1)


class Odds(NamedTuple):
    """The signals' density over the noise's, at the catalogue's rate of signals."""

    log: float
    usual_rank: float  # as it would be at the usual range

    @classmethod
    def by_rank(cls, ranking: Ranking) -> "Odds":
        """Return those that the rank itself claims."""
        return cls(ranking.rank, ranking.rank - ranking.log_volume)


def signal_density(usual_ranks: FloatArray | float, detectors: int) -> FloatArray:
    """Return the signals in each unit of rank, for one above `Rank.SIGNAL_SNR`."""
    table = Astro.FOLLOWED if detectors > 1 else Astro.ALONE
    return np.asarray(np.exp(np.interp(usual_ranks, Astro.RANKS, np.log(table))))


def unconfirmed_share(found: Coincidence) -> float:
    """Return how many signals like a confirmed one are expected to stay in the background."""
    return Astro.UNCONFIRMED * bool(
        0 < found.slides.peaks[:, 0].max(initial=0) < Astro.QUIET_FOLLOWER
    )


def measured_odds(
    ranking: Ranking, ifos: int, others_hz: FloatArray, signals_hz: FloatArray, background_s: float
) -> Odds:
    """Return the odds of a rank, in a set of so many detectors.

    Parameters
    ----------
    others_hz : (RANKS,)
        How often the other anchors' slides have each rank.
    signals_hz : (RANKS,)
        How much of that is expected to come from signals.
    """
    lowest = Astro.RANKS[0] + ranking.log_volume
    rank, first = max(ranking.rank, lowest), int(rank_bins(lowest))
    density = signal_density(rank - ranking.log_volume, ifos)
    signals = math.log(Rank.SIGNALS_HZ * density) + ranking.log_volume
    seen = np.flatnonzero(others_hz[first:] * background_s > DUST)
    if not len(seen):
        return Odds.by_rank(ranking)

    def falling(rates_hz: FloatArray) -> float:
        """Return the likeliest density that never rises with the rank. It needs no smoothing."""
        fit = optimize.isotonic_regression(rates_hz[first:][: seen[-1] + 1], increasing=False)
        return float(fit.x[min(int(rank_bins(rank)) - first, seen[-1])] / _BIN)

    noise = math.log(max(falling(others_hz - signals_hz), Astro.LEAST_NOISE * falling(others_hz)))
    if (beyond := rank - RANKS[first + seen[-1]] - _BIN) > 0:  # odds rise by e for each unit
        noise = min(noise, -math.log(background_s) - beyond)
    gain = min(signals - noise - rank, Astro.MOST_GAIN)
    return Odds(float(ranking.rank + gain), ranking.rank - ranking.log_volume)


class SignalRate:
    """What a search says of how many signals it has, at each rank.

    That is the catalogue's rate times a factor. Strain that was injected into, or chosen for its
    signals, may lack the quiet ones, so the rank below which they fade is inferred too. Both are
    on a grid, of the shape (LEAST_RANKS, factors).

    >>> rate, doubtful = SignalRate(), Odds(log=-4, usual_rank=-4)
    >>> rate.expose(Livetime("H1", ("H1",), 0, 1000 * 10**9, slides=0))
    >>> round(rate.p_astro(doubtful), 2)
    0.02

    Where there are many sure signals, a doubtful one is likelier too:

    >>> for _ in range(10):
    ...     rate.observe(Odds(log=10, usual_rank=0))
    >>> round(rate.p_astro(doubtful), 2)
    0.93
    """

    def __init__(self) -> None:
        usual = np.exp(-((_LOG_FACTORS / Astro.RATE_ERROR) ** 2) / 2)
        enriched = np.tile(_LOG_FACTORS > 0, (len(Astro.LEAST_RANKS), 1))
        prior = Astro.ENRICHED * enriched / enriched.sum()
        prior[0] += (1 - Astro.ENRICHED) * usual / usual.sum()
        self._log_prior = np.log(prior, where=prior > 0, out=np.full(prior.shape, -np.inf))
        self._log_likelihood = np.zeros(prior.shape)
        self._signals = np.zeros(2)  # above `Rank.SIGNAL_SNR`, while alone and while followed
        ranks = np.arange(Astro.RANKS[0], Astro.RANKS[-1], _BIN)
        densities = np.array([signal_density(ranks, detectors) for detectors in (1, 2)])
        self._shares = np.exp(_log_kept(ranks)) @ densities.T * _BIN  # (LEAST_RANKS, 2)

    def expose(self, livetime: Livetime, sign: int = 1) -> None:
        """Add some searched time, which each of its detectors reports."""
        detectors, volume = len(livetime.searched), math.exp(log_volume(livetime.range_mpc))
        seconds = sign * livetime.seconds / detectors
        self._signals[int(detectors > 1)] += Rank.SIGNALS_HZ * volume * seconds

    def observe(self, odds: Odds) -> None:
        """Add a source."""
        if odds.usual_rank >= Astro.RANKS[0]:
            self._log_likelihood += np.logaddexp(0, _log_odds_on_grid(odds))

    def forget_sources(self) -> None:
        self._log_likelihood[:] = 0

    def p_astro(self, odds: Odds) -> float:
        expected = np.outer(self._shares @ self._signals, np.exp(_LOG_FACTORS))
        posterior = special.softmax(self._log_prior + self._log_likelihood - expected)
        return min(float(np.sum(posterior * special.expit(_log_odds_on_grid(odds)))), 1.0)


def _log_kept(usual_ranks: FloatArray | float) -> FloatArray:
    """Return the log of the share of signals that each of the `LEAST_RANKS` leaves."""
    above = usual_ranks - np.array(Astro.LEAST_RANKS)[:, None]
    return np.asarray(special.log_expit(above / Astro.FADE))


def _log_odds_on_grid(odds: Odds) -> FloatArray:
    return np.asarray(odds.log + _log_kept(odds.usual_rank) + _LOG_FACTORS)
