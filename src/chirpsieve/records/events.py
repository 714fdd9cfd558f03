"""What the pipeline reports: events, and the spans of time that it searched or could not."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, fields
from decimal import Decimal
from typing import Any, Literal, Self

from chirpsieve.errors import InputError

MESSAGE_VERSION = 1

Verdict = Literal["accepted", "vetoed", "unjudged"]  # only `vet` gives the last


GAP_CAUSES = {
    "missing": "no strain came",
    "lost_upstream": "the strain was lost upstream of the feed",
    "not_observing": "the state vector or quality mask says that the detector was not observing",
    "vetoed": "the time is in the veto segments",
    "not_finite": "the strain is NaN, infinite or absurdly large",
    "zeros": "the strain is exactly zero",
    "no_noise": "the strain has no noise to measure a PSD from",
}


class Record:
    """Lets a dataclass be read like the message that it mirrors."""

    def __getitem__(self, key: str) -> Any:
        if key not in getattr(self, "__dataclass_fields__", ()):
            raise KeyError(key)
        return getattr(self, key)


class Message(Record):
    """A record that is published under a `topic`, as one of a numbered series."""

    def to_dict(self: Any) -> dict[str, Any]:
        """Return this as plain data, for msgpack or JSON."""
        return {"v": self.v, **asdict(self)}


@dataclass(frozen=True)
class TemplateInfo(Record):
    """The template of an event. `id` is its row in the bank, counted from zero."""

    id: int
    mass1: float
    mass2: float
    spin1z: float
    spin2z: float
    approximant: str
    f_low: float


@dataclass(frozen=True)
class Event(Message):
    """A clustered trigger and its verdict. The fields are the keys of the event message.

    Examples
    --------
    >>> from chirpsieve import Event, find_events
    >>> event = find_events("strain.hdf5", template=(30, 30))[1]
    >>> event.verdict, event.vetoed_by, event.template.mass1
    ('vetoed', ['d_hat_r2_hat', 'rival_ratio'], 30.0)
    >>> Event.from_dict(event.to_dict()) == event
    True
    """

    ifo: str
    seq: int
    id: str
    gps_ns: int
    snr: float
    phase: float
    reweighted_snr: float
    eff_distance_mpc: float
    template: TemplateInfo
    stats: Mapping[str, float]
    p_values: Mapping[str, float]
    verdict: Verdict
    exceeded: list[str]
    vetoed_by: list[str]
    thresholds: str
    data_end_ns: int
    coverage: float = 1.0
    gated: bool = False
    v: int = MESSAGE_VERSION
    hardware_injection: bool = False
    folded: int = 0
    precursors: list[str] = field(default_factory=list)
    cleaned: float = 0.0

    @property
    def accepted(self) -> bool:
        return self.verdict == "accepted"

    @property
    def topic(self) -> str:
        return f"event.{self.verdict}.{self.ifo}"

    @classmethod
    def from_dict(cls, message: Mapping[str, Any]) -> Self:
        """Return the event in a message, ignoring keys that this version does not know."""
        return cls(**message_fields(cls, message))


@dataclass(frozen=True)
class Span:
    """A stretch of time that was `analysed`, was a `gap`, or was removed by a `gate`."""

    kind: Literal["analysed", "gap", "gate"]
    start_ns: int
    end_ns: int
    cause: str = ""


def add_span(spans: list[Span], span: Span) -> None:
    """Append `span`, or extend a recent span that it continues."""
    for index in range(len(spans) - 1, max(len(spans) - 8, 0) - 1, -1):
        old = spans[index]
        if (old.kind, old.cause, old.end_ns) == (span.kind, span.cause, span.start_ns):
            spans[index] = Span(old.kind, old.start_ns, span.end_ns, old.cause)
            return
    spans.append(span)


def clipped(spans: Iterable[Span], start_ns: int, end_ns: int) -> list[Span]:
    """Return the parts of some spans between two times."""
    parts = (Span(s.kind, max(s.start_ns, start_ns), min(s.end_ns, end_ns), s.cause) for s in spans)
    return [part for part in parts if part.start_ns < part.end_ns]


def record_id(ifos: str, gps_ns: int, row: int) -> str:
    return f"{ifos}-{Decimal(gps_ns // 1_000_000).scaleb(-3)}-{row}"


def parse_id(text: str) -> tuple[list[str], int]:
    """Return the detectors in a record's id, and its time to the millisecond.

    >>> parse_id("H1L1-1126259462.431-17")
    (['H1', 'L1'], 1126259462431000000)
    """
    if not (parts := re.fullmatch(r"(.+?)-(-?\d{1,10}\.\d{3})-\d+", text.strip(), re.ASCII)):
        raise InputError(f"{text!r:.60} is not an id, such as H1L1-1126259462.431-17")
    if not -(2**62) < (gps_ns := int(Decimal(parts[2]).scaleb(9))) < 2**62:
        raise InputError(f"{text!r:.60} is outside the range of GPS seconds")
    is_network = re.fullmatch(r"([A-Za-z]\d){2,}", parts[1])
    return re.findall("..", parts[1]) if is_network else [parts[1]], gps_ns


def known_fields(cls: type, message: Mapping[str, Any]) -> dict[str, Any]:
    return {each.name: message[each.name] for each in fields(cls) if each.name in message}


def message_fields(cls: type, message: Mapping[str, Any]) -> dict[str, Any]:
    """Return the known fields of a message, with its template parsed."""
    if type(message["seq"]) is not int or type(message["gps_ns"]) is not int:
        raise TypeError("seq and gps_ns must be integers")
    known = known_fields(cls, message)
    if any(each.name == "template" for each in fields(cls)):
        known["template"] = TemplateInfo(**known_fields(TemplateInfo, message["template"]))
    return known
