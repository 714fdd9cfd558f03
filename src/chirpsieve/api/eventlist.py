"""The result of `find_events`."""

import math
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

from matplotlib.figure import Figure

from chirpsieve.api.records import RecordList
from chirpsieve.archive.lookup import nearest_event
from chirpsieve.archive.pieces import piece_of
from chirpsieve.archive.replay import Replay
from chirpsieve.errors import InputError
from chirpsieve.plots.explain import explanation
from chirpsieve.records.events import Event
from chirpsieve.sinks.console import EVENT_LAYOUT
from chirpsieve.sinks.tables import write_results

_SAME_SNR = 1e-3  # a search that starts later has a slightly different noise level


class EventList(RecordList[Event]):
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

    _NOUN, _KIND, _LAYOUT = "event", Event, EVENT_LAYOUT

    def __init__(self, events: Sequence[Event], _replay: Replay) -> None:
        super().__init__(events, _replay)
        self._results = replace(self._results, detections=None)

    @property
    def accepted(self) -> "EventList":
        """The events that passed the vetoes."""
        return self._with([event for event in self if event.accepted])

    @property
    def vetoed(self) -> "EventList":
        """The events that did not."""
        return self._with([event for event in self if event.verdict == "vetoed"])

    def write(self, path: str | PathLike[str]) -> None:
        """Write the events, segments and settings as .jsonl, .csv, .hdf5, .xml or .xml.gz."""
        write_results(Path(path), replace(self._results, events=list(self)))

    def explain(self, event: Event | int) -> Figure:
        """Return the figure that shows why an event, or the one at an index, got its verdict.

        The strain around the event is searched again, so it must not have changed meanwhile.
        """
        event, plan = self._own(event, self._replay.events), self._replay.plan
        [whole] = (archive for archive in self._replay.archives if archive.ifo == event.ifo)
        nearby = piece_of(whole, plan, event.gps_ns, event.gps_ns + 1).archive
        for archive in dict.fromkeys([nearby, whole.with_context()]):
            found, _ = nearest_event(archive, plan, event.gps_ns)
            if found and _is_same(found[0], event):
                return explanation(event, found[1])
        raise InputError(f"the event {event.id} is no longer there: its strain has changed")


def _is_same(one: Event, other: Event) -> bool:
    return (one.id, one.verdict) == (other.id, other.verdict) and math.isclose(
        one.snr, other.snr, rel_tol=_SAME_SNR
    )
