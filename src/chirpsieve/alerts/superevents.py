"""Give all the alerts of one source one name, and say what kind of alert each record makes."""

from collections import deque
from collections.abc import Collection
from dataclasses import dataclass, field
from itertools import count
from string import ascii_lowercase
from typing import Literal, NamedTuple

from chirpsieve.records.candidates import Candidate
from chirpsieve.records.warnings import FoundSignal, Retraction, SignalWarning, is_near, reach_s
from chirpsieve.stream.chunk import NS
from chirpsieve.stream.gpstime import format_utc

AlertType = Literal["EARLYWARNING", "PRELIMINARY", "UPDATE", "RETRACTION"]
News = Candidate | SignalWarning | Retraction

_REMEMBERED = 1024
_STEP_NS = NS // 100


class Heading(NamedTuple):
    superevent_id: str
    alert_type: AlertType


def superevent_id(gps_ns: int, is_test: bool = False) -> str:
    """Return a name like the observatories', whose letters count hundredths of the day's seconds.

    >>> superevent_id(1126259462_423_000_000), superevent_id(1126259462_433_000_000, is_test=True)
    ('S150914htrko', 'MS150914htrkp')
    """
    date, time = format_utc(gps_ns // _STEP_NS * _STEP_NS).split()
    hour, minute, second = map(float, time.split(":"))
    steps = round(((hour * 60 + minute) * 60 + second) * NS / _STEP_NS)
    letters = "".join(ascii_lowercase[steps // 26**place % 26] for place in range(4, -1, -1))
    return f"{'M' if is_test else ''}S{date[2:].replace('-', '')}{letters}"


def recency(name: str) -> str:
    """Return a key that sorts sources by their times.

    >>> max("S150914htrko", "MS150914htrkp", key=recency)
    'MS150914htrkp'
    """
    return name.removeprefix("M")


@dataclass(eq=False)
class _Source:
    name: str
    warnings: dict[str, SignalWarning] = field(default_factory=dict)  # that still stand
    candidates: dict[str, Candidate] = field(default_factory=dict)

    def add(self, record: Candidate | SignalWarning, known: str | None) -> str | None:
        self.name = known or self.name
        if isinstance(record, Candidate):
            self.candidates[record.id] = record
        elif self.candidates:  # a late detector's warning, after the merger
            return None
        else:
            self.warnings[record.id] = record
        return self.name

    def has(self, record: Candidate | SignalWarning) -> bool:
        """Warnings that could foretell one merger are of one source, and so is that merger."""
        if isinstance(record, SignalWarning):
            times = [(own.gps_ns, reach_s(own.lead_s)) for own in self.warnings.values()]
            times += ((own.gps_ns, 0) for own in self.candidates.values())
            own_s = reach_s(record.lead_s)
            return any(abs(ns - record.gps_ns) <= (own_s + other_s) * NS for ns, other_s in times)
        if not self.candidates:
            return any(is_near(own, record.gps_ns) for own in self.warnings.values())
        is_awaited = not any(map(self._foretold, self.candidates.values()))
        is_better = record.supersedes == next(reversed(self.candidates))
        return is_better or (is_awaited and self._foretold(record))

    def _foretold(self, candidate: Candidate) -> bool:
        found = FoundSignal(candidate.gps_ns, candidate.network_snr, candidate.searched)
        return any(map(found.bears_out, self.warnings.values()))


class Superevents:
    """Give it a journal's records in their order. The same records always get the same names."""

    def __init__(self) -> None:
        self._sources: deque[_Source] = deque(maxlen=_REMEMBERED)

    def name(self, record: News, known: str | None = None) -> str | None:
        """Return None if a record is no news. A name that observers have `known` is kept."""
        if isinstance(record, Retraction):
            return self._retracted(record)
        found = (source for source in reversed(self._sources) if source.has(record))
        return (next(found, None) or self._new(record)).add(record, known)

    def _retracted(self, retraction: Retraction) -> str | None:
        """A source is retracted once nothing is left that speaks for it."""
        for source in self._sources:
            if source.warnings.pop(retraction.warning, None):
                return None if source.warnings or source.candidates else source.name
        return None

    def _new(self, record: Candidate | SignalWarning) -> _Source:
        taken = {source.name for source in self._sources}
        names = (
            superevent_id(ns, record.hardware_injection) for ns in count(record.gps_ns, _STEP_NS)
        )
        self._sources.append(_Source(next(name for name in names if name not in taken)))
        return self._sources[-1]


def alert_type(record: News, earlier: Collection[AlertType]) -> AlertType | None:
    """Return what a record is to those who have had the `earlier` alerts of its source."""
    if isinstance(record, Candidate):
        return "UPDATE" if "PRELIMINARY" in earlier else "PRELIMINARY"
    if {"PRELIMINARY", "RETRACTION"} & set(earlier):
        return None
    if isinstance(record, SignalWarning):
        return "EARLYWARNING"
    return "RETRACTION" if earlier else None
