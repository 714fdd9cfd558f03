"""Print events: as a table for people, or as JSON Lines for programs."""

import json
import sys

from chirpsieve.events import Event
from chirpsieve.stream.gpstime import format_gps, format_utc

HEADINGS = ("UTC", "GPS", "ifo", "masses", "SNR", "product", "verdict")
_ROW = "{:23}  {:>14}  {:3}  {:11}  {:>6}  {:>7}  {}"
HEADER = _ROW.format(*HEADINGS)
_COLOURS = {"accepted": "\033[32m", "vetoed": "\033[31m"}


def reason(event: Event) -> str:
    """Return why an event was vetoed, or what else qualifies it."""
    notes = [f"by {', '.join(event.vetoed_by)}"] if event.vetoed_by else []
    if event.hardware_injection:
        notes.append("(hardware injection)")
    if count := event.folded + len(event.precursors):
        notes.append(f"(after {count} of its own echoes)" if count > 1 else "(after an echo)")
    if event.gated:
        notes.append("(overlaps a gate)")
    elif event.coverage < 0.99:
        notes.append(f"({event.coverage:.0%} of the template)")
    return " ".join(notes)


def cells(event: Event) -> tuple[str, ...]:
    """Return what a table for people shows under each of the `HEADINGS`."""
    return (
        format_utc(event.gps_ns),
        format_gps(event.gps_ns, 3),
        event.ifo,
        f"{event.template.mass1:.3g}+{event.template.mass2:.3g}",
        f"{event.snr:.1f}",
        f"{event.stats['d_hat_r2_hat']:.2f}",
        f"{event.verdict} {reason(event)}".rstrip(),
    )


def table_row(event: Event) -> str:
    return "".join(filter(str.isprintable, _ROW.format(*cells(event))))


class Console:
    """Writes each event to standard output at once."""

    def __init__(self, as_json: bool) -> None:
        self._as_json = as_json
        self._started = False

    def show(self, event: Event) -> None:
        if self._as_json:
            print(json.dumps(event.to_dict()), flush=True)
            return
        if not self._started:
            self._started = True
            print(HEADER)
        row = table_row(event)
        if sys.stdout.isatty() and event.verdict in _COLOURS:
            row = row.replace(event.verdict, f"{_COLOURS[event.verdict]}{event.verdict}\033[0m", 1)
        print(row, flush=True)
