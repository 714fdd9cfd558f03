"""The two numbered series that a daemon publishes, as a subscriber reads them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from chirpsieve.candidates import Candidate
from chirpsieve.events import Event


@dataclass(frozen=True)
class Kind:
    """`name` is also the key of a page's content. `suffix` marks the stream in a cursor file."""

    name: str
    topic: str
    request: str
    parse: Callable[[Mapping[str, Any]], Event | Candidate]
    suffix: str

    def numbering(self, status: Mapping[str, Any]) -> Mapping[str, Any]:
        """Return a status in which the stream and the numbers are those of this series."""
        if not self.suffix:
            return status
        return {**status, **status["network"], "stream": f"{status['stream']}{self.suffix}"}


EVENTS = Kind("events", "event.", "history", Event.from_dict, "")
CANDIDATES = Kind("candidates", "candidate.", "candidates", Candidate.from_dict, "/candidates")
