"""A search for candidates, with injections or not: what `search` and `find_candidates` share."""

import logging
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from chirpsieve.archive.judge import Judge, frozen_background
from chirpsieve.archive.replay import Replay
from chirpsieve.archive.streams import Cluster
from chirpsieve.config import NetworkConfig
from chirpsieve.errors import InputError
from chirpsieve.injections.adding import InjectedArchive
from chirpsieve.injections.files import read_injections
from chirpsieve.injections.recovery import Outcome, Recovery
from chirpsieve.network.background import Background
from chirpsieve.plan import SearchPlan
from chirpsieve.records.candidates import Candidate
from chirpsieve.records.events import Event
from chirpsieve.sinks.rows import check_rows_output, write_rows
from chirpsieve.sources.archive import Archive
from chirpsieve.stream.chunk import NS

_CLOSE_S = 4

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Request:
    """The options of `search` that a daemon does not have."""

    as_live: bool = False
    frozen_background: bool = False
    injections: Path | None = None
    found: Path | None = None


class CandidateSearch:
    """All that can be refused is checked when it is made. Unless it `saves`, no file changes."""

    def __init__(
        self,
        plan: SearchPlan,
        network: NetworkConfig,
        request: Request,
        command: str,
        saves: bool = True,
    ) -> None:
        self.plan, self.network, self.request, self.command = plan, network, request, command
        if request.found:
            check_rows_output(request.found)
        self.injections = read_injections(request.injections) if request.injections else []
        frozen = frozen_background(plan, network) if request.frozen_background else None
        self._judge = Judge(plan, network, request.as_live, frozen, saves)

    def run(
        self,
        archives: list[Archive],
        cluster: Cluster | None,
        report: Callable[[Event | Candidate], None] | None = None,
        keep_events: bool = True,
    ) -> Replay:
        """Return the finished search: with the injections, if there are any."""
        if not self.injections:
            if self.request.found:
                raise InputError("--found needs --injections")
            replay = Replay(archives, self.plan, self.command, self._judge)
            replay.run(report, cluster, keep_events)
            return replay
        gaps_ns = np.diff(sorted(each.tc_ns for each in self.injections))
        if close := np.count_nonzero(gaps_ns < _CLOSE_S * NS):
            text = "%d injections come within %d s of another, and may lower each other's SNRs"
            log.warning(text, close, _CLOSE_S)
        injected: list[Archive] = [
            InjectedArchive.of(a, self.injections, self.plan.f_low) for a in archives
        ]
        background, plain = self.measure_background(archives, cluster)
        replay = Replay(injected, self.plan, self.command, self.frozen_judge(background))
        recovery = Recovery(self.injections, plain.candidates if plain else ())
        replay.run(report, cluster, keep_events, recovery.watch, "searching with injections")
        outcomes = recovery.outcomes(replay.candidates)
        replay.notes.append(recovery_summary(outcomes))
        self.write_found(outcomes, archives, replay.results.provenance())
        return replay

    def measure_background(
        self, archives: list[Archive], cluster: Cluster | None
    ) -> tuple[Background, Replay | None]:
        """Return the background for injections, and the search without them if that took one."""
        if self._judge.frozen:
            return self._judge.frozen, None
        replay = Replay(archives, self.plan, self.command, self._judge)
        replay.run(None, cluster, False, description="searching without injections")
        return self._judge.significance.background.closed(), replay

    def frozen_judge(self, background: Background) -> Judge:
        if self.request.as_live and not self.request.frozen_background:
            log.warning("even --as-live, injections are judged against the whole run's background")
        return Judge(self.plan, self.network, self.request.as_live, background)

    def write_found(
        self, outcomes: Sequence[Outcome], archives: list[Archive], provenance: dict[str, Any]
    ) -> None:
        if self.request.found:
            ifos = [archive.ifo for archive in archives]
            write_rows(self.request.found, [each.row(ifos) for each in outcomes], provenance)


def recovery_summary(outcomes: Sequence[Outcome]) -> str:
    reasons = Counter(each.reason for each in outcomes if not each.candidate)
    text = f"Found {len(outcomes) - reasons.total():,} of the {len(outcomes):,} injections."
    missed = ", ".join(f"{count:,} {reason}" for reason, count in reasons.most_common())
    return f"{text} Missed: {missed}." if reasons else text
