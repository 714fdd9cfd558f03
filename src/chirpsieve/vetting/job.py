"""Vet a whole table: what `chirpsieve vet` and its Python function share."""

import logging
import math
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from chirpsieve.archive.distributed import PIECE_S
from chirpsieve.archive.given import runs_of, strain_for
from chirpsieve.archive.streams import Cluster
from chirpsieve.config import SearchConfig
from chirpsieve.plan import SearchPlan
from chirpsieve.records.events import add_span
from chirpsieve.records.vetted import VettedTrigger
from chirpsieve.search.matched_filter import window_s
from chirpsieve.sinks.results import Results
from chirpsieve.sources.archive import Archive
from chirpsieve.stream.chunk import NS
from chirpsieve.stream.vetoed import as_segments
from chirpsieve.support.progress import showing_progress
from chirpsieve.support.spool import Shelf
from chirpsieve.templates.waveforms import Template
from chirpsieve.vetoes.thresholds import Thresholds
from chirpsieve.vetting.banks import TriggerBank
from chirpsieve.vetting.rows import TriggerRows
from chirpsieve.vetting.tables import TriggerTable
from chirpsieve.vetting.verdicts import Judged, Run, as_given, judge, unjudged

WITHIN_S, MAX_WITHIN_S = 0.1, 0.5

_SHOWN_MESSAGES = 20
_SUBMITTED = 256  # runs at a time, since each holds its triggers
_SAMPLED = 1000  # templates, which are compared with what the thresholds were tuned for
_RECORDED = {"bank", "approximant", "f_low", "thresholds", "gating", "reference_psd"}

log = logging.getLogger(__name__)


class Vetting:
    """After `run`, `records` has one for each row. They are kept on disk, as there may be many."""

    def __init__(
        self,
        table: TriggerTable,
        archives: list[Archive],
        config: SearchConfig,
        within_s: float,
        command: str,
        thresholds: Thresholds | None = None,
    ) -> None:
        self.archives, self.within_s = {archive.ifo: archive for archive in archives}, within_s
        bank = TriggerBank(config.banks[0]) if config.bank else None
        ifo = archives[0].ifo if len(archives) == 1 else None
        self.rows = TriggerRows(table, bank, ifo, config.approximant, config.f_low)
        if thresholds is None and config.thresholds is None:
            single = Thresholds.packaged("single")
            is_single = self.rows.names_thresholds(single.identifier)
            thresholds = single if is_single else Thresholds.packaged("bank")
        # Its template only stands in for those of each run.
        self.plan = SearchPlan.load(
            config.model_copy(update={"stride": 1}), [Template(30, 30)], thresholds
        )
        self.records: Shelf[VettedTrigger] = Shelf(len(table))
        self.f_low = math.inf
        settings: dict[str, Any] = config.model_dump(mode="json", exclude_none=True)
        settings = {key: settings[key] for key in settings.keys() & {*_RECORDED, "veto_segments"}}
        settings |= {"triggers": table.name, "within": within_s}
        settings |= {"thresholds_id": self.plan.thresholds.identifier}
        spans: dict[str, list[Any]] = {ifo: [] for ifo in self.archives}
        self.results = Results(dict(sorted(settings.items())), command, self.records, spans)
        self._counts: Counter[str] = Counter()
        self._ratios = np.full(len(table), np.nan, np.float32)  # of our SNRs to the given ones
        self._messages = dict.fromkeys(self.rows.doubts() if len(table) else ())

    def run(self, cluster: Cluster | None) -> None:
        with showing_progress("vetting") as progress:
            for judged in self._judged(cluster):
                self._take(judged)
                progress(self._counts["all"], len(self.rows))
        for text in list(self._messages)[:_SHOWN_MESSAGES]:
            log.warning("%s", text, extra={"unlimited": True})
        if (more := len(self._messages) - _SHOWN_MESSAGES) > 0:
            log.warning("%d more warnings like these are not shown", more)

    def summaries(self) -> list[str]:
        counts, ratios = self._counts, self._ratios[np.isfinite(self._ratios)]
        verdicts = ", ".join(f"{counts[v]:,} {v}" for v in ("accepted", "vetoed", "unjudged"))
        texts = [f"Vetted {counts['all']:,} trigger{'s' * (counts['all'] != 1)}: {verdicts}."]
        if len(ratios):
            texts.append(
                f"Our SNRs are {np.median(ratios):.1%} of the given ones at the median, "
                f"and {counts['disagree']:,} of {len(ratios):,} disagree."
            )
        return texts

    def _judged(self, cluster: Cluster | None) -> Iterator[Judged]:
        runs = self._runs(cluster.piece_s if cluster else PIECE_S)
        while cluster and (some := list(islice(runs, _SUBMITTED))):
            yield from (judged for _, judged in cluster.mapper(judge, some))
        yield from map(judge, runs)

    def _runs(self, piece_s: float) -> Iterator[Run]:
        ifos, times_ns, longest_s = self._survey()
        for place, archive in enumerate(self.archives.values()):
            rows = np.flatnonzero(ifos == place)
            rows = rows[np.argsort(times_ns[rows], kind="stable")]
            own_ns = times_ns[rows]
            for own in runs_of(own_ns.tolist(), piece_s):
                # A glitch rings a template for its whole length, so triggers that far apart meet.
                ends_ns = own_ns[[own[0], own[-1]]] + [-window_s(longest_s) * NS, 2 * NS]
                first, stop = np.searchsorted(own_ns, ends_ns).tolist()
                triggers = [self.rows[row] for row in rows[first:stop].tolist()]
                given = as_given(triggers, self.within_s, self.f_low)
                strain = strain_for(given, archive, self.plan)
                places = range(own.start - first, own.stop - first)
                yield Run(triggers, places, given, strain, self.plan)

    def _survey(self) -> tuple[Any, Any, float]:
        """Return each row's archive and time, and the longest template. Set aside the unusable."""
        count, places = len(self.rows), {ifo: place for place, ifo in enumerate(self.archives)}
        ifos, times_ns, longest_s = np.full(count, -1, np.int8), np.zeros(count, np.int64), 0.0
        covered = {ifo: as_segments(own.stretches()) for ifo, own in self.archives.items()}
        sample = []
        for row in range(count):
            trigger = self.rows[row]
            if trigger.problem or trigger.template is None:
                self._keep(unjudged(trigger, trigger.problem))
            elif trigger.ifo not in places:
                self._keep(unjudged(trigger, f"there is no strain from {trigger.ifo:.20}"))
            elif trigger.gps_ns not in covered[trigger.ifo]:
                self._keep(
                    unjudged(trigger, f"the strain of {trigger.ifo} does not cover its time")
                )
            else:
                ifos[row], times_ns[row] = places[trigger.ifo], trigger.gps_ns
                longest_s = max(longest_s, trigger.template.duration_s)
                self.f_low = min(self.f_low, trigger.template.f_low)
                if row % math.ceil(count / _SAMPLED) == 0:
                    sample.append(trigger.template)
        if (ifos >= 0).any() and not (times_ns % NS).any() and self.within_s < MAX_WITHIN_S:
            text = f"every time is a whole second, and peaks are sought within {self.within_s:g} s"
            self._messages[f"{self.rows.table.name}: {text}"] = None
        self._messages |= dict.fromkeys(self.plan.thresholds.outside(sample))
        if (ifos >= 0).any():
            self.results.settings["conditioned_from_hz"] = self.f_low
        return ifos, times_ns, longest_s

    def _take(self, judged: Judged) -> None:
        for record in judged.records:
            self._keep(record)
        for span in judged.spans:
            add_span(self.results.spans[judged.ifo], span)
        self._messages |= dict.fromkeys(f"{judged.ifo}: {text}" for text in judged.health)

    def _keep(self, record: VettedTrigger) -> None:
        self.records.put(record.row, record)
        self._counts.update(["all", record.verdict])
        self._counts["disagree"] += record.snr_disagrees
        if record.given_snr:
            self._ratios[record.row] = record.snr / record.given_snr
