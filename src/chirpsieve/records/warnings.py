"""Warnings, which come before their event or candidate, and retractions, if that never comes."""

import math
from collections import deque
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from chirpsieve.constants import Early
from chirpsieve.records.candidates import SingleTrigger, parse_triggers
from chirpsieve.records.events import MESSAGE_VERSION, Message, TemplateInfo, message_fields
from chirpsieve.stream.chunk import NS

STREAM_ENDED = "the stream ended first"

_REMEMBERED = 1024  # events or candidates


@dataclass(frozen=True)
class SignalWarning(Message):
    """A signal that has just merged, or soon will. The fields are the keys of the warning message.

    Examples
    --------
    >>> from chirpsieve import Chunk, Pipeline, SearchSettings, Template, Thresholds
    >>> import h5py
    >>> with h5py.File("strain.hdf5") as file:
    ...     strain = Chunk("H1", 1400000000 * 10**9, 2048, file["strain/Strain"][:])
    >>> settings = SearchSettings(warnings=True)
    >>> pipeline = Pipeline("H1", [Template(30, 30)], Thresholds.packaged(), settings)
    >>> events = pipeline.push(strain)
    >>> warning = pipeline.take_signal_warnings()[0]
    >>> warning.topic, -0.1 < warning.lead_s < 0
    ('warning.H1', True)
    """

    id: str
    seq: int
    gps_ns: int
    snr: float
    template: TemplateInfo
    data_end_ns: int
    ifos: list[str]
    searched: list[str]
    v: int = MESSAGE_VERSION
    lag_s: float | None = None
    published_ns: int | None = None
    # The rest is only in a network's.
    far_hz: float | None = None
    far_is_limit: bool = False
    background_s: float | None = None
    p_astro: float | None = None
    triggers: Mapping[str, SingleTrigger] = field(default_factory=dict)
    horizons_mpc: Mapping[str, float] = field(default_factory=dict)
    hardware_injection: bool = False

    @property
    def topic(self) -> str:
        return f"warning.{''.join(self.searched)}"

    @property
    def lead_s(self) -> float:
        """How long before the coalescence its data ended. It is negative for a first notice."""
        return (self.gps_ns - self.data_end_ns) / NS


@dataclass(frozen=True)
class Retraction(Message):
    """Says that nothing bore out the `warning` of this id. The fields are the message's keys."""

    id: str
    seq: int
    warning: str
    gps_ns: int
    searched: list[str]
    reason: str
    v: int = MESSAGE_VERSION

    @property
    def topic(self) -> str:
        return f"retraction.{''.join(self.searched)}"


Provisional = SignalWarning | Retraction


def parse_provisional(message: Mapping[str, Any]) -> Provisional:
    """Return what is in a message, ignoring keys that this version does not know."""
    if "warning" in message:
        return Retraction(**message_fields(Retraction, message))
    triggers: dict[str, Any] = {"triggers": parse_triggers(message)}
    return SignalWarning(**message_fields(SignalWarning, message) | triggers)


def reach_s(lead_s: float) -> float:
    """Return how far from a warning's time its coalescence may turn out to be."""
    return Early.REACH_S + Early.REACH_PER_LEAD * max(lead_s, 0)


def is_near(warning: SignalWarning, gps_ns: int) -> bool:
    return abs(gps_ns - warning.gps_ns) <= reach_s(warning.lead_s) * NS


class FoundSignal(NamedTuple):
    """An accepted event or a candidate, with the detectors that were searched for it."""

    gps_ns: int
    snr: float
    searched: Sequence[str]

    def bears_out(self, warning: SignalWarning) -> bool:
        """Return whether it is the signal. Less SNR will do if it lacks one of the detectors."""
        if not is_near(warning, self.gps_ns):
            return False
        share = len(set(warning.ifos) & set(self.searched)) / len(warning.ifos)
        return share > 0 and self.snr >= Early.LEAST_SHARE * warning.snr * math.sqrt(share)


class OpenWarnings:
    """One detector's or one network's warnings, until each is borne out or retracted."""

    def __init__(self) -> None:
        self._open: list[SignalWarning] = []
        self._signals: deque[FoundSignal] = deque(maxlen=_REMEMBERED)

    def add(self, warning: SignalWarning) -> SignalWarning:
        self._open.append(warning)
        return warning

    def note_signal(self, found: FoundSignal) -> None:
        self._signals.append(found)

    def settle(self, final_ns: int) -> list[Retraction]:
        """Return the retractions that are due, now that every signal before a time is known."""
        due = [w for w in self._open if w.gps_ns < final_ns and not is_near(w, final_ns)]
        self._open = [warning for warning in self._open if warning not in due]
        return retractions(due, self._signals, "no signal was found at its time")

    def close(self, reason: str) -> list[Retraction]:
        """Likewise, now that no more signals will come."""
        due, self._open = self._open, []
        return retractions(due, self._signals, reason)


def retractions(
    warnings: Iterable[SignalWarning], signals: Collection[FoundSignal], reason: str
) -> list[Retraction]:
    """Retract each warning that none of the signals bears out."""
    return [
        Retraction(f"{each.id}-retracted", 0, each.id, each.gps_ns, each.searched, reason)
        for each in warnings
        if not any(found.bears_out(each) for found in signals)
    ]
