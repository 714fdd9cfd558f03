"""The study of one statistic: its best parameter, and how that does on held-out data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from chirpsieve.support.arrays import FloatArray
from chirpsieve.tuning.optimise import Optimum, Proportion, optimise
from chirpsieve.tuning.passes import BY_BINS, BY_PERCENTILE, Observation
from chirpsieve.tuning.settings import CampaignSettings, Criteria
from chirpsieve.vetoes.glitches import RIVAL
from chirpsieve.vetoes.thresholds import FLOOR

_PAPER_BINS, _PAPER_PERCENTILE = 20, 3


@dataclass(frozen=True, eq=False)
class Sample:
    """The found injections and the spurious triggers of one part of the data."""

    signals: Sequence[Observation]
    spurious: Sequence[Observation]

    def values(self, name: str, columns: int) -> tuple[FloatArray, FloatArray]:
        """Return both sets of a statistic, turned so that small values look like signals."""
        signals, spurious = (
            sign(name) * np.array([o.values[name] for o in group]).reshape(-1, columns)
            for group in (self.signals, self.spurious)
        )
        return signals, spurious

    def problem(
        self, name: str, columns: int, criteria: Criteria
    ) -> tuple[FloatArray, FloatArray, Criteria]:
        """Return what a statistic's threshold is chosen from."""
        signals, spurious = self.values(name, columns)
        if name != RIVAL:
            return signals, spurious, criteria
        own = replace(criteria, min_detection=criteria.rival_detection or criteria.min_detection)
        least = criteria.least_rival
        return np.maximum(signals, least), np.maximum(spurious, least), own


@dataclass(frozen=True, eq=False)
class StatisticStudy:
    """One statistic in one class. `detection` and `false_alarms` are from held-out data."""

    name: str
    parameters: tuple[float, ...]
    optimum: Optimum
    chosen: int
    detection: list[Proportion]
    false_alarms: list[Proportion]

    def threshold(self, column: int) -> float:
        return float(sign(self.name) * self.optimum.thresholds[column])

    @property
    def optimum_text(self) -> str:
        if len(self.parameters) == 1:
            return ""
        unit = " bins" if self.name in BY_BINS else "%"
        if self.optimum.clear:
            return f"{self.parameters[self.chosen]:g}{unit}"
        alike = np.array(self.parameters)[self.optimum.plateau]
        return (
            f"{self.parameters[self.chosen]:g}{unit}; "
            f"no clear optimum from {alike.min():g} to {alike.max():g}"
        )


def sign(name: str) -> int:
    return -1 if name == FLOOR else 1


def study_statistic(
    name: str, tuning: Sample, held_out: Sample, settings: CampaignSettings, criteria: Criteria
) -> StatisticStudy:
    parameters: tuple[float, ...] = (0,)
    usual = 0
    if name in BY_BINS:
        parameters, usual = settings.bins, _PAPER_BINS
    elif name in BY_PERCENTILE:
        parameters, usual = settings.percentiles, _PAPER_PERCENTILE
    rng = np.random.default_rng(settings.seed)
    optimum = optimise(*tuning.problem(name, len(parameters), criteria), rng)
    chosen = optimum.best
    if not optimum.clear:  # the best is then mostly luck
        chosen = int(min(np.flatnonzero(optimum.plateau), key=lambda i: abs(parameters[i] - usual)))
    detection, false_alarms = (
        [Proportion.of(column) for column in (values <= optimum.thresholds).T]
        for values in held_out.values(name, len(parameters))
    )
    return StatisticStudy(name, parameters, optimum, chosen, detection, false_alarms)
