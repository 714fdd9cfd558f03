"""Tune each class of templates on one part of a campaign, and measure it on the rest."""

import bisect
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from chirpsieve.arrays import BoolArray, FloatArray
from chirpsieve.errors import InputError
from chirpsieve.stream.chunk import NS
from chirpsieve.tuning.campaign import Campaign
from chirpsieve.tuning.optimise import Optimum, Share, merit, optimise, spurious_needed, thresholds
from chirpsieve.tuning.passes import BY_BINS, BY_PERCENTILE, NAMES, Observation
from chirpsieve.tuning.settings import AUTOMATIC, CampaignSettings, Criteria
from chirpsieve.vetoes.thresholds import FLOOR, ThresholdClass

HELD_OUT_EVERY = 3  # blocks of time
FEWEST_INJECTIONS = 10

# Of statistics that do equally well, the first is enforced. Those that are not divided by the
# SNR are enforced only on request: they veto any loud signal that its template fits imperfectly.
_PREFERENCE = ("d_hat_r2_hat", "r2_hat", "d_hat", "kuiper", "d_percentile", "d_star")
_PAPER_BINS, _PAPER_PERCENTILE = 20, 3
_LOW_DETECTION = 0.9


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


@dataclass(frozen=True, eq=False)
class StatisticStudy:
    """One statistic in one class. `detection` and `false_alarms` are from held-out data."""

    name: str
    parameters: tuple[float, ...]
    optimum: Optimum
    chosen: int
    detection: list[Share]
    false_alarms: list[Share]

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


@dataclass(frozen=True, eq=False)
class ClassStudy:
    """One class: its thresholds, and how the enforced ones do on held-out data."""

    label: str
    limits: ThresholdClass
    statistics: dict[str, StatisticStudy]
    tuning: Sample
    held_out: Sample
    injected: int
    missed: int
    mistimed: int
    detection: Share
    false_alarms: Share
    notes: list[str]


def sign(name: str) -> int:
    return -1 if name == FLOOR else 1


def study_classes(
    campaign: Campaign,
    settings: CampaignSettings,
    criteria: Criteria,
) -> list[ClassStudy]:
    """Return a study of each class that the edges make, in the order of a thresholds file."""
    is_held_out = _holdout(campaign)

    def samples(wanted: Callable[[float, float], bool]) -> list[Sample]:
        groups = [i.event for i in campaign.injections if i.event], campaign.spurious
        chosen = [[o for o in group if wanted(o.chirp_mass, o.duration_s)] for group in groups]
        return [
            Sample(*([o for o in group if is_held_out(o) == part] for group in chosen))
            for part in (False, True)
        ]

    pooled = samples(lambda *_: True)[0]
    if len(pooled.signals) < FEWEST_INJECTIONS:
        found = sum(injection.event is not None for injection in campaign.injections)
        raise InputError(
            f"only {found} of {len(campaign.injections)} injections were found in "
            f"{campaign.searched_s:.0f} s of searched data, too few to tune on; give more data, "
            "more --passes, a higher --snr, or with a --mismatch a wider --window"
        )
    studies: list[ClassStudy] = []
    for masses, durations in product(
        _ranges(settings.chirp_mass_edges), _ranges(settings.duration_edges_s)
    ):

        def inside(
            mass: float, duration_s: float, m: _Range = masses, d: _Range = durations
        ) -> bool:
            return m[0] < mass <= m[1] and d[0] < duration_s <= d[1]

        tuning, held_out = samples(inside)
        notes = []
        if len(tuning.signals) < FEWEST_INJECTIONS:
            notes.append("too few injections fell in this class, so it is tuned on all classes")
            tuning = pooled
        statistics = {n: _study(n, tuning, held_out, settings, criteria) for n in NAMES}
        wish = criteria.enforce[min(len(studies), len(criteria.enforce) - 1)]
        limits = _limits(statistics, tuning, criteria, wish, masses[1], durations[1])
        detection, false_alarms = (
            Share.of(flags) for flags in _passing(limits, statistics, held_out)
        )
        injected = [i for i in campaign.injections if inside(i.chirp_mass, i.duration_s)]
        studies.append(
            ClassStudy(
                _label(masses, durations),
                limits,
                statistics,
                tuning,
                held_out,
                len(injected),
                sum(injection.event is None for injection in injected),
                sum(injection.mistimed for injection in injected),
                detection,
                false_alarms,
                notes + _cautions(tuning, detection, false_alarms, criteria),
            )
        )
    return studies


_Range = tuple[float, float]


def _ranges(edges: Sequence[float]) -> list[_Range]:
    return list(zip([0, *sorted(edges)], [*sorted(edges), math.inf], strict=True))


def _label(masses: _Range, durations: _Range) -> str:
    parts = []
    for name, (low, high), unit in (
        ("chirp mass", masses, ""),
        ("effective duration", durations, " s"),
    ):
        if math.isfinite(high):
            parts.append(f"{name} {f'{low:.3g} to' if low else 'up to'} {high:.3g}{unit}")
        elif low:
            parts.append(f"{name} above {low:.3g}{unit}")
    return ", ".join(parts) or "all templates"


def _holdout(campaign: Campaign) -> Callable[[Observation], bool]:
    """Hold out whole blocks of time, so that no glitch or stretch of noise is in both parts."""
    block_ns = round(np.clip(campaign.searched_s / 24, 4, 128) * NS)
    starts = {
        ifo: [t for start_ns, end_ns in times for t in range(start_ns, end_ns, block_ns)]
        for ifo, times in campaign.searched.items()
    }
    return lambda o: bisect.bisect(starts[o.ifo], o.gps_ns) % HELD_OUT_EVERY == 0


def _study(
    name: str, tuning: Sample, held_out: Sample, settings: CampaignSettings, criteria: Criteria
) -> StatisticStudy:
    parameters: tuple[float, ...] = (0,)
    usual = 0
    if name in BY_BINS:
        parameters, usual = settings.bins, _PAPER_BINS
    elif name in BY_PERCENTILE:
        parameters, usual = settings.percentiles, _PAPER_PERCENTILE
    rng = np.random.default_rng(settings.seed)
    optimum = optimise(*tuning.values(name, len(parameters)), criteria, rng)
    chosen = optimum.best
    if not optimum.clear:  # the best is then mostly luck
        chosen = int(min(np.flatnonzero(optimum.plateau), key=lambda i: abs(parameters[i] - usual)))
    detection, false_alarms = (
        [Share.of(column) for column in (values <= optimum.thresholds).T]
        for values in held_out.values(name, len(parameters))
    )
    return StatisticStudy(name, parameters, optimum, chosen, detection, false_alarms)


def _limits(
    statistics: dict[str, StatisticStudy],
    tuning: Sample,
    criteria: Criteria,
    wish: str,
    max_chirp_mass: float,
    max_duration_s: float,
) -> ThresholdClass:
    """Choose what to enforce, and give every statistic its threshold at that bin count."""
    merits = {n: statistics[n].optimum.merits[statistics[n].chosen] for n in _PREFERENCE}
    counts = [len(group) for group in (tuning.signals, tuning.spurious) if group]
    best = max(merits.values())
    luck = 2 * math.sqrt(best * (1 - best) / min(counts) if 0 < best < 1 else 0) + 1 / min(counts)
    automatic = next(name for name in _PREFERENCE if merits[name] >= best - luck)
    enforced = automatic if wish == AUTOMATIC else wish
    binned = statistics[enforced if enforced in BY_BINS else _PREFERENCE[0]]
    trimmed = statistics[BY_PERCENTILE[0]]

    def limits_for(enforce: tuple[str, ...], criteria: Criteria) -> ThresholdClass:
        values = {}
        for name, study in statistics.items():
            column = binned.chosen if name in BY_BINS else study.chosen
            limit = thresholds(*tuning.values(name, len(study.parameters)), criteria)[column]
            values[name] = float(f"{sign(name) * limit + sign(name) * abs(limit) * 5e-4:.4g}")
        return ThresholdClass(
            max_chirp_mass=float(f"{max_chirp_mass:.6g}") if max_chirp_mass < math.inf else None,
            max_duration_s=max_duration_s if max_duration_s < math.inf else None,
            bins=int(binned.parameters[binned.chosen]),
            percentile=trimmed.parameters[trimmed.chosen],
            enforce=enforce,
            thresholds=values,
        )

    alone = limits_for((enforced,), criteria)
    if wish != AUTOMATIC or not criteria.min_detection:
        return alone
    # Where one statistic cannot reach alpha, a floor on the reweighted SNR may take half of the
    # allowed loss and do better with it.
    shared = replace(criteria, min_detection=(1 + criteria.min_detection) / 2)
    paired = limits_for((enforced, FLOOR), shared)
    outcomes = [_passing(limits, statistics, tuning) for limits in (alone, paired)]
    gain = merit(*outcomes[1], criteria) - merit(*outcomes[0], criteria)
    return paired if gain > luck and outcomes[1][0].mean() >= criteria.min_detection else alone


def _passing(
    limits: ThresholdClass, statistics: dict[str, StatisticStudy], sample: Sample
) -> tuple[BoolArray, BoolArray]:
    """Return which signals, and which spurious triggers, pass all that is enforced."""
    signals_pass, spurious_pass = (np.ones(len(g), bool) for g in (sample.signals, sample.spurious))
    for name in limits.enforce:
        study = statistics[name]
        column = study.parameters.index(limits.bins) if name in BY_BINS else study.chosen
        signals, spurious = sample.values(name, len(study.parameters))
        signals_pass &= signals[:, column] <= sign(name) * limits.thresholds[name]
        spurious_pass &= spurious[:, column] <= sign(name) * limits.thresholds[name]
    return signals_pass, spurious_pass


def _cautions(
    tuning: Sample, detection: Share, false_alarms: Share, criteria: Criteria
) -> list[str]:
    notes = []
    if not tuning.spurious:
        notes.append("there are no spurious triggers, so the injections alone set the thresholds")
    if len(tuning.spurious) < (needed := spurious_needed(criteria)):
        notes.append(
            f"too few spurious triggers for alpha = {100 * criteria.alpha:g}%: "
            f"{len(tuning.spurious)} were tuned on, and it takes about {needed}"
        )
    if detection.total and detection.value < _LOW_DETECTION:
        notes.append(
            f"these thresholds veto {1 - detection.value:.0%} of the injections; "
            "--min-detection sets a limit on that"
        )
    if false_alarms.interval[0] > criteria.alpha:
        notes.append(f"alpha is not met: {false_alarms.value:.1%} of spurious triggers pass")
    return notes
