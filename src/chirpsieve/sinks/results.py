"""All that a finished search has to say."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from igwn_segments import segment, segmentlist

from chirpsieve.network.evidence import Detection
from chirpsieve.records.candidates import Candidate
from chirpsieve.records.events import Event, Span
from chirpsieve.records.warnings import Provisional
from chirpsieve.version import __version__

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Results:
    """Events, with the spans and the channel of each detector, and how they came about.

    With `detections`, the output is a table of those candidates, in place of the events.
    Likewise with `warnings`.
    """

    settings: dict[str, Any]
    command: str
    events: Iterable[Event] = ()  # a writer goes through them once
    spans: dict[str, list[Span]] = field(default_factory=dict)
    channels: dict[str, str] = field(default_factory=dict)
    detections: Iterable[Detection] | None = None
    warnings: Iterable[Provisional] | None = None

    @property
    def series(self) -> str:
        if self.warnings is not None:
            return "warnings"
        return "events" if self.detections is None else "candidates"

    def records(self) -> Iterable[Event | Candidate | Provisional]:
        if self.detections is None:
            return self.events if self.warnings is None else self.warnings
        return (detection.candidate for detection in self.detections)

    def provenance(self) -> dict[str, Any]:
        return {
            "format_version": FORMAT_VERSION,
            "chirpsieve_version": __version__,
            "command": self.command,
            "settings": self.settings,
        }

    def segments(self) -> dict[str, dict[str, list[tuple[int, int]]]]:
        """Return the analysed, gated and missing times of each detector, in GPS nanoseconds."""
        result = {}
        for ifo, spans in self.spans.items():
            kinds: dict[str, Any] = defaultdict(segmentlist)
            for span in spans:
                kinds[span.kind].append(segment(span.start_ns, span.end_ns))
            result[ifo] = {
                kind: [(start, end) for start, end in kinds[kind].coalesce()]
                for kind in ("analysed", "gate", "gap")
            }
        return result
