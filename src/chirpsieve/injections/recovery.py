"""What became of each injection in a search."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from chirpsieve.injections.adding import Reached
from chirpsieve.injections.source import Injection
from chirpsieve.records.candidates import Candidate
from chirpsieve.search.step import Step
from chirpsieve.stream.chunk import NS
from chirpsieve.stream.gpstime import format_gps

REASONS = {
    "not searched": "no detector was searched at its time",
    "gated": "it has no accepted event, and a gate took its merger out of a detector",
    "vetoed": "its events were all vetoed, and it did not rank high enough",
    "too quiet": "it caused no event in any detector",
    "not significant": "it has an accepted event, but noise ranks as high too often",
}

_LEAST_SNR = 4  # whatever is found at the time of a quieter injection would be there without it
_GAIN = 2  # in rank, over a candidate that is there anyway
_WINDOW_NS = NS // 4  # the template that fits a merger best may put it this far off


@dataclass(frozen=True)
class Outcome:
    """`reason` is why an injection would be missed, whether or not it has a `candidate`."""

    injection: Injection
    optimal_snrs: Mapping[str, float]  # in each detector that was searched
    candidate: Candidate | None
    reason: str

    @property
    def optimal_snr(self) -> float:
        return math.hypot(*self.optimal_snrs.values())

    @property
    def far_hz(self) -> float:
        return self.candidate.far_hz if self.candidate else math.inf

    def row(self, ifos: Sequence[str]) -> dict[str, Any]:
        """Return it as a row of a table, with None for what it does not have."""
        own, found = asdict(self.injection), self.candidate
        return {
            "tc": format_gps(own.pop("tc_ns")),
            **own,
            "optimal_snr": self.optimal_snr if self.optimal_snrs else None,
            **{f"{ifo}_optimal_snr": self.optimal_snrs.get(ifo) for ifo in ifos},
            "candidate": found.id if found else "",
            **{
                name: found and found[name] for name in ("network_snr", "rank", "far_hz", "p_astro")
            },
            "reason": "" if found else self.reason,
        }


class Recovery:
    """Watches the steps of a search with injections. Without them, it found those `known`."""

    def __init__(self, injections: Sequence[Injection], known: Iterable[Candidate] = ()) -> None:
        self._injections = injections
        self._times_ns = np.array([each.tc_ns for each in injections], np.int64)
        self._order = np.argsort(self._times_ns)
        self._snrs: dict[int, dict[str, float]] = defaultdict(dict)
        self._seen: dict[int, set[str]] = defaultdict(set)  # the verdicts and gates at each
        self._least_ranks = {row: c.rank + _GAIN for c in known for row in self._nearest(c.gps_ns)}

    def watch(self, step: object) -> None:
        if isinstance(step, Reached):
            self._snrs[step.row][step.ifo] = step.optimal_snr
        elif isinstance(step, Step):
            for event in step.events:
                for row in self._nearest(event.gps_ns):
                    self._seen[row].add(event.verdict)
            for gate in (span for span in step.spans if span.kind == "gate"):
                for row in self._between(gate.start_ns - NS // 10, gate.end_ns + NS // 10):
                    self._seen[row].add("gate")

    def outcomes(self, candidates: Iterable[Candidate]) -> list[Outcome]:
        """Return one for each injection, in their order."""
        best: dict[int, Candidate] = {}
        for candidate in sorted(candidates, key=lambda each: -each.far_hz):
            best |= dict.fromkeys(self._nearest(candidate.gps_ns), candidate)
        best = {
            row: own
            for row, own in best.items()
            if self._is_audible(row) and own.rank > self._least_ranks.get(row, -math.inf)
        }
        return [
            Outcome(each, self._snrs[row], best.get(row), self._reason(row))
            for row, each in enumerate(self._injections)
        ]

    def _is_audible(self, row: int) -> bool:
        return math.hypot(*self._snrs[row].values()) >= _LEAST_SNR

    def _reason(self, row: int) -> str:
        if not self._is_audible(row):
            return "too quiet" if self._snrs[row] else "not searched"
        if "accepted" in (seen := self._seen[row]):
            return "not significant"
        return "gated" if "gate" in seen else "vetoed" if seen else "too quiet"

    def _between(self, start_ns: int, end_ns: int) -> list[int]:
        ends = np.searchsorted(self._times_ns, [start_ns, end_ns], sorter=self._order)
        return list(self._order[slice(*ends)].tolist())

    def _nearest(self, gps_ns: int) -> Iterator[int]:
        """Yield the injection that something at a time belongs to, if there is one."""
        if rows := self._between(gps_ns - _WINDOW_NS, gps_ns + _WINDOW_NS):
            yield min(rows, key=lambda row: abs(self._times_ns[row] - gps_ns))
