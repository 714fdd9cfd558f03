"""What the status page shows, as plain data."""

from collections.abc import Mapping, Sequence
from typing import Any
from urllib.parse import quote

import numpy as np

from chirpsieve.conditioning.psd import NoiseSpectrum
from chirpsieve.messaging.kinds import CANDIDATES, EVENTS, WARNINGS
from chirpsieve.records.candidates import Candidate
from chirpsieve.records.events import Event
from chirpsieve.records.warnings import Provisional, Retraction, SignalWarning, reach_s
from chirpsieve.service.counters import in_words
from chirpsieve.service.status import StatusTracker
from chirpsieve.sinks.console import (
    candidate_cells,
    chirp_mass,
    false_alarms,
    reason,
    warning_cells,
)
from chirpsieve.stream.chunk import NS
from chirpsieve.stream.gpstime import format_gps, format_utc

_SPECTRUM_POINTS = 500


def overview(tracker: StatusTracker) -> dict[str, Any]:
    status, now_ns = tracker.status(), tracker.now_ns()
    events, candidates, warnings = (
        [entry.record for entry in reversed(list(tracker.recent[kind]))]
        for kind in (EVENTS, CANDIDATES, WARNINGS)
    )
    signals = [*candidates, *(event for event in events if event.accepted)]
    retracted = {each.warning for each in warnings if isinstance(each, Retraction)}
    asds = {ifo: _asd(each.snapshot.spectrum) for ifo, each in tracker.detectors.items()}
    return {
        **status,
        "data_end": status["data_end_ns"] and format_utc(status["data_end_ns"]),
        "asd": max(asds.values(), key=len),
        "asds": asds,
        "trend": list(tracker.trend),
        "ranges": {ifo: list(own) for ifo, own in tracker.ranges.items()},
        "counts": in_words(status["counters"]),
        "events": list(map(_event, events)),
        "candidates": [[each.seq, *candidate_cells(each)] for each in candidates],
        "candidate_details": [_details(each) | {"lag_s": each.lag_s} for each in candidates],
        "warnings": [[each.seq, *warning_cells(each, now_ns)] for each in warnings],
        "warning_details": [_warning(each, signals, retracted, now_ns) for each in warnings],
    }


def _details(record: Event | Candidate) -> dict[str, Any]:
    route = "event" if isinstance(record, Event) else "candidate"
    return {
        "link": f"{route}/{quote(record.id, safe='')}",
        "chirp_mass": chirp_mass(record.template),
    }


def _event(event: Event) -> dict[str, Any]:
    return {
        **event.to_dict(),
        **_details(event),
        "utc": format_utc(event.gps_ns),
        "gps": format_gps(event.gps_ns, 3),
        "reason": reason(event) or "within every enforced threshold",
    }


def _warning(
    record: Provisional,
    signals: Sequence[Event | Candidate],
    retracted: set[str],
    now_ns: int | None,
) -> Mapping[str, Any]:
    """A warning leads to the signal that bore it out. The page counts on from `ahead_s`."""
    if not isinstance(record, SignalWarning) or now_ns is None:
        return {}
    details = {"false_alarms": false_alarms(record), "lag_s": record.lag_s}
    if record.id in retracted:
        return details | {"retracted": True}
    near = (s for s in signals if abs(s.gps_ns - record.gps_ns) <= reach_s(record.lead_s) * NS)
    link = next((_details(signal)["link"] for signal in near), None)
    return details | {"link": link, "ahead_s": (record.gps_ns - now_ns) / NS}


def _asd(spectrum: NoiseSpectrum | None) -> list[list[float]]:
    if spectrum is None:
        return []
    edges = np.geomspace(spectrum.frequencies[0], spectrum.frequencies[-1], _SPECTRUM_POINTS)
    starts = np.unique(np.searchsorted(spectrum.frequencies, edges[:-1]))
    peaks = np.sqrt(np.maximum.reduceat(spectrum.psd, starts))  # so that no line is lost
    return list(np.column_stack([spectrum.frequencies[starts], peaks]).tolist())
