"""How likely each statistic is to be so large, for a true signal in Gaussian noise."""

import math
from functools import cache

import numpy as np
from scipy import special

from chirpsieve.support.arrays import FloatArray
from chirpsieve.support.jit import kernel
from chirpsieve.vetoes.statistics import Statistics

# A walk that is only looked at after steps of size s behaves like a continuous one whose
# barrier is further away by this many s: -zeta(1/2) / sqrt(2 pi).
_OVERSHOOT = 0.5826
_MAX_STEPS = 64
_FAR_TAIL = 3.0  # beyond it, one minus the integral is lost to rounding
_NEGLIGIBLE = 40.0  # so is the exponential of minus this


def p_values(stats: Statistics, snr: float, power: FloatArray) -> dict[str, float]:
    """Return the p-value of each statistic that has a known law.

    Examples
    --------
    >>> import numpy as np
    >>> from chirpsieve import p_values, veto_statistics
    >>> power = np.full(400, 1 / 400)
    >>> noise = np.sqrt(power) * ([1, 1j] @ np.random.default_rng(0).normal(size=(2, 400)))
    >>> correlation = 10 * power + noise
    >>> found = p_values(veto_statistics(correlation, power), abs(correlation.sum()), power)
    >>> {name: round(p, 2) for name, p in found.items()}
    {'chi2': 0.28, 'chi2_complex': 0.35, 'd': 0.46, 'kuiper': 0.68}
    """
    degrees = stats.bins - 1
    return {
        "chi2": float(special.chdtrc(degrees, stats.chi2)) if degrees else 1.0,
        "chi2_complex": float(special.chdtrc(2 * degrees, stats.chi2_complex)) if degrees else 1.0,
        "d": d_survival(stats.d, power),
        "kuiper": kuiper_survival(snr * stats.kuiper, power),
    }


def d_survival(d: float, power: FloatArray) -> float:
    """Return Pr(max |Y_i| > d), from the appendix of Babak et al. (2005).

    The inverse covariance there is tridiagonal: Y is a random walk with step variances
    `power`, tied to zero at its end. So the (M - 1)-fold integral is done one step at a
    time, carrying the density of the walks that have stayed within +-d.

    Examples
    --------
    With many samples it nears Kolmogorov's law, whose 5% point is 1.358:

    >>> import numpy as np
    >>> from chirpsieve import d_survival
    >>> round(d_survival(1.358, np.full(100_000, 1e-5)), 2)
    0.05
    """
    if d <= 0:
        return 1.0
    if d > _FAR_TAIL:
        return float(special.kolmogorov(d + _OVERSHOOT * np.linalg.norm(power)))
    shares = np.asarray(power, float)
    variances, shifts = _merged_steps(shares[shares > 0])
    if len(variances) < 2:
        return 0.0
    order = int(np.clip(2 * d / np.sqrt(variances.min()), 16, 400))
    barriers = np.maximum(d - (shifts[:-1] + shifts[1:]) / 2, 0)
    return float(np.clip(1 - _staying(variances, barriers, *_half_quadrature(order)), 0, 1))


def kuiper_survival(v: float, power: FloatArray) -> float:
    """Return Pr(max Y_i - min Y_i > v), by Kuiper's law with both barriers moved out.

    >>> round(kuiper_survival(1.747, np.full(100_000, 1e-5)), 2)
    0.05
    """
    v += 2 * _OVERSHOOT * float(np.linalg.norm(power))
    if v < 0.3:  # the series converges slowly here, to one
        return 1.0
    squares = (np.arange(1, 30) * v) ** 2
    return float(np.clip(2 * np.sum((4 * squares - 1) * np.exp(-2 * squares)), 0, 1))


@cache
def _half_quadrature(order: int) -> tuple[FloatArray, FloatArray]:
    """Return the positive nodes of Gauss and Legendre, and their weights, for an even density."""
    nodes, weights = special.roots_legendre(2 * order)
    return nodes[order:], weights[order:]


@kernel
def _staying(
    variances: FloatArray, barriers: FloatArray, nodes: FloatArray, weights: FloatArray
) -> float:
    """Return the chance that a walk from zero to zero is within each barrier after each step."""
    positions, mass = np.zeros(1), np.ones(1)
    for step, barrier in enumerate(barriers):
        targets, arrived = barrier * nodes, barrier * weights
        for place, target in enumerate(targets):
            arrived[place] *= _density(target, positions, mass, variances[step])
        positions, mass = targets, arrived
    return _density(0.0, positions, mass, variances[-1]) / 2 * math.sqrt(2 * math.pi)


@kernel
def _density(target: float, origins: FloatArray, mass: FloatArray, variance: float) -> float:
    """Return the density at a target, after a step from some origins or their mirror images."""
    total = 0.0
    for place, origin in enumerate(origins):
        for distance in target - origin, target + origin:
            exponent = distance**2 / (2 * variance)
            if exponent < _NEGLIGIBLE:
                total += mass[place] * math.exp(-exponent)
    return total / math.sqrt(2 * math.pi * variance)


@kernel
def _merged_steps(power: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Join steps too small to integrate over, and say how far that moves the barrier in."""
    smallest = 1 / _MAX_STEPS if len(power) > _MAX_STEPS else 1e-4
    variances, cubes = np.zeros(len(power) + 1), np.zeros(len(power) + 1)
    last, left = 0, power.sum()
    for share in power:
        if variances[last] >= smallest and left >= smallest / 2:
            last += 1
        variances[last] += share
        cubes[last] += share * math.sqrt(share)
        left -= share
    variances, cubes = variances[: last + 1], cubes[: last + 1]
    return variances, _OVERSHOOT * (np.sqrt(variances) - cubes / variances)
