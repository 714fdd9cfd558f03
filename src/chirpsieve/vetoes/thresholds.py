"""Threshold sets, their file format, and the verdict."""

import hashlib
import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Final, Literal, Self

import tomli_w
from pydantic import Field, StringConstraints, model_validator

from chirpsieve.errors import InputError
from chirpsieve.support.atomic import replacing
from chirpsieve.support.tomlfiles import Table, read_toml, validated
from chirpsieve.templates.waveforms import Template
from chirpsieve.vetoes.glitches import GLITCH_TESTS, GlitchStatistics
from chirpsieve.vetoes.statistics import STATISTICS, Statistics

FORMAT_VERSION: Final = 2  # version 1 has no thresholds for the glitch tests
FLOOR = "reweighted_snr"  # the one statistic that vetoes from below
PRODUCT = "d_hat_r2_hat"
NAMES = (*STATISTICS, *GLITCH_TESTS, FLOOR)
PACKAGED = ("single", "bank", "paper")


def packaged_path(name: str) -> Path:
    return Path(__file__).with_name(f"{name}.toml")


@dataclass(frozen=True)
class Judgement:
    """The statistics beyond their thresholds, and those of them that are enforced."""

    exceeded: tuple[str, ...]
    vetoed_by: tuple[str, ...]

    @property
    def accepted(self) -> bool:
        return not self.vetoed_by

    def and_vetoed_by(self, name: str) -> "Judgement":
        return Judgement((*self.exceeded, name), (*self.vetoed_by, name))


class ThresholdClass(Table):
    """The thresholds for templates up to a chirp mass and an effective duration.

    Noise scatters the product of a quiet signal, and not that of a loud one. So from `loud_snr`
    on, its threshold is at most `loud_product`.
    """

    max_chirp_mass: float | None = Field(default=None, gt=0)
    max_duration_s: float | None = Field(default=None, gt=0)
    bins: int = Field(ge=2, le=1024)
    percentile: float = Field(default=3.0, ge=0, lt=100)
    enforce: tuple[Annotated[str, StringConstraints(to_lower=True)], ...]
    thresholds: dict[str, float]
    loud_snr: float | None = Field(default=None, gt=0)
    loud_product: float | None = Field(default=None, gt=0)

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        if (self.loud_snr is None) != (self.loud_product is None):
            raise ValueError("loud_snr and loud_product go together")
        if self.loud_product and PRODUCT not in self.enforce:
            raise ValueError(f"loud_product has no effect unless {PRODUCT} is enforced")
        for name in (*self.thresholds, *self.enforce):
            if name not in NAMES:
                raise ValueError(f"{name!r} is none of {', '.join(NAMES)}")
            if name not in self.thresholds:
                raise ValueError(f"{name} is enforced but has no threshold")
            if self.thresholds[name] < 0:
                raise ValueError(f"the threshold of {name} is negative")
        return self

    def covers(self, chirp_mass: float, duration_s: float) -> bool:
        return chirp_mass <= (self.max_chirp_mass or chirp_mass) and duration_s <= (
            self.max_duration_s or duration_s
        )

    def at(self, snr: float) -> dict[str, float]:
        """Return the thresholds for a trigger of this SNR."""
        if self.loud_snr is None or self.loud_product is None or snr < self.loud_snr:
            return self.thresholds
        return self.thresholds | {PRODUCT: min(self.thresholds[PRODUCT], self.loud_product)}

    def judge(
        self,
        stats: Statistics,
        reweighted_snr: float,
        glitch: GlitchStatistics | None = None,
        snr: float = 0.0,
    ) -> Judgement:
        """Compare a trigger's statistics with the thresholds."""
        limits, values = self.at(snr), vars(stats) | (vars(glitch) if glitch else {})
        exceeded = [n for n in NAMES if n in limits and n in values and values[n] > limits[n]]
        if reweighted_snr < limits.get(FLOOR, 0):
            exceeded.append(FLOOR)
        return Judgement(tuple(exceeded), tuple(n for n in exceeded if n in self.enforce))


class TunedRange(Table):
    """What the thresholds were tuned for."""

    chirp_mass: tuple[float, float]
    f_low: tuple[float, float]
    approximants: tuple[str, ...]
    snr_threshold: float
    bank: bool


class Thresholds(Table):
    """A threshold set. A template belongs to the first class that covers it.

    Examples
    --------
    >>> from chirpsieve import Thresholds
    >>> limits = Thresholds.packaged("paper").class_for(chirp_mass=26.1, duration_s=0.12)
    >>> limits.enforce, limits.thresholds["d_hat_r2_hat"]
    (('d_hat_r2_hat',), 4.7)
    """

    version: Literal[1, 2]
    name: str = Field(min_length=1, max_length=80)
    classes: tuple[ThresholdClass, ...] = Field(min_length=1)
    tuned_for: TunedRange | None = None
    provenance: dict[str, Any] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check_last_class(self) -> Self:
        if self.classes[-1].max_chirp_mass or self.classes[-1].max_duration_s:
            raise ValueError("the last class must cover every template, so it can have no max_ key")
        return self

    @classmethod
    def load(cls, path: str | Path) -> Self:
        """Read a thresholds file."""
        document = read_toml(Path(path))
        if isinstance(version := document.get("version"), int) and version > FORMAT_VERSION:
            raise InputError(f"{path}: format version {version} needs a newer chirpsieve")
        return validated(cls, document, path)

    @classmethod
    def packaged(cls, name: str = "single") -> Self:
        """Return the set that comes for a `single` template or a `bank`, or the `paper`'s."""
        if name not in PACKAGED:
            raise InputError(f"the packaged thresholds are {', '.join(PACKAGED)}, not {name!r}")
        return cls.load(packaged_path(name))

    def save(self, path: str | Path) -> None:
        """Write a thresholds file."""
        with replacing(Path(path)) as temporary:
            temporary.write_text(tomli_w.dumps(self.model_dump(exclude_none=True)), "utf-8")

    @property
    def identifier(self) -> str:
        """The name, and a digest of everything that can change a verdict."""
        unset = (set() if c.loud_snr else {"loud_snr", "loud_product"} for c in self.classes)
        classes = [c.model_dump(exclude=keys) for c, keys in zip(self.classes, unset, strict=True)]
        content = json.dumps(classes, sort_keys=True)
        return f"{self.name}-{hashlib.sha256(content.encode()).hexdigest()[:8]}"

    def class_for(self, chirp_mass: float, duration_s: float) -> ThresholdClass:
        """Return the class of a template with this chirp mass and effective duration."""
        return next(c for c in self.classes if c.covers(chirp_mass, duration_s))

    def mismatches(self, templates: Iterable[Template], snr_threshold: float) -> list[str]:
        """Say in which ways a search lies outside what was tuned."""
        if (tuned := self.tuned_for) is None:
            return []
        templates, found = list(templates), []
        if snr_threshold < tuned.snr_threshold:
            found.append(f"an SNR threshold of {tuned.snr_threshold:g}, not {snr_threshold:g}")
        if tuned.bank != (len(templates) > 1):
            found.append("a bank" if tuned.bank else "single templates, not a bank")
        return self.outside(templates) + self._were_tuned_for(found)

    def outside(self, templates: Sequence[Template]) -> list[str]:
        """Say in which ways some templates alone do.

        :meta private:
        """
        if (tuned := self.tuned_for) is None:
            return []
        found = []
        for name, unit in (("chirp_mass", "solar masses"), ("f_low", "Hz")):
            low, high = getattr(tuned, name)
            outside = sum(not low / 1.02 <= getattr(t, name) <= high * 1.02 for t in templates)
            if outside:
                found.append(
                    f"{name} from {low:.3g} to {high:.3g} {unit}, "
                    f"and {outside} of {len(templates)} templates lie outside"
                )
        if others := {t.approximant for t in templates} - set(tuned.approximants):
            found.append(f"{', '.join(tuned.approximants)}, not {', '.join(sorted(others))}")
        return self._were_tuned_for(found)

    def _were_tuned_for(self, found: list[str]) -> list[str]:
        return [f"the thresholds {self.identifier} were tuned for {what}" for what in found]
