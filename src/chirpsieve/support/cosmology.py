"""Distances and volumes in Planck's cosmology of 2015, which the observatories' catalogues use."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from chirpsieve.support.arrays import FloatArray

MAX_REDSHIFT = 30.0


@cache
def _table() -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the logarithms of redshifts, and of their luminosity distances and volumes."""
    from astropy.cosmology import Planck15
    from scipy.integrate import cumulative_trapezoid

    redshifts = np.geomspace(1e-10, MAX_REDSHIFT, 2000)
    comoving_mpc = Planck15.comoving_distance(redshifts[200:]).to_value("Mpc")
    comoving_mpc = np.r_[comoving_mpc[0] * redshifts[:200] / redshifts[200], comoving_mpc]
    comoving_gpc3 = 4 / 3 * np.pi * (comoving_mpc / 1e3) ** 3
    # Time runs slower far away, so a volume there gives fewer mergers in each of our seconds.
    volumes = comoving_gpc3[0] + cumulative_trapezoid(1 / (1 + redshifts), comoving_gpc3, initial=0)
    return np.log(redshifts), np.log(comoving_mpc * (1 + redshifts)), np.log(volumes)


def volume_gpc3(distance_mpc: ArrayLike) -> FloatArray:
    """Return the comoving volume within a luminosity distance, weighted by 1 / (1 + z).

    >>> [f"{volume:.3g}" for volume in volume_gpc3([10, 6791])]
    ['4.15e-06', '98']
    """
    _, distances, volumes = _table()
    return np.asarray(np.exp(np.interp(np.log(distance_mpc), distances, volumes)))


def redshift_at(distance_mpc: FloatArray) -> FloatArray:
    redshifts, distances, _ = _table()
    return np.asarray(np.exp(np.interp(np.log(distance_mpc), distances, redshifts)))


def edge_of(volumes_gpc3: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the redshifts and luminosity distances that hold some such volumes."""
    redshifts, distances, volumes = _table()
    own = np.log(volumes_gpc3)
    return np.exp(np.interp(own, volumes, redshifts)), np.exp(np.interp(own, volumes, distances))
