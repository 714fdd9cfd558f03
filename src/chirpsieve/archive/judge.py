"""Turn a run's coincidences into candidates, and keep its background's file."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext

from chirpsieve.config import NetworkConfig
from chirpsieve.errors import InputError
from chirpsieve.estimation.source import with_source
from chirpsieve.network.background import Background
from chirpsieve.network.editing import still_counted
from chirpsieve.network.evidence import Detection
from chirpsieve.network.finder import CoincidenceBatch
from chirpsieve.plan import SearchPlan
from chirpsieve.sources.segments import segments_of
from chirpsieve.storage.backgroundfile import BackgroundFile
from chirpsieve.stream.gpstime import format_duration
from chirpsieve.support.spool import spooled

log = logging.getLogger(__name__)


class Judge:
    """Gives final rates, or with `as_live` what a daemon would publish.

    Given a `frozen` background, it adds to none. `significance` is that of the last run.
    """

    def __init__(
        self,
        plan: SearchPlan,
        network: NetworkConfig,
        as_live: bool = False,
        frozen: Background | None = None,
        saves: bool = True,
    ) -> None:
        self.network, self.as_live, self.frozen = network, as_live, frozen
        self._plan, self._saves = plan, saves
        self._file = None
        if network.background and frozen is None:
            self._file = BackgroundFile(network.background, plan.noise_settings())
            self._file.check()

    def __call__(self, batches: Iterable[CoincidenceBatch]) -> Iterator[Detection]:
        if self.as_live:
            with self._background() as background:
                self._begin(background)
                for batch in batches:
                    yield from map(with_source, self.significance.judge([batch]))
        else:
            # The file is only taken once all is searched, so jobs that share it run side by side.
            with spooled(filter(_has_news, batches)) as run, self._background() as background:
                self._begin(background)
                detections = self.significance.judge(run)
            yield from map(with_source, detections)
        for ifos, seconds in self.significance.searched_sets().items():
            if self.frozen and not self.frozen.duration_s(ifos):
                text = "the background has nothing for %s, so no rate is measured for %s of strain"
                log.warning(text, "".join(ifos), format_duration(seconds))

    def _background(self) -> AbstractContextManager[Background]:
        if self._file and not self._saves:
            return nullcontext(self._file.load())
        if self._file:
            return self._file.updating(briefly=not self.as_live)
        return nullcontext(self.frozen or Background(self._plan.noise_settings()))

    def _begin(self, background: Background) -> None:
        vetoed = {ifo: segments_of(self._plan.veto_segments, ifo) for ifo in background.detectors()}
        if any(still_counted(background, vetoed).values()):
            log.warning(
                "the background has some of the vetoed times; "
                "`chirpsieve background --veto-segments` takes them out"
            )
        final, frozen = not self.as_live, self.frozen is not None
        self.significance = self._plan.significance(self.network, background, final, frozen)


def frozen_background(plan: SearchPlan, network: NetworkConfig) -> Background:
    """Return the background to judge against, which must hold something."""
    if network.background is None:
        raise InputError("--frozen-background needs --background")
    file = BackgroundFile(network.background, plan.noise_settings())
    if file.path != file.named and not file.path.exists():
        raise InputError(f"{file.named}: an earlier rank made this background; measure a new one")
    if not file.path.exists():
        raise InputError(f"{file.path}: there is no such background")
    file.announce()
    return file.load()


def _has_news(batch: CoincidenceBatch) -> bool:
    return bool(batch.livetimes or batch.coincidences or batch.over_budget)
