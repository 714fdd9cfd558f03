"""Thresholds and detection probabilities from two samples (Babak et al. 2005, section III).

Small values look like signals. Samples are arrays with a row for each trigger and a column for
each value of the statistic's parameter.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import stats

from chirpsieve.support.arrays import BoolArray, FloatArray
from chirpsieve.tuning.settings import Criteria

CONFIDENCE = 0.95
FALLBACK_DETECTION = 0.999  # without spurious triggers, the injections alone set a threshold

_RESAMPLES = 100
_FEWEST_PASSING = 5


@dataclass(frozen=True)
class Proportion:
    """`count` out of `total`, with its Clopper-Pearson interval."""

    count: int
    total: int

    @classmethod
    def of(cls, flags: BoolArray) -> "Proportion":
        return cls(int(flags.sum()), len(flags))

    @property
    def value(self) -> float:
        return self.count / self.total if self.total else math.nan

    @property
    def interval(self) -> tuple[float, float]:
        if not self.total:
            return 0.0, 1.0
        low, high = stats.binomtest(self.count, self.total).proportion_ci(CONFIDENCE)
        return float(low), float(high)

    def __str__(self) -> str:
        if not self.total:
            return "not measured"
        low, high = self.interval
        return f"{self.value:.1%} ({100 * low:.1f} to {100 * high:.1f}; {self.count}/{self.total})"


@dataclass(frozen=True, eq=False)
class Optimum:
    """The best column, and the columns that the samples cannot tell from it."""

    thresholds: FloatArray
    merits: FloatArray
    best: int
    plateau: BoolArray

    @property
    def clear(self) -> bool:
        return bool(self.plateau.sum() <= max(len(self.plateau) // 3, 1))


def spurious_needed(criteria: Criteria) -> int:
    """Return how many spurious triggers it takes for a few to lie below the threshold."""
    return math.ceil(_FEWEST_PASSING / (criteria.alpha * (1 - criteria.tail_cut)))


def thresholds(signals: FloatArray, spurious: FloatArray, criteria: Criteria) -> FloatArray:
    """Return the value below which a share alpha of the spurious triggers lies.

    Their largest values are cut first. The threshold is lowered where it leaves more than
    `headroom` above every signal, and raised where it passes less than `min_detection` of them.
    """
    if not len(spurious):
        share = max(criteria.min_detection, FALLBACK_DETECTION)
        return np.asarray(np.quantile(signals, share, axis=0, method="higher"))
    kept = np.sort(spurious, axis=0)[: len(spurious) - int(criteria.tail_cut * len(spurious))]
    result = np.quantile(kept, criteria.alpha, axis=0)
    if criteria.headroom:
        largest = signals.max(axis=0)  # negative for a statistic that has been turned around
        result = np.minimum(result, largest * criteria.headroom ** np.sign(largest))
    if criteria.min_detection:
        floor = np.quantile(signals, criteria.min_detection, axis=0, method="higher")
        result = np.maximum(result, floor)
    return np.asarray(result)


def merit(signals_pass: BoolArray, spurious_pass: BoolArray, criteria: Criteria) -> FloatArray:
    """Return P_d, less any false alarms beyond alpha that the floor on P_d has let in."""
    false_alarms = spurious_pass.mean(axis=0) if len(spurious_pass) else 0.0
    excess = np.maximum(false_alarms - criteria.alpha, 0) if criteria.min_detection else 0.0
    return np.asarray(signals_pass.mean(axis=0) - excess)


def optimise(
    signals: FloatArray, spurious: FloatArray, criteria: Criteria, rng: np.random.Generator
) -> Optimum:
    """Find the parameter that maximises P_d, and by resampling how sure that is."""

    def merits_of(signals: FloatArray, spurious: FloatArray) -> FloatArray:
        limits = thresholds(signals, spurious, criteria)
        return merit(signals <= limits, spurious <= limits, criteria)

    merits = merits_of(signals, spurious)
    best = int(np.argmax(merits))
    resampled = np.array(
        [
            merits_of(*(rng.choice(sample, len(sample)) for sample in (signals, spurious)))
            for _ in range(_RESAMPLES if len(merits) > 1 else 1)
        ]
    )
    plateau = (resampled[:, [best]] > resampled).mean(axis=0) < CONFIDENCE
    return Optimum(thresholds(signals, spurious, criteria), merits, best, plateau)
