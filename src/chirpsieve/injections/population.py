"""Draw sources evenly in comoving volume, but mostly those that a search might or might not find.

Each stands for a volume, so the choice only changes the error of a result, and not its mean.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import lal
import numpy as np

from chirpsieve.conditioning.psd import NoiseSpectrum
from chirpsieve.injections.source import Injection
from chirpsieve.network.sky import responses
from chirpsieve.stream.chunk import NS
from chirpsieve.support.arrays import FloatArray
from chirpsieve.support.cosmology import edge_of, volume_gpc3
from chirpsieve.templates.waveforms import phenomd_at

_POOL = 200_000  # sources to choose from, or so many for each that is wanted:
_POOL_EACH = 100
_DISTANCES_MPC = 0.1, 100_000
# How much a source of each network SNR is favoured. Below 4, the share falls faster than the
# number of sources rises, yet any could be drawn.
_SNRS, _FAVOURS = (1e-3, 4, 5.5, 7, 11, 20), (1e-32, 2e-3, 0.15, 1, 1, 0.6)

Rng = np.random.Generator


@dataclass(frozen=True)
class Population:
    """`masses` draws (2, count) in the source's frame. Spins are isotropic if they `precess`."""

    summary: str
    masses: Callable[[Rng, int], FloatArray]
    max_spins: tuple[float, float]
    precess: bool
    f_lower: float
    spacing_s: float  # between two in one pass over the strain, lest they raise its PSD


def _power_law(
    rng: Rng, index: float, low: float, high: FloatArray | float, count: int
) -> FloatArray:
    power = index + 1
    return np.asarray((low**power + rng.random(count) * (high**power - low**power)) ** (1 / power))


def _black_holes(rng: Rng, count: int) -> FloatArray:
    mass1 = _power_law(rng, -2.35, 5, 60, count)
    return np.array([mass1, _power_law(rng, 1, 5, mass1, count)])


def _neutron_stars(rng: Rng, count: int) -> FloatArray:
    return np.sort(rng.uniform(1, 2, (2, count)), axis=0)[::-1]


def _mixed(rng: Rng, count: int) -> FloatArray:
    return np.array([_power_law(rng, -2.35, 3, 30, count), rng.uniform(1, 2, count)])


POPULATIONS = {
    "bbh": Population(
        "black holes of 5 to 60 solar masses", _black_holes, (0.5, 0.5), True, 15, 16
    ),
    "bns": Population(
        "neutron stars of 1 to 2 solar masses", _neutron_stars, (0.05, 0.05), False, 25, 32
    ),
    "nsbh": Population(
        "a black hole of 3 to 30 solar masses with a neutron star",
        _mixed,
        (0.5, 0.05),
        True,
        22,
        24,
    ),
}


def draw(
    population: Population,
    times_ns: list[int],
    spectra: Mapping[str, NoiseSpectrum],
    f_low: float,
    rng: Rng,
) -> list[Injection]:
    """Return a source for each time."""
    count, size = len(times_ns), max(_POOL, _POOL_EACH * len(times_ns))
    # The pool is even in the logarithm of the volume, so that it has sources at any range.
    nearest, farthest = np.log(volume_gpc3(_DISTANCES_MPC))
    within = np.exp(rng.uniform(nearest, farthest, size))
    volumes, (redshifts, distances) = within * (farthest - nearest) / size, edge_of(within)
    masses = population.masses(rng, size) * (1 + redshifts)
    longitudes, polarizations, phases = rng.uniform(0, 2 * np.pi, (3, size))
    decs, cosines = np.arcsin(rng.uniform(-1, 1, size)), rng.uniform(-1, 1, size)
    frames = _frames(longitudes, decs, polarizations)
    snrs = (
        np.sqrt(
            sum(
                (np.abs(responses(ifo, frames, cosines)[0]) * _snr_at_1_mpc(masses, noise, f_low))
                ** 2
                for ifo, noise in spectra.items()
            )
        )
        / distances
    )

    favours = np.exp(np.interp(np.log(snrs + 1e-30), np.log(_SNRS), np.log(_FAVOURS)))
    order = np.argsort(snrs)  # an even sample in this order has every SNR in its due share
    totals = np.cumsum((volumes * favours)[order])
    places = np.searchsorted(totals, (np.arange(count) + rng.random()) / count * totals[-1])
    chosen, injections = rng.permutation(order[places]), []
    for row, tc_ns in zip(chosen.tolist(), times_ns, strict=True):
        gmst = lal.GreenwichMeanSiderealTime(lal.LIGOTimeGPS(*divmod(tc_ns, NS)))
        angles = (longitudes[row] + gmst) % (2 * np.pi), decs[row], math.acos(cosines[row])
        numbers = *masses[:, row], distances[row], *angles, polarizations[row], phases[row]
        volume = totals[-1] / count / favours[row]
        injections.append(_source(population, tc_ns, list(map(float, (*numbers, volume))), rng))
    return injections


def _source(population: Population, tc_ns: int, numbers: list[float], rng: Rng) -> Injection:
    spins = rng.standard_normal((2, 3)) * (1 if population.precess else np.array([0, 0, 1]))
    spins *= (rng.uniform(0, population.max_spins) / np.linalg.norm(spins, axis=1))[:, None]
    names = ["mass1", "mass2", "distance", "ra", "dec", "inclination", "polarization", "coa_phase"]
    names += ["volume_gpc3", *(f"spin{body}{axis}" for body in "12" for axis in "xyz")]
    values: dict[str, Any] = dict(
        zip(names, [*numbers, *(spins.ravel() + 0.0).tolist()], strict=True)
    )
    # A model must start well below the merger, however heavy the source is at its redshift.
    f_lower = max(min(population.f_lower, 2000 / (values["mass1"] + values["mass2"])), 1)
    approximant = "IMRPhenomXPHM" if population.precess else "IMRPhenomD"
    return Injection(tc_ns, **values, f_lower=f_lower, f_ref=f_lower, approximant=approximant)


def _frames(longitudes: FloatArray, decs: FloatArray, polarizations: FloatArray) -> FloatArray:
    """Return the (sources, 3, 3) frames that `responses` takes, in LAL's convention."""
    towards = np.array(
        [np.cos(longitudes) * np.cos(decs), np.sin(longitudes) * np.cos(decs), np.sin(decs)]
    )
    west = np.array([np.sin(longitudes), -np.cos(longitudes), np.zeros(len(decs))])
    north, cosines, sines = (
        np.cross(west, towards, axis=0),
        np.cos(polarizations),
        np.sin(polarizations),
    )
    axes = [cosines * west + sines * north, cosines * north - sines * west, towards]
    return np.array(axes).transpose(2, 0, 1)


def _snr_at_1_mpc(masses: FloatArray, noise: NoiseSpectrum, f_low: float) -> FloatArray:
    """Return a rough SNR for sources overhead, from a table for equal masses."""
    frequencies, totals = np.geomspace(f_low, noise.frequencies[-1], 300), np.geomspace(1, 1000, 60)
    power = np.abs(phenomd_at(frequencies, np.outer(totals, [0.5, 0.5, 0, 0]).astype(float))) ** 2
    psd = np.interp(frequencies, noise.frequencies, noise.psd)
    table = np.sqrt(4 * np.trapezoid(power / psd, frequencies))
    total = masses.sum(axis=0)
    return np.asarray(
        np.interp(total, totals, table, right=0) * 2 * np.sqrt(masses.prod(axis=0)) / total
    )
