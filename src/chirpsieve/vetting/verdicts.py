"""Judge one run of triggers. Those of one signal, or of one glitch, share its verdict."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from chirpsieve.archive.given import search_given
from chirpsieve.constants import Clustering
from chirpsieve.plan import SearchPlan
from chirpsieve.records.events import GAP_CAUSES, Event, Span, add_span, record_id
from chirpsieve.records.vetted import VettedTrigger
from chirpsieve.search.given import GivenTriggers
from chirpsieve.search.settings import MIN_SNR_THRESHOLD
from chirpsieve.sources.archive import Archive
from chirpsieve.stream.chunk import NS
from chirpsieve.vetoes.glitches import GlitchStatistics
from chirpsieve.vetoes.statistics import STATISTICS
from chirpsieve.vetting.rows import GivenTrigger

GLITCH = "glitch"  # the name under which a trigger is vetoed that only its cause gives away

_SNR_SLACK = 0.5, 0.1  # and of the given SNR: two searches' PSDs and waveforms differ by less
_P_VALUES = "chi2", "chi2_complex", "d", "kuiper"


@dataclass(frozen=True, eq=False)
class Run:
    """Triggers that are near in time. Those that are not its `own` may only explain these."""

    triggers: Sequence[GivenTrigger]
    own: range
    given: GivenTriggers
    archive: Archive
    plan: SearchPlan


@dataclass(frozen=True, eq=False)
class Judged:
    ifo: str
    records: list[VettedTrigger]
    spans: list[Span]
    health: list[str]


def as_given(
    triggers: Sequence[GivenTrigger], reach_s: float, f_low: float, **options: Any
) -> GivenTriggers:
    templates = [each.template for each in triggers if each.template]
    times_ns = np.array([each.gps_ns for each in triggers])
    return GivenTriggers(triggers[0].ifo, templates, times_ns, reach_s, f_low, **options)


def judge(run: Run) -> Judged:
    spans: list[Span] = []
    health = []
    run = replace(run, given=replace(run.given, findings={}, failures={}))
    for step in search_given(run.given, run.archive, run.plan):
        health += step.health
        for span in step.spans:
            add_span(spans, span)
    analysed = [range(s.start_ns, s.end_ns) for s in spans if s.kind == "analysed"]
    records = []
    for place in run.own:
        trigger, finding = run.triggers[place], run.given.findings.get(place)
        if finding and _is_searched(trigger, finding.event, run, analysed):
            records.append(_vetted(run, place))
        else:
            reason = run.given.failures.get(place) or _why_unjudged(
                trigger.gps_ns, spans, bool(finding)
            )
            records.append(unjudged(trigger, reason))
    return Judged(run.archive.ifo, records, spans, health)


def _is_searched(trigger: GivenTrigger, peak: Event, run: Run, analysed: Sequence[range]) -> bool:
    """A quiet peak stands for a trigger only if a louder one could not have been missed."""
    reach_ns = round(run.given.reach_s * NS)
    ends_ns = [peak.gps_ns]
    if peak.snr < run.plan.settings.snr_threshold:
        ends_ns += trigger.gps_ns - reach_ns, trigger.gps_ns + reach_ns
    return any(all(end_ns in times for end_ns in ends_ns) for times in analysed)


def _why_unjudged(gps_ns: int, spans: Sequence[Span], was_measured: bool) -> str:
    there = {span.kind: span for span in spans if span.start_ns <= gps_ns < span.end_ns}
    if "gap" in there:
        return f"it lies in a gap: {GAP_CAUSES[there['gap'].cause]}"
    if "analysed" in there and not was_measured:
        return "most of its template lies on a gap or a gate"
    if not any(span.kind == "analysed" for span in spans):
        return "there are not 16 s of good strain around it, to estimate the noise from"
    return "it is too near to a gap, to an end of the strain, or to a sudden change of the noise"


def unjudged(trigger: GivenTrigger, reason: str) -> VettedTrigger:
    names = *STATISTICS, *GlitchStatistics.__annotations__
    return VettedTrigger(
        ifo=trigger.ifo,
        seq=trigger.row + 1,
        id=record_id(trigger.ifo, trigger.gps_ns, max(trigger.info.id, 0)),
        gps_ns=trigger.gps_ns,
        snr=math.nan,
        phase=math.nan,
        reweighted_snr=math.nan,
        eff_distance_mpc=math.nan,
        template=trigger.info,
        stats={"bins": 0} | dict.fromkeys(names, math.nan),
        p_values=dict.fromkeys(_P_VALUES, math.nan),
        verdict="unjudged",
        exceeded=[],
        vetoed_by=[],
        thresholds="",
        data_end_ns=trigger.gps_ns,
        coverage=0.0,
        row=trigger.row,
        reason=reason,
        given_snr=trigger.snr,
    )


def _vetted(run: Run, place: int) -> VettedTrigger:
    trigger, findings = run.triggers[place], run.given.findings
    cause = _first_cause(run.given, place)
    event, reasons = _with_its_cause(run, place, cause)
    if disagrees := _disagrees(event, trigger):
        how = " without a glitch" if event.cleaned or event.gated else ""
        reasons.append(f"its SNR is {event.snr:.1f}{how}, and not the given {trigger.snr:.1f}")
    if event.snr < MIN_SNR_THRESHOLD:
        reasons.append("nothing stands out of the noise there")
    own: dict[str, Any] = {
        "seq": trigger.row + 1,
        "id": record_id(event.ifo, event.gps_ns, trigger.info.id),
        "template": replace(event.template, id=trigger.info.id),
    }
    has_cause = cause != place and not findings[place].is_removed
    return VettedTrigger(
        **vars(event) | own,
        row=trigger.row,
        reason="; ".join(reasons),
        offset_s=(event.gps_ns - trigger.gps_ns) / NS,
        given_snr=trigger.snr,
        snr_disagrees=disagrees,
        explained_by=run.triggers[cause].row if has_cause else None,
    )


def _disagrees(event: Event, trigger: GivenTrigger) -> bool:
    least, share = _SNR_SLACK
    return trigger.snr is not None and abs(event.snr - trigger.snr) > least + share * trigger.snr


def _is_gone(run: Run, place: int) -> bool:
    """Return whether only the other search, which had a glitch in its data, finds a trigger."""
    found, trigger = run.given.findings[place], run.triggers[place]
    is_lost = not found.is_loud and (trigger.snr or 0) > found.event.snr
    return (
        is_lost
        and _disagrees(found.event, trigger)
        and bool(found.event.cleaned or found.event.gated)
    )


def _first_cause(given: GivenTriggers, place: int) -> int:
    """Return the trigger that a search would have published in this one's place."""
    first, seen = place, set()
    while (cause := given.findings[first].cause) is not None and first not in seen:
        seen.add(first)
        first = cause
    found = given.findings[first]
    return first if found.is_loud or found.is_removed else place  # mere noise explains nothing


def _with_its_cause(run: Run, place: int, cause: int) -> tuple[Event, list[str]]:
    """A poor template fails the vetoes on a true signal, and a rare one passes them on a glitch."""
    own, other = run.given.findings[place], run.given.findings[cause]
    event, row = own.event, run.triggers[cause].row
    is_removed = own.is_removed or (cause == place and _is_gone(run, place))
    is_signal = other.event.accepted and not (is_removed or other.is_removed)
    if event.accepted and not is_signal:
        vetoed = replace(event, verdict="vetoed", exceeded=[*event.exceeded, GLITCH])
        glitch = "a glitch that was removed" if is_removed else f"the glitch in row {row}"
        return replace(vetoed, vetoed_by=[GLITCH]), [f"it owes its SNR to {glitch}"]
    is_near = abs(event.gps_ns - other.event.gps_ns) <= Clustering.WINDOW_S * NS
    if not event.accepted and is_signal and is_near:
        reason = f"it is a worse fit to the signal in row {row}"
        return replace(event, verdict="accepted", vetoed_by=[]), [reason]
    return event, []
