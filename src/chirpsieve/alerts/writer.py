"""Write what the field takes for each source, and hand it to the services that were asked for."""

import json
import logging
from collections import Counter, deque
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self

from chirpsieve.alerts.bayestar import bayestar_file
from chirpsieve.alerts.chores import Chore, Chores, Run
from chirpsieve.alerts.courier import Courier
from chirpsieve.alerts.options import AlertOptions
from chirpsieve.alerts.outbox import Outbox
from chirpsieve.alerts.record import alert, event_info
from chirpsieve.alerts.skymap import sky_map_file
from chirpsieve.alerts.superevents import AlertType, Heading, News, Superevents, alert_type, recency
from chirpsieve.errors import TransientError
from chirpsieve.estimation.location import Location
from chirpsieve.estimation.observation import Observation
from chirpsieve.estimation.source import source_of
from chirpsieve.network.evidence import Detection, Evidence
from chirpsieve.records.candidates import Candidate
from chirpsieve.records.warnings import Retraction, SignalWarning
from chirpsieve.sinks.coinc import write_coinc
from chirpsieve.support.atomic import replacing

log = logging.getLogger(__name__)


class Tally(NamedTuple):
    written: int
    left_out: int  # for their rates
    failed: int  # maps, pictures and deliveries
    pictures: Mapping[str, Path]  # by candidate


def write_alerts(
    options: AlertOptions, detections: Iterable[Detection], channels: Mapping[str, str]
) -> Tally:
    """Write a finished search's alerts, over those of an earlier one."""
    with AlertWriter(options, channels, "again") as writer:
        for detection in detections:
            writer.take(detection.candidate, partial(getattr, detection, "evidence"))
        return writer.finish()


class AlertWriter:
    """Give it records in their order. One that has its alert is left alone, unless "again"."""

    def __init__(
        self,
        options: AlertOptions,
        channels: Mapping[str, str],
        mode: Literal["once", "again", "follow"],
    ) -> None:
        options.check()
        self._counts: Counter[str] = Counter()
        self._drawn: dict[str, Path] = {}
        self._options, self._channels, self._mode = options, channels, mode
        self._outbox, self._superevents = Outbox(options.folder), Superevents()
        self._taken: set[str] = set()
        self._backlog: dict[str, deque[tuple[News, Evidence]]] = {}  # by source
        self._couriers = [Courier(own, self._outbox, mode == "follow") for own in options.services]
        self._pictures, self._updates = Chores(mode != "follow"), Chores(mode != "follow")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for courier in self._couriers:
            courier.stop()
        self._pictures.stop()
        self._updates.stop()

    @property
    def tally(self) -> Tally:
        counts = self._counts
        return Tally(counts["written"], counts["left_out"], counts["failed"], self._drawn)

    def take(self, record: News, evidence: Callable[[], Evidence]) -> None:
        """Its alert waits for `work`, so that news can overtake a backlog."""
        if record.id in self._taken or not _can_alert(record):
            return
        self._taken.add(record.id)
        entry, exists = self._outbox.find(record.id), self._outbox.path(record.id).exists()
        if not (source := self._superevents.name(record, entry and entry.superevent_id)):
            return
        if self._mode == "again" or not exists:
            self._backlog.setdefault(source, deque()).append((record, self._read(record, evidence)))
            return
        self._backlog.pop(source, None)  # what came before an alert is no news
        if entry and isinstance(record, Candidate):  # with none, an earlier release wrote it
            self._follow_up(record, partial(self._read, record, evidence), source)

    def work(self) -> bool:
        """Write an alert: a follower's of the latest source first. Return whether one waited."""
        if not self._backlog:
            return False
        source = (max if self._mode == "follow" else min)(self._backlog, key=recency)
        record, evidence = self._backlog[source].popleft()
        if not self._backlog[source]:
            del self._backlog[source]
        if kind := self._type_of(record, source):
            self._write(record, Heading(source, kind), evidence)
            self._counts["written"] += 1
            if isinstance(record, Candidate):
                self._follow_up(record, lambda: evidence, source)
        return True

    def check(self) -> None:
        """Raise if a delivery has ended for good."""
        for courier in self._couriers:
            if not courier.is_alive:
                raise TransientError(f"the delivery to {courier.service.name} has stopped")

    def finish(self) -> Tally:
        """Write the backlog, and wait for the slow work and the deliveries."""
        while self.work():
            pass
        for chores in self._updates, self._pictures:
            chores.finish()
            self._counts["failed"] += chores.failed
        for courier in self._couriers:
            if left := courier.finish():
                text = "%s lacks %d alerts; the same command will send them"
                self._fail(text, courier.service.name, left, count=left)
        self._outbox.close()
        return self.tally

    def _type_of(self, record: News, source: str) -> AlertType | None:
        if entry := self._outbox.find(record.id):
            return entry.alert_type
        earlier, most_hz = self._outbox.types_of(source), self._options.far_threshold_hz
        may_be_left = most_hz and not (earlier or isinstance(record, Retraction))
        if may_be_left and record["far_hz"] > most_hz and not record["far_is_limit"]:
            self._counts["left_out"] += 1
            return None
        return alert_type(record, earlier)

    def _read(self, record: News, evidence: Callable[[], Evidence]) -> Evidence:
        try:
            return evidence()
        except Exception as error:  # of whatever damage: a bare alert is better than none
            self._fail("the SNR series of %s cannot be read: %s", record.id, error)
            return {}

    def _fail(self, text: str, *values: object, count: int = 1) -> None:
        log.error(text, *values, extra={"unlimited": True})
        self._counts["failed"] += count

    def _write(self, record: News, heading: Heading, evidence: Evidence) -> None:
        if isinstance(record, Retraction):
            return self._post(record.id, record.id, heading, None)
        source, sky_map = record.source if isinstance(record, Candidate) else None, None
        try:
            if isinstance(record, Candidate) and evidence:
                path = self._outbox.path(record.id, "coinc.xml")
                write_coinc(path, Detection(record, evidence), self._channels)
            sky_map = self._sky_map(record, evidence, heading) if self._options.sky_maps else None
        except (ValueError, ArithmeticError, LookupError, RuntimeError) as error:  # of damage
            self._fail("%s cannot be localised: %s", record.id, error)
        source = source or source_of(record, evidence)
        event = event_info(record, evidence or record.ifos, source, sky_map)
        return self._post(record.id, record.id, heading, event)

    def _follow_up(self, found: Candidate, evidence: Callable[[], Evidence], source: str) -> None:
        self._draw(found.id, found.id, source)
        if self._options.bayestar and not self._outbox.path(f"{found.id}.bayestar").exists():
            update = partial(self._update, found, evidence(), source)
            self._updates.add(Chore(source, f"BAYESTAR's sky map of {found.id}", update))

    def _sky_map(
        self, record: Candidate | SignalWarning, evidence: Evidence, heading: Heading
    ) -> bytes:
        location = Location.of(seen := Observation.of(record, evidence))
        content = sky_map_file(location, heading.superevent_id, seen)
        _save(path := self._outbox.path(record.id, "multiorder.fits"), content)
        text = "%s: 90%% within %.0f square degrees, at about %.0f Mpc"
        log.info(text, path, location.area_deg2(0.9), location.distance_moments()[0])
        return content

    def _post(self, name: str, record: str, heading: Heading, event: dict[str, Any] | None) -> None:
        path = self._outbox.path(name)
        text = json.dumps(alert(heading, event, path.name), indent=1)
        with self._outbox.lock:
            self._outbox.add(name, record, heading)
            _save(path, f"{text}\n".encode())
        for courier in self._couriers:
            courier.wake()

    def _draw(self, name: str, title: str, source: str) -> None:
        sky_map, picture = (self._outbox.path(name, kind) for kind in ("multiorder.fits", "png"))

        def draw(run: Run) -> None:
            _save(picture, run(_picture, (sky_map, title)))
            self._drawn[name] = picture

        is_due = self._mode == "again" or not picture.exists()
        if self._options.sky_maps and sky_map.exists() and is_due:
            self._pictures.add(Chore(source, f"the picture {picture.name}", draw))

    def _update(self, candidate: Candidate, evidence: Evidence, superevent: str, run: Run) -> None:
        """A map is sent only while its candidate is the latest word on the source."""
        outbox, name = self._outbox, f"{candidate.id}.bayestar"

        def is_due() -> bool:
            return outbox.is_latest(candidate.id) or outbox.is_latest(name)

        if not is_due():
            return
        content = run(bayestar_file, Detection(candidate, evidence))
        _save(outbox.path(name, "multiorder.fits"), content)
        source = candidate.source or source_of(candidate, evidence)
        event = event_info(candidate, evidence, source, content)
        with outbox.lock:
            if is_due():
                self._post(name, candidate.id, Heading(superevent, "UPDATE"), event)
        self._draw(name, f"{candidate.id}, by BAYESTAR", superevent)


def _can_alert(record: News) -> bool:
    """Only a network's warning has a rate, and a first notice is too late to point by."""
    return not isinstance(record, SignalWarning) or bool(record.far_hz and record.lead_s > 0)


def _save(path: Path, content: bytes) -> None:
    with replacing(path) as temporary:
        temporary.write_bytes(content)


def _picture(task: tuple[Path, str]) -> bytes:
    from chirpsieve.plots.skymap import sky_map_png  # only in the child: it is slow to import

    return sky_map_png(*task)
