"""Whether a black hole tears a neutron star apart before it swallows it."""

import lal
import numpy as np

from chirpsieve.constants import Source
from chirpsieve.support.arrays import BoolArray, FloatArray

_ALPHA, _BETA, _GAMMA = 0.406, 0.139, 0.255


def leaves_matter(holes: FloatArray, stars: FloatArray, spins: FloatArray) -> BoolArray:
    """Follow the fit of Foucart, Hinderer and Nissanke, Phys. Rev. D 98, 081501 (2018).

    A light hole does, or one that spins fast with the orbit:

    >>> leaves_matter(np.array([3.5, 8, 8]), np.full(3, 1.4), np.array([0, 0, 0.9])).tolist()
    [True, False, True]
    """
    compactness = stars * lal.MRSUN_SI / Source.STAR_RADIUS_M
    eta = holes * stars / (holes + stars) ** 2
    tides = _ALPHA * (1 - 2 * compactness) / np.cbrt(eta)
    return np.asarray(tides - _BETA * innermost_orbit(spins) * compactness / eta + _GAMMA > 0)


def innermost_orbit(spins: FloatArray) -> FloatArray:
    """Return the last stable orbit's radius, in the hole's mass (Bardeen et al. 1972).

    >>> innermost_orbit(np.array([-1.0, 0, 1])).round(3).tolist()
    [9.0, 6.0, 1.0]
    """
    first = 1 + np.cbrt(1 - spins**2) * (np.cbrt(1 + spins) + np.cbrt(1 - spins))
    second = np.sqrt(3 * spins**2 + first**2)
    root = np.sqrt(np.maximum(3 - first, 0) * (3 + first + 2 * second))
    return np.asarray(3 + second - np.sign(spins) * root)
