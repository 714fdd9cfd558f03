"""How likely each statistic is to be so large, for a true signal in Gaussian noise."""

import numpy as np
from scipy import special

from chirpsieve.support.arrays import FloatArray
from chirpsieve.vetoes.statistics import Statistics

# A walk that is only looked at after steps of size s behaves like a continuous one whose
# barrier is further away by this many s: -zeta(1/2) / sqrt(2 pi).
_OVERSHOOT = 0.5826
_MAX_STEPS = 64
_FAR_TAIL = 3.0  # beyond it, one minus the integral is lost to rounding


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
    variances, shifts = _merged_steps(power)
    if len(variances) < 2:
        return 0.0
    order = int(np.clip(2 * d / np.sqrt(variances.min()), 16, 400))
    nodes, weights = special.roots_legendre(2 * order)
    nodes, weights = nodes[order:], weights[order:]  # the density is even

    positions, mass = np.zeros(1), np.ones(1)
    barriers = np.maximum(d - (shifts[:-1] + shifts[1:]) / 2, 0)
    for variance, barrier in zip(variances[:-1], barriers, strict=True):
        targets = barrier * nodes
        mass = _step_density(targets, positions, variance) @ mass * barrier * weights
        positions = targets
    at_zero = _step_density(np.zeros(1), positions, variances[-1]) @ mass / 2
    return float(np.clip(1 - at_zero[0] * np.sqrt(2 * np.pi), 0, 1))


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


def _step_density(targets: FloatArray, origins: FloatArray, variance: float) -> FloatArray:
    """Return the density of a step from each origin to each target or its mirror image."""
    near, far = targets[:, None] - origins, targets[:, None] + origins
    total = np.exp(-(near**2) / (2 * variance)) + np.exp(-(far**2) / (2 * variance))
    return np.asarray(total / np.sqrt(2 * np.pi * variance))


def _merged_steps(power: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Join steps too small to integrate over, and say how far that moves the barrier in."""
    power = power[power > 0]
    smallest = 1 / _MAX_STEPS if len(power) > _MAX_STEPS else 1e-4
    psi = np.concatenate([[0], np.cumsum(power)])
    starts = [0]
    while True:
        start = int(np.searchsorted(psi, psi[starts[-1]] + smallest))
        if start >= len(power) or psi[-1] - psi[start] < smallest / 2:
            break
        starts.append(start)
    variances = np.add.reduceat(power, starts)
    typical_step = np.add.reduceat(power**1.5, starts) / variances
    return variances, _OVERSHOOT * (np.sqrt(variances) - typical_step)
