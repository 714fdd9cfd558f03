"""Tune each class of templates on one part of a campaign, and measure it on the rest."""

import bisect
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from chirpsieve.errors import InputError
from chirpsieve.stream.chunk import NS
from chirpsieve.tuning.campaign import Campaign
from chirpsieve.tuning.enforcement import choose_limits, passing
from chirpsieve.tuning.optimise import Proportion, spurious_needed
from chirpsieve.tuning.passes import Observation
from chirpsieve.tuning.settings import CampaignSettings, Criteria
from chirpsieve.tuning.statistic import Sample, StatisticStudy, study_statistic
from chirpsieve.vetoes.thresholds import NAMES, ThresholdClass

HELD_OUT_EVERY = 3  # blocks of time
FEWEST_INJECTIONS = 10

_LOW_DETECTION = 0.9

_Range = tuple[float, float]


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
    detection: Proportion
    false_alarms: Proportion
    notes: list[str]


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
        statistics = {n: study_statistic(n, tuning, held_out, settings, criteria) for n in NAMES}
        requested = criteria.enforce[min(len(studies), len(criteria.enforce) - 1)]
        limits = choose_limits(statistics, tuning, criteria, requested, masses[1], durations[1])
        detection, false_alarms = (
            Proportion.of(flags) for flags in passing(limits, statistics, held_out)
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


def _cautions(
    tuning: Sample, detection: Proportion, false_alarms: Proportion, criteria: Criteria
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
