"""What the daemon knows about one detector."""

import time
from dataclasses import dataclass, field
from typing import Any

from chirpsieve.conditioning.psd import NoiseSpectrum
from chirpsieve.conditioning.sensitivity import inspiral_range_mpc
from chirpsieve.messaging.link import Link
from chirpsieve.pipeline import Pipeline
from chirpsieve.records.events import GAP_CAUSES
from chirpsieve.sources.inbox import Buffer
from chirpsieve.stream.chunk import NS

_REORDER_S = 4.0  # sound chunks can wait nearly this long for their times to be confirmed
_DROP_ALARM_S = 60.0


@dataclass(frozen=True)
class Snapshot:
    """A pipeline's state, copied so that other threads never touch the pipeline."""

    state: str = "waiting"
    data_end_ns: int | None = None
    counters: dict[str, int] = field(default_factory=dict)
    seconds: dict[str, float] = field(default_factory=dict)
    spectrum: NoiseSpectrum | None = None
    band_hz: tuple[float, float] | None = None
    alarms: dict[str, str] = field(default_factory=dict)

    @property
    def range_mpc(self) -> float | None:
        return None if self.spectrum is None else inspiral_range_mpc(self.spectrum)


class DetectorTracker:
    """Written by the search's thread, and read by any."""

    def __init__(self, buffer: Buffer, link: Link, stall_s: float) -> None:
        self.snapshot = Snapshot()
        self._buffer = buffer
        self._link = link
        self._stall_s = stall_s
        self._started = time.monotonic()
        self._useless: tuple[float, str] | None = None

    def observe(self, pipeline: Pipeline, arrival: float | None) -> None:
        """Copy the pipeline's state, after the chunk that came at `arrival` if there was one."""
        if arrival is not None:
            self._note_use(pipeline, arrival)
        self.snapshot = Snapshot(
            pipeline.state,
            pipeline.data_end_ns,
            dict(pipeline.counters),
            dict(pipeline.seconds),
            pipeline.spectrum,
            pipeline.band_hz,
            pipeline.alarms,
        )

    def _note_use(self, pipeline: Pipeline, arrival: float) -> None:
        """Note since when the chunks that arrive have held nothing to search."""
        before = self.snapshot.seconds
        grown = {name for name, value in pipeline.seconds.items() if value > before.get(name, 0)}
        if grown & {"received", "gap_not_observing", "gap_vetoed"}:
            self._useless = None
            return
        causes = [text for cause, text in GAP_CAUSES.items() if f"gap_{cause}" in grown]
        since = self._useless[0] if self._useless else arrival
        self._useless = since, causes[-1] if causes else "the chunks repeat, or have stray times"

    def now_ns(self) -> int | None:
        end_ns, arrival = self.snapshot.data_end_ns, self._buffer.last_arrival
        if end_ns is None or arrival is None:
            return None
        return end_ns + round((self._buffer.seconds + time.monotonic() - arrival) * NS)

    def status(self) -> dict[str, Any]:
        snapshot, alarms = self.snapshot, self.alarms()
        stalled = "no_data" in alarms and self._buffer.last_arrival is not None
        return {
            "state": "stalled" if stalled else snapshot.state,
            "data_end_ns": snapshot.data_end_ns,
            "counters": snapshot.counters,
            "seconds": snapshot.seconds,
            "connected": self._link.up,
            "buffered_s": self._buffer.seconds,
            "duty_cycle": duty_cycle(snapshot.seconds),
            "range_mpc": snapshot.range_mpc,
            "band_hz": snapshot.band_hz,
        }

    def alarms(self) -> dict[str, str]:
        now, buffer, alarms = time.monotonic(), self._buffer, dict(self.snapshot.alarms)
        quiet_s = now - (buffer.last_arrival or self._started)
        if quiet_s > self._stall_s and not buffer.seconds and not buffer.ended:
            alarms["no_data"] = f"no strain from {self._link.endpoint} for {quiet_s:.0f} s"
            alarms["no_data"] += "" if self._link.up else ": cannot connect to it"
        elif (useless := self._useless) and now - useless[0] > max(self._stall_s, _REORDER_S):
            alarms["no_data"] = f"no usable strain for {now - useless[0]:.0f} s: {useless[1]}"
        if buffer.last_drop is not None and now - buffer.last_drop < _DROP_ALARM_S:
            alarms["overload"] = "strain was dropped, because the search cannot keep up"
        return alarms


def duty_cycle(seconds: dict[str, float]) -> float:
    elapsed_s = seconds.get("received", 0) + sum(
        value
        for name, value in seconds.items()
        if name.startswith("gap") and name != "gap_no_noise"  # that was received as well
    )
    live_s = seconds.get("analysed", 0) - seconds.get("gate", 0)
    return max(live_s, 0) / elapsed_s if elapsed_s else 0.0
