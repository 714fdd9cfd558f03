"""What the daemon knows about itself, for status messages, metrics and the status page."""

import logging
import time
import uuid
from collections import Counter, deque
from collections.abc import Iterable, Mapping
from typing import Any, cast

from chirpsieve.config import Config
from chirpsieve.messaging.kinds import CANDIDATES, EVENTS, KINDS, WARNINGS, Kind, Published
from chirpsieve.network.dossier import Dossier
from chirpsieve.network.search import Search
from chirpsieve.pipeline import Pipeline
from chirpsieve.service.detector import DetectorTracker, duty_cycle
from chirpsieve.service.publisher import Publisher
from chirpsieve.sources.inbox import Inbox
from chirpsieve.sources.receiver import Receiver
from chirpsieve.storage.ledger import Ledger
from chirpsieve.storage.series import Entry
from chirpsieve.version import __version__

LAG_ALARM_S = 30.0
STATES = ("waiting", "stalled", "warming_up", "filtering")  # a network is in its detectors' last

_TREND_STEP_S = 5.0
_TREND_POINTS = 720
_RECENT = 50  # of each series

log = logging.getLogger(__name__)


class StatusTracker:
    """Written by the search's thread, and read by any."""

    def __init__(
        self,
        config: Config,
        inbox: Inbox,
        receivers: Mapping[str, Receiver],
        ledger: Ledger,
        publisher: Publisher,
        counters: Counter[str],
    ) -> None:
        self.recent: dict[Kind, deque[Any]] = {kind: deque(maxlen=_RECENT) for kind in KINDS}
        self.trend: deque[tuple[float, float | None, float]] = deque(maxlen=_TREND_POINTS)
        self.detectors = {
            ifo: DetectorTracker(buffer, receivers[ifo].link, config.input.stall_s)
            for ifo, buffer in inbox.buffers.items()
        }
        self.ranges: dict[str, deque[float | None]] = {  # at the times of the `trend`
            ifo: deque(maxlen=_TREND_POINTS) for ifo in self.detectors
        }
        self._config = config
        self._inbox = inbox
        self._ledger = ledger
        self._publisher = publisher
        self._counters = counters
        self._ready = self._ended = False
        self._thresholds: str | None = None
        self._faults: dict[str, str] = {}
        self._working_since: float | None = None  # the arrival of the oldest chunk in hand
        self._network: dict[str, Any] = {"absent": [], "background_s": {}}
        self._network_counters: dict[str, int] = {}
        self._network_alarms: dict[str, str] = {}
        self._run = uuid.uuid4().hex
        self._started = time.monotonic()
        self._lag_s = self._worst_lag_s = 0.0

    def naming(self, ifo: str) -> dict[str, object]:
        """Return the fields that tell a detector's log messages from those of others."""
        return {"ifo": ifo} if len(self.detectors) > 1 else {}

    def note_ready(self) -> None:
        self._ready = True

    def note_ended(self) -> None:
        self._ended = True

    def note_thresholds(self, identifier: str) -> None:
        self._thresholds = identifier

    def note_fault(self, name: str, text: str | None) -> None:
        """Raise an alarm, or clear it."""
        self._faults = {k: v for k, v in (self._faults | {name: text}).items() if v}

    def note_published(self, kind: Kind, record: Published, dossier: Dossier | None) -> None:
        self.recent[kind].append(Entry(record, dossier=dossier))
        what, detail, *_ = record.topic.split(".")
        self._counters[f"events_{detail}" if kind is EVENTS else f"{what}s_published"] += 1

    def begin_step(self, arrival: float) -> None:
        self._working_since = min(arrival, self._working_since or arrival)

    def observe(self, pipeline: Pipeline) -> None:
        detector = self.detectors[pipeline.ifo]
        if pipeline.state != detector.snapshot.state:
            fields = self.naming(pipeline.ifo) | {"state": pipeline.state}
            log.info("state", extra={"fields": fields})
        detector.observe(pipeline, self._working_since)

    def finish_step(self, search: Search) -> None:
        """Note that a chunk, or a wait, is dealt with."""
        if search.finder and search.significance:
            background = search.significance.background
            seconds = {"".join(i): background.duration_s(i) for i in background.combinations()}
            self._network = {"absent": sorted(search.finder.absent), "background_s": seconds}
            self._network_alarms = search.finder.alarms
            self._network_counters = dict(search.significance.counters)
        self._lag_s, self._working_since = self._current_lag_s(), None
        self._worst_lag_s = max(self._worst_lag_s, self._lag_s)
        if not self.trend or time.time() - self.trend[-1][0] >= _TREND_STEP_S:
            for ifo, detector in self.detectors.items():
                self.ranges[ifo].append(detector.snapshot.range_mpc)
            range_mpc = _largest(own[-1] for own in self.ranges.values())
            self.trend.append((time.time(), range_mpc, self._worst_lag_s))
            self._worst_lag_s = 0.0

    def status(self) -> dict[str, Any]:
        """Return the body of a status message."""
        detectors = {ifo: each.status() for ifo, each in self.detectors.items()}
        parts, alarms = detectors.values(), self.alarms()
        counters = self._network_counters, dict(self._counters), *(p["counters"] for p in parts)
        seconds = _summed(part["seconds"] for part in parts)
        status = {
            "ifo": "".join(detectors),
            "state": max((part["state"] for part in parts), key=STATES.index),
            "data_end_ns": _largest(part["data_end_ns"] for part in parts),
            **self._numbers(EVENTS),
            "counters": _summed(counters),
            "seconds": seconds,
            "ready": self._ready,
            "connected": all(part["connected"] for part in parts),
            "ended": self._ended,
            "healthy": not alarms,
            "alarms": alarms,
            "lag_s": max(self._lag_s, self._current_lag_s()),
            "buffered_s": self._inbox.buffered_s,
            "duty_cycle": duty_cycle(seconds),
            "range_mpc": _largest(part["range_mpc"] for part in parts),
            "band_hz": max(parts, key=lambda part: part["range_mpc"] or 0)["band_hz"],
            "last_problem": self._inbox.last_problem,
            "thresholds": self._thresholds,
            "stream": self._ledger.stream,
            "run": self._run,
            "uptime_s": time.monotonic() - self._started,
            "history": self._config.output.history,
            "version": __version__,
        }
        if self._config.ifos:
            status |= {"ifos": list(detectors), "detectors": detectors}
            status[CANDIDATES.section] = self._numbers(CANDIDATES) | self._network
        if self._config.search.warnings:
            status[WARNINGS.section] = self._numbers(WARNINGS)
        return status

    def _numbers(self, kind: Kind) -> dict[str, int]:
        first = self._ledger.series[kind].run_start_seq
        return {"last_seq": self._publisher.last_seqs[kind], "run_start_seq": first}

    def alarms(self) -> dict[str, str]:
        alarms: dict[str, str] = {}
        for ifo, detector in self.detectors.items():
            for name, text in detector.alarms().items():
                named = f"{ifo}: {text}" if self._config.ifos else text
                alarms[name] = f"{alarms[name]}; {named}" if name in alarms else named
        alarms |= self._network_alarms | self._faults
        if self._ledger.fault:
            alarms["journal"] = self._ledger.fault
        if (lag_s := max(self._lag_s, self._current_lag_s())) > LAG_ALARM_S:
            alarms["lag"] = f"the search is {lag_s:.0f} s behind its input"
        return alarms

    def now_ns(self) -> int | None:
        """Return the present in the strain's own time, which runs on while none comes."""
        return cast(int | None, _largest(each.now_ns() for each in self.detectors.values()))

    def _current_lag_s(self) -> float:
        since = self._working_since
        return 0.0 if since is None else time.monotonic() - since


def _largest(values: Iterable[Any]) -> Any:
    return max((value for value in values if value is not None), default=None)


def _summed(tables: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    return dict(sum(map(Counter, tables), Counter[str]()))
