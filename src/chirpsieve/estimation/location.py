"""A source's place in space, on a HEALPix grid that is finest where the source is likeliest."""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, Self

import astropy_healpix as healpix
import lal
import numpy as np

from chirpsieve.constants import Localisation
from chirpsieve.errors import InputError
from chirpsieve.estimation.coherent import CoherentLikelihood, Sight
from chirpsieve.estimation.observation import Observation
from chirpsieve.stream.chunk import NS
from chirpsieve.support.arrays import FloatArray, IntArray

SQUARE_DEGREES = np.degrees(1) ** 2  # in a steradian


class Detail(NamedTuple):
    """A grid starts at an `order`. In each of some `rounds`, so many pixels are `split` in four."""

    order: int
    rounds: int
    split: int
    most_orientations: int


FULL = Detail(4, 7, 640, 2048)  # whose file, in an alert, is within Kafka's usual megabyte
ROUGH = Detail(3, 4, 96, 256)  # enough for a distance


@dataclass(frozen=True, eq=False)
class Location:
    """Each array has a value for each pixel. The distances are those of a source in that pixel."""

    uniq: IntArray
    probability: FloatArray
    distance_mpc: FloatArray
    distance_std_mpc: FloatArray

    @classmethod
    def of(cls, seen: Observation, detail: Detail = FULL) -> Self:
        needed = 64 * round(Localisation.ORIENTATIONS * max(seen.snr / 10, 1) ** 2 / 64)
        likelihood = CoherentLikelihood(seen, min(needed, detail.most_orientations))
        gmst = lal.GreenwichMeanSiderealTime(lal.LIGOTimeGPS(*divmod(seen.gps_ns, NS)))
        uniq = np.arange(4 * 4**detail.order, 16 * 4**detail.order)
        sight = likelihood(_frames(uniq, gmst))
        for _ in range(detail.rounds):
            order = np.argsort(-sight.log_density - np.log(_areas(uniq)))
            split, kept = order[: detail.split], order[detail.split :]
            children = (4 * uniq[split, None] + np.arange(4)).ravel()
            uniq, finer = np.r_[uniq[kept], children], likelihood(_frames(children, gmst))
            sight = Sight(*np.hstack([np.array(sight)[:, kept], finer]))
        masses = np.exp(sight.log_density - sight.log_density.max()) * _areas(uniq)
        if not np.isfinite([masses, *sight[1:]]).all():
            raise InputError("its likelihood is not finite")
        order = np.argsort(uniq)
        return cls(uniq[order], *np.array([masses / masses.sum(), *sight[1:]])[:, order])

    @property
    def density(self) -> FloatArray:
        """The probability for each steradian."""
        return self.probability / _areas(self.uniq)

    def area_deg2(self, share: float) -> float:
        """Return the least area that has a share of the probability."""
        order = np.argsort(-self.density)
        areas = np.cumsum(_areas(self.uniq)[order]) * SQUARE_DEGREES
        return float(np.interp(share, np.cumsum(self.probability[order]), areas))

    def distance_moments(self) -> tuple[float, float]:
        """Return the mean and the standard deviation over the whole sky."""
        mean = self.probability @ self.distance_mpc
        squares = self.probability @ (self.distance_std_mpc**2 + (self.distance_mpc - mean) ** 2)
        return float(mean), float(np.sqrt(squares))

    def ansatz(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return mu, sigma and N for each pixel, where N r² Normal(r; mu, sigma) has its moments.

        This is the form of Singer et al., ApJL 829, L15 (2016).
        """
        shapes, _, norms, means, stds = _ansatz_table()
        spread = self.distance_std_mpc / self.distance_mpc
        shape = np.interp(-spread, -stds / means, shapes)
        sigma = self.distance_mpc / np.interp(shape, shapes, means)
        return shape * sigma, sigma, np.exp(-np.interp(shape, shapes, np.log(norms))) / sigma**2

    def draw_distances(self, count: int, rng: np.random.Generator) -> FloatArray:
        shapes, quantiles, *_ = _ansatz_table()
        mu, sigma, _ = self.ansatz()
        pixels = rng.choice(len(self.uniq), count, p=self.probability)
        rows = np.searchsorted(shapes, (mu / sigma)[pixels]).clip(max=len(shapes) - 1)
        units = quantiles[rows, rng.permutation(count) % quantiles.shape[1]]
        return np.asarray(units * self.distance_mpc[pixels])


def _areas(uniq: IntArray) -> FloatArray:
    return np.asarray(np.pi / 3 / 4.0 ** healpix.uniq_to_level_ipix(uniq)[0])


def _frames(uniq: IntArray, gmst: float) -> FloatArray:
    """Return west, north and the direction of each pixel, fixed to the Earth."""
    orders, pixels = healpix.uniq_to_level_ipix(uniq)
    ra, dec = healpix.healpix_to_lonlat(pixels, 2**orders, order="nested")
    longitude, latitude = ra.rad - gmst, dec.rad
    (cos, sin), height = (np.cos(longitude), np.sin(longitude)), np.sin(latitude)
    west, towards = [sin, -cos, 0 * cos], [cos * np.cos(latitude), sin * np.cos(latitude), height]
    north = [-cos * height, -sin * height, np.cos(latitude)]
    return np.array([west, north, towards]).transpose(2, 0, 1)


@cache
def _ansatz_table() -> tuple[FloatArray, FloatArray, FloatArray, FloatArray, FloatArray]:
    """Return some mu, and of r² Normal(r; mu, 1) the quantiles over the mean, and three moments."""
    shapes = np.sinh(np.linspace(np.arcsinh(-6), np.arcsinh(200), 400))
    r = np.linspace(np.maximum(shapes - 7, 1e-3), np.maximum(shapes, 0) + 7, 500, axis=1)
    masses = r**2 * np.exp(-((r - shapes[:, None]) ** 2) / 2) * (r[:, 1:2] - r[:, :1])
    norms = masses.sum(axis=1)
    masses /= norms[:, None]
    means = np.sum(masses * r, axis=1)
    stds = np.sqrt(np.sum(masses * (r - means[:, None]) ** 2, axis=1))
    below, shares = np.cumsum(masses, axis=1) - masses / 2, (np.arange(128) + 0.5) / 128
    quantiles = np.array([np.interp(shares, *own) for own in zip(below, r, strict=True)])
    return shapes, quantiles / means[:, None], norms / np.sqrt(2 * np.pi), means, stds
