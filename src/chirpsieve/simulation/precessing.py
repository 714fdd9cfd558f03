"""Binaries that no template holds: with precessing spins and higher modes, seen from any side."""

import math
from dataclasses import dataclass
from typing import Self

import lal
import lalsimulation
import numpy as np

from chirpsieve.support.arrays import ComplexArray
from chirpsieve.templates.waveforms import Template

MAX_RATIO = 4.0
MAX_SPIN = 0.9

_F_LOW = 15.0  # below the search's band, since real signals are not cut off there
_F_REFERENCE = 20.0

Vector = tuple[float, float, float]


@dataclass(frozen=True)
class PrecessingBinary:
    """A source for IMRPhenomXPHM. `polarisation` mixes its two polarisations in the detector."""

    mass1: float
    mass2: float
    spin1: Vector
    spin2: Vector
    inclination: float
    azimuth: float
    polarisation: float

    @classmethod
    def draw(cls, total_mass: float, rng: np.random.Generator) -> Self:
        """Draw the mass ratio and the spins' sizes evenly, and all angles isotropically."""
        share = rng.uniform(1 / MAX_RATIO, 1)
        spins = rng.standard_normal((2, 3))
        spins *= rng.uniform(0, MAX_SPIN, (2, 1)) / np.linalg.norm(spins, axis=1, keepdims=True)
        mass1, (spin1, spin2) = total_mass / (1 + share), map(tuple, spins.tolist())
        azimuth, polarisation = rng.uniform(0, 2 * np.pi, 2).tolist()
        inclination = math.acos(rng.uniform(-1, 1))
        return cls(mass1, share * mass1, spin1, spin2, inclination, azimuth, polarisation)

    @property
    def aligned(self) -> Template:
        """The same masses, with the aligned part of the spins."""
        return Template(self.mass1, self.mass2, self.spin1[2], self.spin2[2], f_low=_F_LOW)

    @property
    def duration_s(self) -> float:
        return self.aligned.duration_s

    def spectrum(self, span_s: float, f_high: float) -> ComplexArray:
        """Return h(f) at multiples of 1 / `span_s` below `f_high`, for a merger at t = 0."""
        plus, cross = lalsimulation.SimInspiralChooseFDWaveform(
            *(self.mass1 * lal.MSUN_SI, self.mass2 * lal.MSUN_SI, *self.spin1, *self.spin2),
            *(1e6 * lal.PC_SI, self.inclination, self.azimuth, 0, 0, 0),
            *(1 / span_s, _F_LOW, f_high, _F_REFERENCE, None, lalsimulation.IMRPhenomXPHM),
        )
        strain = math.cos(self.polarisation) * plus.data.data
        strain += math.sin(self.polarisation) * cross.data.data
        return np.asarray(strain[: math.ceil(f_high * span_s)])
