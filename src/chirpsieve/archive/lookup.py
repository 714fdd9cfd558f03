"""Go through some strain again, to get at the arrays behind its events and candidates."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from dataclasses import astuple
from typing import NamedTuple

import numpy as np

from chirpsieve.archive.distributed import PIECE_S
from chirpsieve.archive.given import runs_of, search_given, strain_for
from chirpsieve.archive.replay import Replay
from chirpsieve.archive.steps import search_archives
from chirpsieve.network.dossier import Dossier
from chirpsieve.network.evidence import Detection
from chirpsieve.plan import SearchPlan
from chirpsieve.records.events import Event, Span, TemplateInfo
from chirpsieve.search.excerpt import Excerpt
from chirpsieve.search.given import GivenTriggers
from chirpsieve.search.step import Step
from chirpsieve.search.trigger import Trigger
from chirpsieve.sources.archive import Archive
from chirpsieve.stream.chunk import NS
from chirpsieve.support.progress import showing_progress
from chirpsieve.templates.waveforms import Template

_CONTEXT_NS = 16 * NS  # a glitch that is so near may be in the pictures


class Wanted(NamedTuple):
    """A peak that is known. It was measured where it has this SNR, before or after a removal."""

    ifo: str
    gps_ns: int
    template: TemplateInfo
    snr: float


def nearest_event(
    archive: Archive, plan: SearchPlan, gps_ns: int
) -> tuple[tuple[Event, Dossier] | None, list[Span]]:
    """Return the event that is nearest to a time, if there is any, and the search's spans."""
    with showing_progress("preparing templates") as progress:
        bank = plan.prepare(progress)
    nearest: tuple[Event, Dossier] | None = None

    def observe(event: Event, trigger: Trigger) -> None:
        nonlocal nearest
        if nearest is None or abs(event.gps_ns - gps_ns) < abs(nearest[0].gps_ns - gps_ns):
            nearest = event, Dossier({event.ifo: Excerpt.of(trigger)})

    steps = search_archives([archive], plan.search([archive.ifo], bank, observer=observe))
    spans = [span for step in steps if isinstance(step, Step) for span in step.spans]
    return nearest, spans


def candidate_dossiers(detections: Sequence[Detection], replay: Replay) -> list[Dossier]:
    """Return the dossiers of some candidates of a search that has kept its events."""
    wanted = []
    for candidate in (detection.candidate for detection in detections):
        peaks = {ifo: candidate.triggers.get(ifo) for ifo in candidate.searched}
        wanted.append(
            [
                Wanted(ifo, (own or candidate).gps_ns, candidate.template, own.snr if own else 0)
                for ifo, own in peaks.items()
            ]
        )
    each = [own for some in wanted for own in some]
    found = excerpts_of(each, replay.events, replay.archives, replay.plan, replay.plan.f_low)
    return [
        Dossier({own.ifo: found[own] for own in some if own in found}, detection.dossier.background)
        for some, detection in zip(wanted, detections, strict=True)
    ]


def excerpts_of(
    wanted: Sequence[Wanted],
    events: Iterable[Event],
    archives: Iterable[Archive],
    plan: SearchPlan,
    f_low: float,
) -> dict[Wanted, Excerpt]:
    """Measure some peaks again, without a scan. The `events` near them give away the glitches."""
    times_ns, peaks = sorted(each.gps_ns for each in wanted), set(wanted)
    for event in events:
        if bisect_left(times_ns, event.gps_ns - _CONTEXT_NS) < bisect_left(
            times_ns, event.gps_ns + _CONTEXT_NS
        ):
            peaks.add(Wanted(event.ifo, event.gps_ns, event.template, event.snr))
    found: dict[Wanted, Excerpt] = {}
    with showing_progress("gathering the evidence") as progress:
        for archive in archives:
            own = [each for each in peaks if each.ifo == archive.ifo]
            own.sort(key=lambda each: (each.gps_ns, each.snr))
            for run in runs_of([each.gps_ns for each in own], PIECE_S):
                found |= _measured(own[run.start : run.stop], set(wanted), archive, plan, f_low)
                progress(len(found), len(wanted))
    return found


def _measured(
    peaks: Sequence[Wanted], wanted: set[Wanted], archive: Archive, plan: SearchPlan, f_low: float
) -> dict[Wanted, Excerpt]:
    found: dict[Wanted, Excerpt] = {}

    def observe(trigger: Trigger) -> None:
        if (peak := peaks[trigger.measurement.row]) in wanted and (
            peak not in found or abs(trigger.snr - peak.snr) < abs(found[peak].snr - peak.snr)
        ):
            found[peak] = Excerpt.of(trigger)

    if wanted.intersection(peaks):
        templates = [Template(*astuple(each.template)[1:]) for each in peaks]
        times_ns = np.array([each.gps_ns for each in peaks])
        given = GivenTriggers(archive.ifo, templates, times_ns, 0, f_low, plan.stride_s, observe)
        for _ in search_given(given, strain_for(given, archive, plan), plan):
            pass
    return found
