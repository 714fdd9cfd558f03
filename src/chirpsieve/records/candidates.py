"""What the network reports: candidates, each with its false-alarm rate."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from chirpsieve.records.events import (
    MESSAGE_VERSION,
    Message,
    Record,
    TemplateInfo,
    Verdict,
    known_fields,
    message_fields,
)

HORIZON_SNR = 8  # a horizon is the distance at which a face-on source overhead has this
CLASSES = "BNS", "NSBH", "BBH", "Terrestrial"
PROPERTIES = "HasNS", "HasRemnant", "HasMassGap"


@dataclass(frozen=True)
class SingleTrigger(Record):
    """What one detector saw of a candidate, in the candidate's template."""

    gps_ns: int
    snr: float
    phase: float
    stats: Mapping[str, float]
    verdict: Verdict
    vetoed_by: list[str] = field(default_factory=list)
    eff_distance_mpc: float = 0.0
    cleaned: float = 0.0


def parse_triggers(message: Mapping[str, Any]) -> dict[str, SingleTrigger]:
    given = dict(message.get("triggers", {}))
    return {ifo: SingleTrigger(**known_fields(SingleTrigger, own)) for ifo, own in given.items()}


@dataclass(frozen=True)
class Range(Record):
    """A median, and the 5% and 95% points around it."""

    median: float
    low: float
    high: float


@dataclass(frozen=True)
class SourceEstimate(Record):
    """What a candidate's source is like. `chirp_mass` is in the detectors' frame."""

    chirp_mass: Range
    source_chirp_mass: Range
    distance_mpc: Range
    classification: Mapping[str, float]
    properties: Mapping[str, float]

    @classmethod
    def from_dict(cls, message: Mapping[str, Any]) -> Self:
        """Return the estimate in a candidate's message."""
        names = "chirp_mass", "source_chirp_mass", "distance_mpc"
        ranges: dict[str, Any] = {
            name: Range(**known_fields(Range, message[name])) for name in names
        }
        return cls(**known_fields(cls, message) | ranges)


@dataclass(frozen=True)
class Candidate(Message):
    """A ranked event of the network. The fields are the keys of the candidate message.

    Examples
    --------
    >>> from chirpsieve import Candidate, find_candidates
    >>> [candidate] = find_candidates("network-*.hdf5", template=(30, 30))
    >>> candidate.ifos, candidate.far_is_limit, candidate.triggers["L1"].verdict
    (['H1', 'L1'], True, 'accepted')
    >>> Candidate.from_dict(candidate.to_dict()) == candidate
    True
    """

    id: str
    seq: int
    gps_ns: int
    ifos: list[str]
    template: TemplateInfo
    network_snr: float
    rank: float
    far_hz: float
    far_is_limit: bool
    background_s: float
    p_astro: float
    triggers: Mapping[str, SingleTrigger]
    searched: list[str] = field(default_factory=list)
    event: str = ""
    hardware_injection: bool = False
    v: int = MESSAGE_VERSION
    supersedes: str | None = None
    rank_terms: Mapping[str, float] = field(default_factory=dict)
    lag_s: float | None = None
    published_ns: int | None = None
    horizons_mpc: Mapping[str, float] = field(default_factory=dict)
    source: SourceEstimate | None = None

    @property
    def topic(self) -> str:
        return f"candidate.{''.join(self.searched)}"

    @classmethod
    def from_dict(cls, message: Mapping[str, Any]) -> Self:
        """Return the candidate in a message, ignoring keys that this version does not know."""
        source = message.get("source") and SourceEstimate.from_dict(message["source"])
        parts: dict[str, Any] = {"triggers": parse_triggers(message), "source": source}
        return cls(**message_fields(cls, message) | parts)
