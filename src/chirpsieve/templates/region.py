"""The masses and spins that a bank is meant to cover."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from chirpsieve.constants import Population
from chirpsieve.errors import InputError
from chirpsieve.support.arrays import BoolArray, FloatArray
from chirpsieve.templates.sketches import as_binaries, chirp_masses
from chirpsieve.templates.waveforms import Template

_BISECTIONS = 40


@dataclass(frozen=True)
class Region:
    """Limits on detector-frame masses, in solar masses, and on each aligned spin.

    With a `lighter_mass`, `mass` is only that of the heavier body.

    >>> Region(mass=(1, 3)).chirp_mass_range
    (0.870..., 2.611...)
    """

    mass: tuple[float, float]
    chirp_mass: tuple[float, float] | None = None
    max_total: float | None = None
    max_ratio: float | None = None
    max_spin: float = 0.0
    lighter_mass: tuple[float, float] | None = None
    max_neutron_star_spin: float | None = None

    def __post_init__(self) -> None:
        least, most = self.chirp_mass or (0, math.inf)
        if not (all(0 < low <= high for low, high in (self.mass, self._lighter)) and least <= most):
            raise InputError("a range of masses must be positive, with its least value first")
        spins = self.max_spin, self.max_neutron_star_spin or 0
        if not (all(0 <= spin <= 1 for spin in spins) and (self.max_ratio or 1) >= 1):
            raise InputError("the largest spin is from 0 to 1, and the largest ratio at least 1")
        (mass1, mass2), total = self._lightest, self.max_total or math.inf
        if mass1 > self.mass[1] or mass2 > self._lighter[1]:
            raise InputError(
                "no binary fits: the lighter body is too heavy, or the ratio too large"
            )
        if total < mass1 + mass2:
            both = f"two masses of {mass1:g}" if mass1 == mass2 else f"{mass1:g} and {mass2:g}"
            raise InputError(f"no binary fits: {both} exceed the total of {total:g}")
        if (span := self.chirp_mass_range)[0] > span[1]:
            reach = self._reach
            raise InputError(
                f"no binary fits: these masses have chirp masses from {reach[0]:.4g} to "
                f"{reach[1]:.4g}, not from {least:g} to {most:g}"
            )

    @classmethod
    def around(cls, templates: Sequence[Template]) -> Self:
        """Return the smallest region that holds some templates."""
        binaries = as_binaries(templates)
        masses, chirp = binaries[:, :2], chirp_masses(binaries)
        slack = 1 + 1e-9  # for rounding, where a limit is met at equal masses alone
        return cls(
            (float(masses.min()), float(masses.max())),
            (float(chirp.min()) / slack, float(chirp.max()) * slack),
            float(masses.sum(axis=1).max()),
            float((masses.max(axis=1) / masses.min(axis=1)).max()),
            float(np.abs(binaries[:, 2:]).max()),
        )

    @cached_property
    def chirp_mass_range(self) -> tuple[float, float]:
        """The least and the largest chirp mass that all the limits allow."""
        least, most = self.chirp_mass or (0, math.inf)
        return max(least, self._reach[0]), min(most, self._reach[1])

    def holds(self, binaries: FloatArray) -> BoolArray:
        """Return which rows of (mass1, mass2, spin1z, spin2z) lie inside. The heavier is first."""
        least, most = self.chirp_mass_range
        (mass1, mass2), chirp_mass = binaries.T[:2], chirp_masses(binaries)
        inside = self._is_even_enough(mass1, mass2) & self._is_uneven_enough(mass1, mass2)
        inside &= (np.abs(binaries[:, 2:]) <= self._most_spins(binaries[:, :2])).all(axis=1)
        return np.asarray(inside & (least <= chirp_mass) & (chirp_mass <= most))

    def binaries(self, chirp_mass: FloatArray, shares: FloatArray) -> FloatArray:
        """Return rows of (mass1, mass2, spin1z, spin2z).

        The three columns of `shares`, from 0 to 1, say where the mass ratio and the two spins lie
        between their limits.
        """
        most = self._last_ratio(chirp_mass, self._is_even_enough)
        least = self._last_ratio(chirp_mass, lambda *masses: ~self._is_uneven_enough(*masses))
        mass1, mass2 = _masses(chirp_mass, least + shares[:, 0] * (most - least))
        masses = np.column_stack([mass1.clip(*self.mass), mass2.clip(*self._lighter)])
        return np.hstack([masses, (2 * shares[:, 1:] - 1) * self._most_spins(masses) + 0.0])

    def draw(self, count: int, rng: np.random.Generator) -> FloatArray:
        """Return binaries that are uniform in log chirp mass, in mass ratio and in each spin."""
        least, most = self.chirp_mass_range
        return self.binaries(least * (most / least) ** rng.random(count), rng.random((count, 3)))

    @property
    def _lighter(self) -> tuple[float, float]:
        return self.lighter_mass or self.mass

    @property
    def _lightest(self) -> tuple[float, float]:
        mass1 = max(self.mass[0], self._lighter[0])
        return mass1, max(self._lighter[0], mass1 / (self.max_ratio or math.inf))

    @cached_property
    def _reach(self) -> tuple[float, float]:
        """The chirp masses that the other limits allow. At one total, like masses have most."""
        total = self.max_total or math.inf
        mass2 = min(self._lighter[1], self.mass[1], total / 2, total - self.mass[0])
        mass1 = min(self.mass[1], total - mass2, mass2 * (self.max_ratio or math.inf))
        return _chirp_mass(*self._lightest), _chirp_mass(mass1, mass2)

    def _is_even_enough(self, mass1: FloatArray, mass2: FloatArray) -> BoolArray:
        most = np.minimum(self.mass[1], mass2 * (self.max_ratio or math.inf))
        inside = (mass1 <= most) & (mass2 >= self._lighter[0])
        return np.asarray(inside & (mass1 + mass2 <= (self.max_total or math.inf)))

    def _is_uneven_enough(self, mass1: FloatArray, mass2: FloatArray) -> BoolArray:
        return np.asarray((mass1 >= self.mass[0]) & (mass2 <= self._lighter[1]))

    def _most_spins(self, masses: FloatArray) -> FloatArray:
        limit = 1 if self.max_neutron_star_spin is None else self.max_neutron_star_spin
        return np.where(masses < Population.HEAVIEST_STAR, min(limit, self.max_spin), self.max_spin)

    def _last_ratio(
        self, chirp_mass: FloatArray, holds: Callable[[FloatArray, FloatArray], BoolArray]
    ) -> FloatArray:
        """Return the mass ratio from which the masses no longer meet some condition."""
        ratio = np.ones_like(chirp_mass)
        step = min(self.max_ratio or math.inf, self.mass[1] / self._lighter[0]) - 1
        for _ in range(_BISECTIONS):
            step /= 2
            ratio += step * holds(*_masses(chirp_mass, ratio + step))
        return ratio


def _chirp_mass(mass1: float, mass2: float) -> float:
    return float(mass2 * (mass1 / mass2) ** 0.6 * (1 + mass1 / mass2) ** -0.2)


def _masses(chirp_mass: FloatArray, ratio: FloatArray) -> tuple[FloatArray, FloatArray]:
    mass1 = chirp_mass * (ratio * ratio * (1 + ratio)) ** 0.2
    return mass1, mass1 / ratio
