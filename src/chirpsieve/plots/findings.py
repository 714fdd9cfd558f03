"""The tables and the words of the evidence, which a page and a figure share."""

from collections.abc import Mapping
from typing import NamedTuple

from chirpsieve.records.candidates import Candidate, SingleTrigger
from chirpsieve.records.events import Event
from chirpsieve.search.excerpt import Excerpt
from chirpsieve.sinks.console import reason
from chirpsieve.vetoes.thresholds import FLOOR, NAMES

TERM_MEANINGS = {
    "signal": "how often a signal is like the anchor",
    "noise": "how seldom the noise is, given its SNR and its vetoes",
    "templates": "how many of the expected sources its templates stand for",
    "coherence": "what the other detectors add, in SNR, time and phase",
    "follower_glitches": "the chance that those have glitches of their own",
}
_MEANINGS = {
    "d_hat_r2_hat": "the product of d_hat and r2_hat",
    "rival_ratio": "the best glitch's SNR against the template's",
    "xi2_hat": "the misfit of the SNR around its peak",
    "chi2": "the misfit of the bins' shares",
    "chi2_complex": "the same, with their phases",
    "r2_hat": "chi2, relative to the SNR squared",
    "d": "the largest distance of the cumulative SNR",
    "d_hat": "that distance, relative to the SNR",
    "d_percentile": "d_hat, without its largest few",
    "d_star": "d_hat, relative to what noise gives there",
    "kuiper": "the distances above and below, added",
    "reweighted_snr": "the SNR, lowered for a poor chi2_complex",
    "gate": "its SNR is from what a removed glitch has left",
    "glitch": "its SNR is from a glitch",
}


class VetoRow(NamedTuple):
    name: str
    value: str
    threshold: str
    outcome: str  # "vetoes", "fails", "passes", or nothing
    is_enforced: bool
    meaning: str


def triggers_of(record: Event | Candidate) -> Mapping[str, Event | SingleTrigger | None]:
    """Return what each searched detector saw, which is nothing if it does not contribute."""
    if isinstance(record, Event):
        return {record.ifo: record}
    return {ifo: record.triggers.get(ifo) for ifo in record.searched or record.ifos}


def outcome(trigger: Event | SingleTrigger | None) -> str:
    if trigger is None:
        return "too quiet to contribute"
    if isinstance(trigger, Event):
        return f"{trigger.verdict} {reason(trigger)}".strip()
    by = f" by {', '.join(trigger.vetoed_by)}" if trigger.vetoed_by else ""
    return f"{trigger.verdict}{by}{' (glitch subtracted)' if trigger.cleaned else ''}"


def veto_rows(trigger: Event | SingleTrigger, excerpt: Excerpt | None) -> list[VetoRow]:
    """Return each statistic against its threshold, with those that can veto first."""
    values, limits = dict(trigger.stats), excerpt.thresholds if excerpt else {}
    if isinstance(trigger, Event):
        values[FLOOR], exceeded = trigger.reweighted_snr, trigger.exceeded
    else:
        exceeded = [name for name in limits if values.get(name, 0) > limits[name]]
    rows = []
    for name in dict.fromkeys([*(name for name in NAMES if name in values), *trigger.vetoed_by]):
        value, limit = values.get(name), limits.get(name)
        bound = "" if limit is None else f"{'≥' if name == FLOOR else '≤'} {limit:.4g}"
        fate = "vetoes" if name in trigger.vetoed_by else "fails" if name in exceeded else ""
        text = "" if value is None else format(value, ".4g" if value >= 1 else "z.3f")
        is_enforced = name in trigger.vetoed_by or bool(excerpt and name in excerpt.enforced)
        meaning = _MEANINGS.get(name, "")
        rows.append(VetoRow(name, text, bound, fate or (bound and "passes"), is_enforced, meaning))
    return sorted(rows, key=lambda row: not row.is_enforced)
