"""Recognise what an earlier run has journalled, when a feed sends the same strain again."""

import bisect
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from igwn_segments import segment, segmentlist

from chirpsieve.constants import Removal
from chirpsieve.messaging.kinds import WARNINGS, Published
from chirpsieve.records.candidates import Candidate
from chirpsieve.records.events import Event, Span
from chirpsieve.records.warnings import Retraction, SignalWarning, is_near, reach_s, retractions
from chirpsieve.storage.journal import JournalReader
from chirpsieve.stream.chunk import NS

_MOST_OPEN = 500  # messages; earlier warnings were settled long before
_SAME_EVENT_NS = 100_000_000
_JITTER_NS = 10_000_000  # another PSD moves a peak by less
_SETTLED_NS = 90 * NS  # of searching beyond a time; by then no detector is awaited for it


class _Source(NamedTuple):
    """The candidate that stands for a source in the journal, if one does."""

    id: str | None
    detectors: int


class EarlierRuns:
    """A journal's content as it was at the start."""

    def __init__(self, journal: JournalReader | None) -> None:
        self._analysed: dict[str, segmentlist] = {}
        self._edge_events: dict[str, list[int]] = {}
        self._times: list[tuple[int, str]] = []  # of the candidates, with their ids
        self._sources: dict[str | None, _Source] = {}  # by each id, of the journal or of a repeat
        self._met: set[_Source] = set()  # those that this run has found again
        self._warnings: list[SignalWarning] = []
        self._repeated: set[str] = set()  # the ids that this run gave to those
        if journal is None:
            return
        for gps_ns, name, detectors, supersedes in reversed(journal.candidate_keys()):
            source = self._sources.setdefault(name, _Source(name, detectors))
            if supersedes:
                self._sources[supersedes] = source
            self._times.append((gps_ns, name))
        self._times.sort()
        self._warnings = [w for w in _latest_warnings(journal) if isinstance(w, SignalWarning)]
        for ifo in journal.ifos:
            spans = (span for span in journal.spans(ifo) if span.kind == "analysed")
            times = segmentlist(segment(span.start_ns, span.end_ns) for span in spans)
            self._analysed[ifo] = times.coalesce()
            self._edge_events[ifo] = sorted(journal.times_near_span_ends(_SAME_EVENT_NS, ifo))

    def as_news(self, record: Published) -> Published | None:
        """Return a record as it is to be published, or None if it is a repeat."""
        if not isinstance(record, Candidate):
            return None if self._had(record) else record
        return self._candidate_as_news(record)

    def _candidate_as_news(self, new: Candidate) -> Candidate | None:
        """Ranks shift with the background, so a higher one than the journal's proves nothing."""
        if new.supersedes and new.supersedes not in self._sources:
            return None if new.id in self._sources else new
        known = self._sources.get(new.id) or self._sources.get(new.supersedes)
        source = known or self._unmet_near(new.gps_ns) or _Source(None, 0)
        self._met.add(source)
        more = len(new.searched) - source.detectors
        is_better = more >= 0 if new.supersedes else more > 0
        is_settled = self._covers(new.searched, new.gps_ns, new.gps_ns + _SETTLED_NS)
        if is_better and not (is_settled or new.id in self._sources):
            return replace(new, supersedes=source.id)
        self._sources[new.id] = source
        return None

    def _unmet_near(self, gps_ns: int) -> _Source | None:
        """Another PSD may give a source another id. But two sources can also be close together."""
        reach_ns = Removal.SAME_SOURCE_NS
        first, stop = (bisect.bisect(self._times, (gps_ns + t,)) for t in (-reach_ns, reach_ns))
        near = sorted(self._times[first:stop], key=lambda own: abs(own[0] - gps_ns))
        sources = (self._sources[name] for _, name in near)
        return next((source for source in sources if source not in self._met), None)

    def _had(self, record: Published) -> bool:
        """Return whether it was published, or its time was searched and found to hold none."""
        gps_ns = record.gps_ns
        if isinstance(record, Event):
            published = _has_near(self._edge_events.get(record.ifo, []), gps_ns, _SAME_EVENT_NS)
            return published or self._covers([record.ifo], gps_ns - _JITTER_NS, gps_ns + _JITTER_NS)
        if isinstance(record, SignalWarning) and any(_are_same(record, w) for w in self._warnings):
            self._repeated.add(record.id)
        name = record.warning if isinstance(record, Retraction) else record.id
        return name in self._repeated or self._covers(record.searched, gps_ns, gps_ns + 1)

    def new_parts(self, ifo: str, spans: Iterable[Span]) -> Iterator[Span]:
        for span in spans:
            times = segmentlist([segment(span.start_ns, span.end_ns)])
            for start_ns, end_ns in times - self._analysed.get(ifo, segmentlist()):
                yield Span(span.kind, start_ns, end_ns, span.cause)

    def _covers(self, ifos: list[str], start_ns: int, end_ns: int) -> bool:
        return all(segment(start_ns, end_ns) in self._analysed.get(ifo, ()) for ifo in ifos)


def left_open(journal: JournalReader) -> list[Retraction]:
    """Return a retraction for each warning that an earlier run neither bore out nor retracted."""
    unretracted: dict[str, SignalWarning] = {}
    for each in _latest_warnings(journal):
        if isinstance(each, SignalWarning):
            unretracted[each.id] = each
        elif isinstance(each, Retraction):
            unretracted.pop(each.warning, None)
    owed = []
    for each in unretracted.values():
        reach_ns = round(reach_s(each.lead_s) * NS)
        signals = journal.signals(each.searched, each.gps_ns - reach_ns, each.gps_ns + reach_ns)
        owed += retractions([each], signals, "the daemon stopped first")
    return owed


def _latest_warnings(journal: JournalReader) -> Iterator[Published]:
    return map(WARNINGS.parse, journal.messages(WARNINGS, journal.last_seq(WARNINGS) - _MOST_OPEN))


def _are_same(one: SignalWarning, other: SignalWarning) -> bool:
    """Another PSD may give a warning another id."""
    is_alike = (one.searched, one.data_end_ns) == (other.searched, other.data_end_ns)
    return is_alike and is_near(one, other.gps_ns)


def _has_near(times_ns: list[int], gps_ns: int, within_ns: int) -> bool:
    first = bisect.bisect_left(times_ns, gps_ns - within_ns)
    return any(time_ns <= gps_ns + within_ns for time_ns in times_ns[first : first + 1])
