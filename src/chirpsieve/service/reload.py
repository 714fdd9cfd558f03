"""Change the thresholds of a daemon that is running."""

import logging
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from chirpsieve.config import SearchConfig
from chirpsieve.errors import InputError
from chirpsieve.network.background import Background
from chirpsieve.network.search import Search
from chirpsieve.plan import SearchPlan, load_thresholds
from chirpsieve.service.saver import Saver
from chirpsieve.service.state import set_aside
from chirpsieve.service.status import StatusTracker
from chirpsieve.storage.ledger import Ledger

log = logging.getLogger(__name__)


@dataclass(eq=False)
class Reloader:
    """`plan` has the thresholds that are in force."""

    config: SearchConfig
    plan: SearchPlan
    search: Search
    ledger: Ledger
    tracker: StatusTracker
    background_path: Path | None
    background_savers: list[Saver]

    def reload(self) -> None:
        """Read the file again. No step of the search may be under way."""
        try:
            plan = replace(self.plan, thresholds=load_thresholds(self.config, self.plan.templates))
            self._renew_background(plan.noise_settings())
        except (InputError, OSError) as error:
            self.tracker.note_fault("thresholds", f"the old thresholds stay in force: {error}")
            return
        self.tracker.note_fault("thresholds", None)
        self.plan = plan
        for pipeline in self.search.pipelines.values():
            pipeline.use_thresholds(plan.thresholds)
        self.announce()

    def announce(self) -> None:
        """Tell the journal, the status and the log which thresholds are in force."""
        self.ledger.note_settings(self.plan.describe())
        self.tracker.note_thresholds(self.plan.thresholds.identifier)
        log.info("thresholds", extra={"fields": {"id": self.plan.thresholds.identifier}})
        for warning in self.plan.warnings():
            log.warning("%s", warning)

    def _renew_background(self, settings: dict[str, Any]) -> None:
        """Verdicts are part of the rank, so counts under other thresholds must not be mixed in."""
        significance = self.search.significance
        if significance is None or significance.background.settings == settings:
            return
        for saver in self.background_savers:
            saver.finish()
            saver.hurry()
        if self.background_path and self.background_path.exists():
            set_aside(self.background_path, "the thresholds have changed")
        else:
            log.warning("starting a new background: the thresholds have changed")
        significance.use_background(Background(settings))
        if self.search.warnings:
            self.search.warnings.forget()
