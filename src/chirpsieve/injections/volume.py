"""The sensitive volume: the sum of the volumes that the found injections stand for."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from chirpsieve.injections.recovery import Outcome
from chirpsieve.injections.source import Injection
from chirpsieve.stream.gpstime import format_duration
from chirpsieve.support.arrays import FloatArray
from chirpsieve.support.cosmology import redshift_at, volume_gpc3

YEAR_S = 365.25 * 86400
PERIODS_S = 60, 600, 3600, 86400, 7 * 86400, 30 * 86400, YEAR_S, 100 * YEAR_S

VOLUME_HEADINGS = "false alarms", "found", "volume (Gpc^3)", "distance (Mpc)", "VT (Gpc^3 yr)"

_CLEAR = 1e-3  # the chance of a trend that is none
_LEAST_FOR_TREND = 8  # injections
_STEEPEST = 1.5  # a chirp distance has the power 5/6
_BLUR = 1e-3  # in a logarithm: equal values have no entropy, and cosmologies differ by this much


@dataclass(frozen=True)
class Volume:
    """`distance_mpc` is the radius of a sphere with that volume."""

    far_hz: float
    volume_gpc3: float
    volume_error_gpc3: float
    distance_mpc: float
    vt_gpc3_yr: float
    found: int
    injected: int


def volume_cells(own: Volume) -> tuple[str, ...]:
    return (
        f"1 in {format_duration(1 / own.far_hz)}",
        f"{own.found}/{own.injected}",
        f"{own.volume_gpc3:.3g} +- {own.volume_error_gpc3:.2g}",
        f"{own.distance_mpc:.0f}",
        f"{own.vt_gpc3_yr:.3g}",
    )


def sensitive_volume(
    outcomes: Sequence[Outcome], weights: FloatArray, far_hz: float, searched_s: float
) -> Volume:
    """Return the mean volume in the time that was searched. The error is the Monte Carlo's."""
    searched = np.array([bool(each.optimal_snrs) for each in outcomes])
    found = np.array([each.far_hz <= far_hz for each in outcomes]) & searched
    # Each injection is an estimate by itself, and those outside the searched time say nothing.
    estimates = (len(outcomes) * weights * found)[searched]
    volume, count = float(estimates.mean()), len(estimates)
    # With none found or none missed there is no scatter, and yet one more might have differed.
    error = math.hypot(
        estimates.std() / math.sqrt(count), np.median(weights) * len(outcomes) / count
    )
    radius_mpc = 1e3 * (3 * volume / 4 / math.pi) ** (1 / 3)
    return Volume(
        far_hz, volume, error, radius_mpc, volume * searched_s / YEAR_S, int(found.sum()), count
    )


def weights_gpc3(injections: Sequence[Injection]) -> FloatArray:
    """Return the volumes that injections stand for, however their distances were drawn.

    Unless they all say, each has the shell that reaches halfway to its neighbours in distance.
    Files often reach farther for heavier sources, so that trend is divided out first.
    """
    if all(each.volume_gpc3 > 0 for each in injections):
        return np.array([each.volume_gpc3 for each in injections])
    distances, scales = np.array([each.distance for each in injections]), _mass_trend(injections)
    steps, places, counts = np.unique(
        (distances / scales).astype("f4"), return_inverse=True, return_counts=True
    )
    edges = np.r_[1e-9 * steps[0], (steps[1:] + steps[:-1]) / 2, steps[-1]]
    inner, outer = (volume_gpc3(edges[places + side] * scales) for side in (0, 1))
    return np.asarray((outer - inner) / counts[places])


def _mass_trend(injections: Sequence[Injection]) -> FloatArray:
    """Return the power of the chirp mass that the distances follow, if they clearly follow one.

    A file's masses were drawn either as they are, or in the source frame and then redshifted. In
    the right frame they are independent of what the trend leaves of the distances, and the sum of
    two entropies is least when they are independent.
    """
    masses, distances = np.log([(each.chirp_mass, each.distance) for each in injections]).T
    if len(masses) < _LEAST_FOR_TREND:
        return np.ones(len(masses))
    blur = np.random.default_rng(0).normal(0, _BLUR, (2, len(masses)))
    trends = {}
    for own in (masses, masses - np.log1p(redshift_at(np.exp(distances)))):
        fit = stats.linregress(own + blur[0], distances)
        trend = own * np.clip(fit.slope, 0, _STEEPEST) * (fit.pvalue < _CLEAR)
        entropies = stats.differential_entropy(np.add([own, distances - trend], blur), axis=1)
        trends[entropies.sum()] = trend
    return np.asarray(np.exp(trends[min(trends)]))
