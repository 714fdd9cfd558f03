"""What a bank was placed for. It is kept in the bank's file."""

import shlex
from dataclasses import asdict
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import ConfigDict, Field

from chirpsieve.conditioning.psd import NoiseSpectrum
from chirpsieve.errors import InputError, naming
from chirpsieve.simulation.noise import CURVES, noise_curve
from chirpsieve.sources.spectrum import ANY_DETECTOR, read_spectra
from chirpsieve.support.arrays import FloatArray
from chirpsieve.support.tomlfiles import Table
from chirpsieve.templates.region import Region
from chirpsieve.templates.waveforms import Template

DEFAULT_CURVE = "design"
DEFAULT_MIN_MATCH = 0.97


class Placement(Table):
    model_config = ConfigDict(extra="ignore")

    region: Region
    f_low: float = Field(gt=0)
    psd: str = DEFAULT_CURVE  # a curve's name, or a file's
    min_match: float = Field(default=DEFAULT_MIN_MATCH, gt=0, lt=1)
    seed: int = 0

    @classmethod
    def around(cls, templates: list[Template]) -> Self:
        """Return what to assume of a bank that does not say."""
        return cls(region=Region.around(templates), f_low=min(t.f_low for t in templates))

    def record(self) -> dict[str, Any]:
        return {**self.model_dump(), "region": asdict(self.region)}

    def options(self) -> str:
        """Return the options of `make-bank` that place this."""
        given = asdict(self.region) | self.model_dump(exclude={"region"})
        return " ".join(
            f"--{name.replace('_', '-')} {_as_option(value)}"
            for name, value in given.items()
            if value is not None
        )

    def templates(self, binaries: FloatArray) -> list[Template]:
        return [Template(m1, m2, s1, s2, f_low=self.f_low) for m1, m2, s1, s2 in binaries.tolist()]

    def check_extremes(self) -> None:
        """Fail unless the longest and the heaviest binaries of the region can be searched for."""
        chirp_mass = np.geomspace(*self.region.chirp_mass_range, 200)
        for ratio in (0, 1):
            shares = np.tile([ratio, 1.0, 1.0], (len(chirp_mass), 1))
            with naming("the range is too wide"):
                self.templates(self.region.binaries(chirp_mass, shares))


def _as_option(value: Any) -> str:
    if isinstance(value, tuple):
        return ",".join(map(_as_option, value))
    return f"{value:.10g}" if isinstance(value, float) else shlex.quote(str(value))


def load_noise(name: str, kind: Any = None, ifo: str | None = None) -> NoiseSpectrum:
    """Return the noise curve in a file, or else the named one."""
    if name in CURVES and not Path(name).is_file():
        frequencies = np.linspace(0.0, 1024.0, 4097)
        return NoiseSpectrum(frequencies, noise_curve(name, frequencies))
    spectra = read_spectra(Path(name), kind)
    if ifo is None and len(spectra) == 1:
        return next(iter(spectra.values()))
    if (found := spectra.get(ifo or ANY_DETECTOR, spectra.get(ANY_DETECTOR))) is None:
        raise InputError(f"{name}: choose one of its curves, {', '.join(spectra)}, with --ifo")
    return found
