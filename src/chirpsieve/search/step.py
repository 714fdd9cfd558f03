"""All that one message makes final in one detector."""

from collections import Counter
from dataclasses import dataclass, field

from chirpsieve.records.events import Event, Span
from chirpsieve.records.warnings import Provisional
from chirpsieve.search.excerpt import Excerpt
from chirpsieve.search.strides import FreshData, Stride
from chirpsieve.stream.chunk import MIN_GPS_NS


@dataclass(frozen=True, eq=False)
class Step:
    """It is plain data, so that it can be stored, or sent to another process."""

    ifo: str
    events: list[Event] = field(default_factory=list)
    spans: list[Span] = field(default_factory=list)
    warnings: list[Provisional] = field(default_factory=list)
    health: list[str] = field(default_factory=list)  # the alarms that began and the bands lost
    alarms: dict[str, str] = field(default_factory=dict)  # all that are raised now
    counters: Counter[str] = field(default_factory=Counter)  # what it added to each
    excerpts: dict[str, Excerpt] = field(default_factory=dict)  # by event, if they are asked for
    # The rest is for a network.
    early: list[Event] = field(default_factory=list)  # behind its warnings, and quieter ones
    fresh: FreshData | None = None  # with warnings, unless it is warming up or in a gap
    strides: list[Stride] = field(default_factory=list)
    tick: int = MIN_GPS_NS  # no stride up to this one is still to come
