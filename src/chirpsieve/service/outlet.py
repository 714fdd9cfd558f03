"""The way out of the daemon: journal first, then publish, count and log."""

import logging
import time
from collections.abc import Iterable, Mapping
from dataclasses import replace

from chirpsieve.estimation.source import with_source
from chirpsieve.messaging.kinds import CANDIDATES, EVENTS, WARNINGS, Kind, Published
from chirpsieve.network.dossier import Dossier
from chirpsieve.network.search import NetworkStep
from chirpsieve.records.candidates import Candidate
from chirpsieve.records.events import GAP_CAUSES, Event
from chirpsieve.records.warnings import SignalWarning
from chirpsieve.search.step import Step
from chirpsieve.service.arrivals import Arrivals
from chirpsieve.service.metrics import Metrics
from chirpsieve.service.publisher import Publisher
from chirpsieve.service.status import StatusTracker
from chirpsieve.storage.ledger import Ledger
from chirpsieve.storage.series import Entry
from chirpsieve.stream.gpstime import format_gps, gps_ns_of

log = logging.getLogger(__name__)


class Outlet:
    def __init__(
        self, ledger: Ledger, publisher: Publisher, tracker: StatusTracker, metrics: Metrics
    ) -> None:
        self.arrivals = Arrivals()
        self._ledger = ledger
        self._publisher = publisher
        self._tracker = tracker
        self._metrics = metrics
        self._gap_ends_ns: dict[str, int] = {}

    def send(self, step: Step | NetworkStep, arrival: float | None) -> None:
        """`arrival` is when the message came that led to a detector's step."""
        record = self._ledger.record
        if isinstance(step, NetworkStep):
            entries = [Entry(self._with_lag(own.warning), own.evidence) for own in step.forecasts]
            self._announce(WARNINGS, record(WARNINGS, entries))
            detections = list(map(with_source, step.detections))
            entries = [
                Entry(self._with_lag(d.candidate), d.evidence, d.dossier) for d in detections
            ]
            dossiers = {each.candidate.id: each.dossier for each in step.detections}
            self._announce(CANDIDATES, record(CANDIDATES, entries), dossiers)
            self._announce(WARNINGS, record(WARNINGS, list(map(Entry, step.retractions))))
            return
        entries = [Entry(self._with_lag(each)) for each in step.warnings]
        self._announce(WARNINGS, record(WARNINGS, entries))
        for text in [*step.health, *self._new_gaps(step)]:
            log.warning("%s", text, extra={"fields": self._tracker.naming(step.ifo)})
        dossiers = {name: Dossier({step.ifo: own}) for name, own in step.excerpts.items()}
        events = self._ledger.record_events(step.ifo, step.events, step.spans, dossiers)
        self._announce(EVENTS, events, dossiers)
        if arrival is not None:
            for _ in events:
                self._metrics.latency.observe(time.monotonic() - arrival)

    def retract_left_open(self) -> None:
        self._announce(WARNINGS, self._ledger.retract_left_open())

    def _with_lag(self, record: Published) -> Published:
        if isinstance(record, Candidate):
            lag_s = self.arrivals.lag_s(record.searched, record.gps_ns)
        elif isinstance(record, SignalWarning):
            lag_s = self.arrivals.lag_s(record.searched, record.data_end_ns)
        else:
            return record
        return replace(record, lag_s=lag_s, published_ns=gps_ns_of(time.time()))

    def _announce(
        self,
        kind: Kind,
        records: Iterable[Published],
        dossiers: Mapping[str, Dossier] | None = None,
    ) -> None:
        for record in records:
            self._publisher.send(kind, record)
            self._tracker.note_published(kind, record, (dossiers or {}).get(record.id))
            self._log(record)

    def _log(self, record: Published) -> None:
        fields: dict[str, object] = {"seq": record.seq, "id": record.id}
        text = f"signal {record.topic.partition('.')[0]}"
        if isinstance(record, Event):
            text, fields = f"event {record.verdict}", self._tracker.naming(record.ifo) | fields
            fields |= {"gps": format_gps(record.gps_ns, 3), "snr": round(record.snr, 2)}
        elif isinstance(record, Candidate):
            text = "candidate"
            fields |= {"snr": round(record.network_snr, 2), "far_hz": float(f"{record.far_hz:.2g}")}
            fields |= {"supersedes": record.supersedes} if record.supersedes else {}
        log.info("%s", text, extra={"fields": fields})

    def _new_gaps(self, step: Step) -> list[str]:
        texts = []
        for gap in (span for span in step.spans if span.kind == "gap"):
            is_meant = gap.cause in ("not_observing", "vetoed")
            if not is_meant and gap.start_ns != self._gap_ends_ns.get(step.ifo):
                start = format_gps(gap.start_ns, 3)
                texts.append(f"a gap from GPS {start}: {GAP_CAUSES[gap.cause]}")
            self._gap_ends_ns[step.ifo] = gap.end_ns
        return texts
