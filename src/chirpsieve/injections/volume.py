"""The sensitive volume: the sum of the volumes that the found injections stand for."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from chirpsieve.injections.cosmology import volume_gpc3
from chirpsieve.injections.recovery import Outcome
from chirpsieve.injections.source import Injection
from chirpsieve.stream.gpstime import format_duration
from chirpsieve.support.arrays import FloatArray

YEAR_S = 365.25 * 86400
PERIODS_S = 60, 600, 3600, 86400, 7 * 86400, 30 * 86400, YEAR_S, 100 * YEAR_S

VOLUME_HEADINGS = "false alarms", "found", "volume (Gpc^3)", "distance (Mpc)", "VT (Gpc^3 yr)"

_IN_SHELL = 8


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

    Unless they all say, a few neighbours in distance share the volume of their shell. Files often
    reach farther for heavier sources, so that is done in groups of like chirp mass.
    """
    if all(each.volume_gpc3 > 0 for each in injections):
        return np.array([each.volume_gpc3 for each in injections])
    weights, count = np.zeros(len(injections)), len(injections)
    within = volume_gpc3([each.distance for each in injections])
    by_mass = np.argsort([each.chirp_mass for each in injections], kind="stable")
    for group in np.array_split(by_mass, max(math.isqrt(count // (2 * _IN_SHELL)), 1)):
        edges = np.unique(np.sort(within[group])[::-_IN_SHELL])
        shells = np.searchsorted(edges, within[group])
        shares = np.diff(edges, prepend=0) / np.bincount(shells)
        weights[group] = shares[shells] * len(group) / count
    return weights
