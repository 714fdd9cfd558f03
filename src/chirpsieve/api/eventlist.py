"""The result of `find_events`."""

import math
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from html import escape
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import overload

from astropy.table import Table
from matplotlib.figure import Figure

from chirpsieve.archive.lookup import nearest_event
from chirpsieve.archive.pieces import piece_of
from chirpsieve.archive.replay import Replay
from chirpsieve.errors import InputError
from chirpsieve.events import Event
from chirpsieve.plots.explain import explanation
from chirpsieve.sinks.console import HEADER, HEADINGS, cells, table_row
from chirpsieve.sinks.tables import columns, write_results

_SHOWN = 40  # events; a longer list shows its two ends
_SAME_SNR = 1e-3  # a search that starts later has a slightly different noise level


class EventList(Sequence[Event]):
    """A sequence of `Event` that remembers its search. `find_events` makes it.

    A slice, `accepted` and `vetoed` are event lists too.

    Examples
    --------
    >>> from chirpsieve import find_events
    >>> events = find_events("strain.hdf5", template=(30, 30))
    >>> len(events), len(events.accepted), len(events.vetoed)
    (2, 1, 1)
    >>> loudest = max(events.accepted, key=lambda event: event.snr)
    >>> events.explain(loudest).savefig("loudest.png")
    >>> events.to_table()["gps", "snr", "verdict"].pprint()
         gps        snr  verdict
    -------------- ----- --------
    1400000023.682 11.95 accepted
    1400000056.363 39.46   vetoed
    """

    def __init__(self, events: Sequence[Event], _replay: Replay) -> None:
        self._events = tuple(events)
        self._replay = _replay

    def __len__(self) -> int:
        return len(self._events)

    @overload
    def __getitem__(self, index: int) -> Event: ...
    @overload
    def __getitem__(self, index: slice) -> "EventList": ...
    def __getitem__(self, index: int | slice) -> "Event | EventList":
        if isinstance(index, slice):
            return EventList(self._events[index], self._replay)
        return self._events[index]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Sequence):
            return NotImplemented
        return self._events == tuple(other)

    @property
    def accepted(self) -> "EventList":
        """The events that passed the vetoes."""
        return EventList([event for event in self if event.accepted], self._replay)

    @property
    def vetoed(self) -> "EventList":
        """The events that did not."""
        return EventList([event for event in self if not event.accepted], self._replay)

    @property
    def segments(self) -> dict[str, dict[str, list[tuple[int, int]]]]:
        """Each detector's `analysed`, `gate` and `gap` times, in GPS nanoseconds."""
        return self._replay.results.segments()

    @property
    def summary(self) -> str:
        """What the whole search covered, found and left out, with a line for each detector."""
        return "\n".join(self._replay.summaries())

    def to_table(self) -> Table:
        """Return an Astropy table, with a row for each event and the output files' columns.

        `gps` is a float, good to a microsecond, and `gps_ns` is exact.
        """
        table = Table(columns(self), meta=deepcopy(self._replay.results.provenance()))
        table.replace_column("gps", table["gps"].astype(float))
        table["gps"].format = ".3f"
        for name in ("snr", "reweighted_snr"):
            table[name].format = ".2f"
        return table

    def write(self, path: str | PathLike[str]) -> None:
        """Write the events, segments and settings as .jsonl, .csv, .hdf5, .xml or .xml.gz."""
        write_results(Path(path), replace(self._replay.results, events=list(self)))

    def explain(self, event: Event | int) -> Figure:
        """Return the figure that shows why an event, or the one at an index, got its verdict.

        The strain around the event is searched again, so it must not have changed meanwhile.
        """
        event, plan = self._own(event), self._replay.plan
        [whole] = (archive for archive in self._replay.archives if archive.ifo == event.ifo)
        nearby = piece_of(whole, plan, event.gps_ns, event.gps_ns + 1).archive
        for archive in dict.fromkeys([nearby, whole]):
            found, _ = nearest_event(archive, plan, event.gps_ns)
            if found and _is_same(found.event, event):
                return explanation(event, found.measurement, found.limits, found.rival)
        raise InputError(f"the event {event.id} is no longer there: its strain has changed")

    def _own(self, event: object) -> Event:
        if isinstance(event, Event):
            if event not in self._replay.events:
                raise InputError(f"event: {event.id} is not from this search")
            return event
        if isinstance(event, Integral) and -len(self) <= int(event) < len(self):
            return self[int(event)]
        raise InputError(f"event must be an Event or an index below {len(self)}, not {event!r:.40}")

    def _shown(self) -> list[int | None]:
        """Return the indices to display, with None where some are left out."""
        indices = range(len(self))
        if len(self) <= _SHOWN:
            return list(indices)
        return [*indices[: _SHOWN // 2], None, *indices[-_SHOWN // 2 :]]

    def _caption(self) -> list[str]:
        whole = len(self._replay.events)
        lines = [] if len(self) == whole else [f"{len(self):,} of the search's {whole:,} events."]
        return lines + self._replay.summaries()

    def __repr__(self) -> str:
        rows = ["..." if i is None else table_row(self[i]) for i in self._shown()]
        return "\n".join([*([HEADER] if rows else []), *rows, *self._caption()])

    def _repr_html_(self) -> str:
        def row(tag: str, texts: Sequence[object]) -> str:
            return f"<tr>{''.join(f'<{tag}>{escape(str(text))}</{tag}>' for text in texts)}</tr>"

        body = "".join(
            row("td", ["..."] if i is None else [i, *cells(self[i])]) for i in self._shown()
        )
        return (
            f"<table><thead>{row('th', ['', *HEADINGS])}</thead><tbody>{body}</tbody></table>"
            f"<p>{'<br>'.join(map(escape, self._caption()))}</p>"
        )


def _is_same(one: Event, other: Event) -> bool:
    return (one.id, one.verdict) == (other.id, other.verdict) and math.isclose(
        one.snr, other.snr, rel_tol=_SAME_SNR
    )
