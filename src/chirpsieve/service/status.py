"""What the daemon knows about itself, for status messages, metrics and the status page."""

import math
import time
import uuid
from collections import Counter, deque
from dataclasses import dataclass, field
from typing import Any

import lal
import numpy as np

from chirpsieve.conditioning.psd import NoiseSpectrum
from chirpsieve.config import Config
from chirpsieve.events import GAP_CAUSES, Event
from chirpsieve.pipeline import Pipeline
from chirpsieve.sinks.eventlog import EventLog
from chirpsieve.sinks.publisher import Publisher
from chirpsieve.sources.receiver import Receiver
from chirpsieve.version import __version__

LAG_ALARM_S = 30.0

_REORDER_S = 4.0  # sound chunks can wait nearly this long for their times to be confirmed
_DROP_ALARM_S = 60.0
_TREND_STEP_S = 5.0
_TREND_POINTS = 720
_RECENT_EVENTS = 50
_PEAK_TO_AVERAGE = 2.2648  # the horizon over the range averaged across sky and orientation


def inspiral_range_mpc(spectrum: NoiseSpectrum) -> float:
    """Return the average distance at which a 1.4+1.4 inspiral has an SNR of 8."""
    chirp_mass_s = 1.4 / 2**0.2 * lal.MTSUN_SI
    amplitude = math.sqrt(5 / 24) * math.pi ** (-2 / 3) * chirp_mass_s ** (5 / 6) * lal.C_SI
    power = 4 * np.trapezoid(spectrum.frequencies ** (-7 / 3) / spectrum.psd, spectrum.frequencies)
    return float(amplitude * math.sqrt(power) / 8 / _PEAK_TO_AVERAGE / (1e6 * lal.PC_SI))


@dataclass(frozen=True)
class _Snapshot:
    """The pipeline's state, copied so that other threads never touch the pipeline."""

    state: str = "waiting"
    data_end_ns: int | None = None
    counters: dict[str, int] = field(default_factory=dict)
    seconds: dict[str, float] = field(default_factory=dict)
    spectrum: NoiseSpectrum | None = None
    band_hz: tuple[float, float] | None = None
    alarms: dict[str, str] = field(default_factory=dict)


class StatusTracker:
    """Written by the search's thread, and read by any."""

    def __init__(
        self,
        config: Config,
        receiver: Receiver,
        event_log: EventLog,
        publisher: Publisher,
        counters: Counter[str],
    ) -> None:
        self.ready = False
        self.thresholds: str | None = None
        self.ended = False
        self.faults: dict[str, str] = {}
        self.working_since: float | None = None  # the arrival of the chunk in hand
        self.recent: deque[Event] = deque(maxlen=_RECENT_EVENTS)
        self.trend: deque[tuple[float, float | None, float]] = deque(maxlen=_TREND_POINTS)
        self.snapshot = _Snapshot()
        self._config = config
        self._receiver = receiver
        self._event_log = event_log
        self._publisher = publisher
        self._counters = counters
        self._run = uuid.uuid4().hex
        self._started = time.monotonic()
        self._lag_s = self._worst_lag_s = 0.0
        self._useless: tuple[float, str] | None = None

    def observe(self, pipeline: Pipeline) -> None:
        """Copy the pipeline's state, after a chunk or a wait."""
        if self.working_since is not None:
            self._note_use(pipeline, self.working_since)
        self._lag_s, self.working_since = self._current_lag_s(), None
        self._worst_lag_s = max(self._worst_lag_s, self._lag_s)
        self.snapshot = _Snapshot(
            pipeline.state,
            pipeline.data_end_ns,
            dict(pipeline.counters),
            dict(pipeline.seconds),
            pipeline.spectrum,
            pipeline.band_hz,
            pipeline.alarms,
        )
        if not self.trend or time.time() - self.trend[-1][0] >= _TREND_STEP_S:
            self.trend.append((time.time(), self._range_mpc(), self._worst_lag_s))
            self._worst_lag_s = 0.0

    def _note_use(self, pipeline: Pipeline, arrival: float) -> None:
        """Note since when the chunks that arrive have held nothing to search."""
        before = self.snapshot.seconds
        grown = {name for name, value in pipeline.seconds.items() if value > before.get(name, 0)}
        if grown & {"received", "gap_not_observing"}:
            self._useless = None
            return
        causes = [text for cause, text in GAP_CAUSES.items() if f"gap_{cause}" in grown]
        since = self._useless[0] if self._useless else arrival
        self._useless = since, causes[-1] if causes else "the chunks repeat, or have stray times"

    def status(self) -> dict[str, Any]:
        """Return the body of a status message."""
        snapshot, alarms = self.snapshot, self.alarms()
        stalled = "no_data" in alarms and self._receiver.last_arrival is not None
        seconds = snapshot.seconds
        elapsed_s = seconds.get("received", 0) + sum(
            value
            for name, value in seconds.items()
            if name.startswith("gap") and name != "gap_no_noise"  # that was received as well
        )
        live_s = seconds.get("analysed", 0) - seconds.get("gate", 0)
        return {
            "ifo": self._config.ifo,
            "state": "stalled" if stalled else snapshot.state,
            "data_end_ns": snapshot.data_end_ns,
            "last_seq": self._publisher.last_seq,
            "counters": dict(Counter(snapshot.counters) + Counter(dict(self._counters))),
            "seconds": seconds,
            "ready": self.ready,
            "connected": self._receiver.link.up,
            "ended": self.ended,
            "healthy": not alarms,
            "alarms": alarms,
            "lag_s": max(self._lag_s, self._current_lag_s()),
            "buffered_s": self._receiver.buffered_s,
            "duty_cycle": max(live_s, 0) / elapsed_s if elapsed_s else 0.0,
            "range_mpc": self._range_mpc(),
            "band_hz": snapshot.band_hz,
            "last_problem": self._receiver.last_problem,
            "thresholds": self.thresholds,
            "stream": self._event_log.stream,
            "run": self._run,
            "run_start_seq": self._event_log.run_start_seq,
            "uptime_s": time.monotonic() - self._started,
            "history": self._config.output.history,
            "version": __version__,
        }

    def alarms(self) -> dict[str, str]:
        now, receiver = time.monotonic(), self._receiver
        alarms = self.snapshot.alarms | self.faults
        if self._event_log.fault:
            alarms["journal"] = self._event_log.fault
        quiet_s = now - (receiver.last_arrival or self._started)
        stall_s = self._config.input.stall_s
        if quiet_s > stall_s and not receiver.buffered_s:
            alarms["no_data"] = f"no strain from {self._config.input.endpoint} for {quiet_s:.0f} s"
            alarms["no_data"] += "" if receiver.link.up else ": cannot connect to it"
        elif (useless := self._useless) and now - useless[0] > max(stall_s, _REORDER_S):
            alarms["no_data"] = f"no usable strain for {now - useless[0]:.0f} s: {useless[1]}"
        if receiver.last_drop is not None and now - receiver.last_drop < _DROP_ALARM_S:
            alarms["overload"] = "strain was dropped, because the search cannot keep up"
        if (lag_s := max(self._lag_s, self._current_lag_s())) > LAG_ALARM_S:
            alarms["lag"] = f"the search is {lag_s:.0f} s behind its input"
        return alarms

    def _current_lag_s(self) -> float:
        since = self.working_since
        return 0.0 if since is None else time.monotonic() - since

    def _range_mpc(self) -> float | None:
        spectrum = self.snapshot.spectrum
        return None if spectrum is None else inspiral_range_mpc(spectrum)
