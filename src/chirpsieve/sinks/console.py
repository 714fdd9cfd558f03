"""Print what is published: as a table for people, or as JSON Lines for programs."""

import json
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from chirpsieve.messaging.kinds import Published
from chirpsieve.records.candidates import Candidate
from chirpsieve.records.events import Event, TemplateInfo
from chirpsieve.records.vetted import VettedTrigger
from chirpsieve.records.warnings import Provisional, Retraction, SignalWarning
from chirpsieve.stream.chunk import NS
from chirpsieve.stream.gpstime import format_duration, format_gps, format_utc, gps_ns_of

_COLOURS = {"accepted": "\033[32m", "vetoed": "\033[31m"}
_FRESH_S = 5


def reason(event: Event) -> str:
    """Return why an event was vetoed, or what else qualifies it."""
    notes = [f"by {', '.join(event.vetoed_by)}"] if event.vetoed_by else []
    if isinstance(event, VettedTrigger) and event.reason:
        notes.append(f"({event.reason})")
    if event.verdict == "unjudged":
        return " ".join(notes)
    if event.hardware_injection:
        notes.append("(hardware injection)")
    if count := event.folded + len(event.precursors):
        notes.append(f"(after {count} of its own echoes)" if count > 1 else "(after an echo)")
    if event.cleaned:
        notes.append("(glitch subtracted)")
    if event.gated:
        notes.append("(overlaps a gate)")
    elif event.coverage < 0.99:
        notes.append(f"({event.coverage:.0%} of the template)")
    return " ".join(notes)


def chirp_mass(template: TemplateInfo) -> str:
    mass1, mass2 = template.mass1, template.mass2
    return f"{(mass1 * mass2) ** 0.6 / (mass1 + mass2) ** 0.2:#.3g}".rstrip(".")


def false_alarms(record: Candidate | SignalWarning) -> str:
    if record.far_hz is None:
        return ""
    return f"{'< ' if record.far_is_limit else ''}1 in {format_duration(1 / record.far_hz)}"


def age_s(record: Candidate | SignalWarning) -> float:
    """Return how long ago a daemon had the strain that a record is from, or zero if none did."""
    since_ns = gps_ns_of(time.time()) - record.published_ns if record.published_ns else 0
    return (record.lag_s or 0) + max(since_ns, 0) / NS


def event_cells(event: Event) -> tuple[str, ...]:
    return (
        format_utc(event.gps_ns),
        format_gps(event.gps_ns, 3),
        event.ifo,
        f"{event.template.mass1:.3g}+{event.template.mass2:.3g}",
        f"{event.snr:.1f}",
        f"{event.stats['d_hat_r2_hat']:.2f}",
        f"{event.verdict} {reason(event)}".rstrip(),
    )


def candidate_cells(candidate: Candidate) -> tuple[str, ...]:
    seen = ", ".join(
        f"{ifo} {trigger.snr:.1f}{' (vetoed)' if trigger.verdict == 'vetoed' else ''}"
        f"{' (glitch subtracted)' if trigger.cleaned else ''}"
        for ifo, trigger in candidate.triggers.items()
    )
    if candidate.hardware_injection:
        seen += " (hardware injection)"
    if candidate.supersedes:
        seen += f" (supersedes {candidate.supersedes})"
    return (
        format_utc(candidate.gps_ns),
        format_gps(candidate.gps_ns, 3),
        f"{candidate.template.mass1:.3g}+{candidate.template.mass2:.3g}",
        f"{candidate.network_snr:.1f}",
        f"{candidate.rank:.1f}",
        false_alarms(candidate),
        f"{candidate.p_astro:.3f}",
        seen,
    )


def warning_cells(record: Provisional, now_ns: int | None = None) -> tuple[str, ...]:
    """Its merger is timed from `now_ns`, or else from the end of its data."""
    times = format_utc(record.gps_ns), format_gps(record.gps_ns, 3)
    if isinstance(record, Retraction):
        return *times, "".join(record.searched), "", "", f"retracted: {record.reason}"
    masses = f"{record.template.mass1:.3g}+{record.template.mass2:.3g}"
    lead_s = record.lead_s if now_ns is None else (record.gps_ns - now_ns) / NS
    ago = format_duration(-lead_s) if lead_s < -_FRESH_S else f"{-lead_s:.2f} s"
    news = f"merges in {lead_s:.1f} s" if lead_s > 0 else f"merged {ago} ago"
    return *times, "".join(record.ifos), masses, f"{record.snr:.1f}", news


def _candidate_as_read(candidate: Candidate) -> tuple[str, ...]:
    *cells, seen = candidate_cells(candidate)
    old_s = age_s(candidate)
    return *cells, f"{seen} ({format_duration(old_s)} old)" if old_s > _FRESH_S else seen


def _warning_as_read(record: Provisional) -> tuple[str, ...]:
    if isinstance(record, Retraction):
        return warning_cells(record)
    *cells, news = warning_cells(record, record.data_end_ns + round(age_s(record) * NS))
    return *cells, f"{news}; false alarms {false_alarms(record)}" if record.far_hz else news


@dataclass(frozen=True)
class Layout:
    """A table for people: its headings, the format of a row, and what a record has under each."""

    headings: tuple[str, ...]
    row_format: str
    cells: Callable[[Any], tuple[str, ...]]

    @property
    def header(self) -> str:
        return self.row_format.format(*self.headings)

    def row(self, record: Published) -> str:
        return "".join(filter(str.isprintable, self.row_format.format(*self.cells(record))))


EVENT_LAYOUT = Layout(
    ("UTC", "GPS", "ifo", "masses", "SNR", "product", "verdict"),
    "{:23}  {:>14}  {:3}  {:11}  {:>6}  {:>7}  {}",
    event_cells,
)
VETTED_LAYOUT = Layout(
    ("row", *EVENT_LAYOUT.headings),
    "{:>6}  " + EVENT_LAYOUT.row_format,
    lambda record: (str(record.row), *("" if c == "nan" else c for c in event_cells(record))),
)
CANDIDATE_LAYOUT = Layout(
    ("UTC", "GPS", "masses", "SNR", "rank", "false alarms", "p_astro", "detectors"),
    "{:23}  {:>14}  {:11}  {:>5}  {:>5}  {:16}  {:>7}  {}",
    _candidate_as_read,
)
WARNING_LAYOUT = Layout(
    ("UTC", "GPS", "detectors", "masses", "SNR", "news"),
    "{:23}  {:>14}  {:9}  {:11}  {:>6}  {}",
    _warning_as_read,
)
_LAYOUTS = {Event: EVENT_LAYOUT, VettedTrigger: VETTED_LAYOUT, Candidate: CANDIDATE_LAYOUT}


class Console:
    """Writes each record to standard output at once."""

    def __init__(self, as_json: bool) -> None:
        self._as_json = as_json
        self._started = False

    def show(self, record: Published) -> None:
        if self._as_json:
            print(json.dumps(record.to_dict()), flush=True)
            return
        layout = _LAYOUTS.get(type(record), WARNING_LAYOUT)
        if not self._started:
            self._started = True
            print(layout.header)
        row = layout.row(record)
        if sys.stdout.isatty() and isinstance(record, Event) and record.verdict in _COLOURS:
            word = record.verdict
            row = row.replace(word, f"{_COLOURS[word]}{word}\033[0m", 1)
        print(row, flush=True)
