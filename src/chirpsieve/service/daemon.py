"""The daemon: wire a pipeline to its sockets, its journal and its monitor, and keep it going."""

import gc
import logging
import signal
import threading
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial

import numpy as np

from chirpsieve.config import Config
from chirpsieve.errors import InputError
from chirpsieve.events import GAP_CAUSES, Event
from chirpsieve.messaging.sockets import Keys, SocketContext
from chirpsieve.messaging.wire import End
from chirpsieve.pipeline import Pipeline
from chirpsieve.plan import SearchPlan, load_thresholds
from chirpsieve.search.searcher import MIN_SNR_THRESHOLD, SearchSettings
from chirpsieve.service import systemd
from chirpsieve.service.checkpoint import load_checkpoint, save_checkpoint
from chirpsieve.service.metrics import Metrics
from chirpsieve.service.monitor import Monitor
from chirpsieve.service.status import StatusTracker
from chirpsieve.sinks.eventlog import EventLog
from chirpsieve.sinks.journal import Journal
from chirpsieve.sinks.publisher import HistoryServer, Publisher
from chirpsieve.sources.receiver import Receiver
from chirpsieve.stream.chunk import NS, Chunk, rechunk
from chirpsieve.stream.gpstime import format_gps
from chirpsieve.support.parallel import Progress
from chirpsieve.templates.prepared import prepare

CHECKPOINT_S = 30  # of data

_TICK_S = 0.1
_WATCHDOG_S = 1.0
_DRAIN_S = 5.0  # after a signal, for the strain that has already arrived
_SLICE_S = 4.0  # long chunks are searched in slices, so that events leave as they are found

log = logging.getLogger(__name__)


class _StoppedError(Exception):
    """A signal came while the bank was being prepared."""


class Daemon:
    """One detector's search, from `run` until a signal or an end message."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._counters: Counter[str] = Counter()
        self._stops_asked = 0
        self._reload_asked = False
        self._loops: list[Future[None]] = []
        self._saver: Future[None] | None = None
        self._saved_ns: int | None = None
        self._gap_end_ns: int | None = None
        self._next_watchdog = 0.0
        self._alarms: set[str] = set()

    def run(self, progress: Progress) -> None:
        """Serve until told to stop. This must be the main thread, which gets the signals."""
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, self._ask_to_stop)
        signal.signal(signal.SIGHUP, lambda *_: setattr(self, "_reload_asked", True))
        self._plan = SearchPlan.load(self._config.search)
        self._plan.reference(self._config.ifo)
        with ExitStack() as stack:
            self._open(stack)
            try:
                bank = self._plan.prepare(partial(self._while_preparing, progress))
            except _StoppedError:
                return
            path = self._config.output.checkpoint_path
            memory = load_checkpoint(path, self._config.ifo) if path else None
            self._pipeline = self._plan.pipeline(self._config.ifo, bank, memory=memory)
            self._announce()
            self._serve()
            self._finish()

    def _open(self, stack: ExitStack) -> None:
        """Open everything that can be refused, and start the threads that serve it."""
        config, security, output = self._config, self._config.security, self._config.output
        journal = None
        if output.journal is not None:
            journal = stack.enter_context(closing(Journal(output.journal, config.ifo)))
        retention_s = output.retention_days and output.retention_days * 86400
        self._event_log = stack.enter_context(
            closing(EventLog(journal, retention_s, self._counters))
        )
        keys = None
        if security.key is not None:
            keys = Keys.load(
                security.key, clients=security.allowed_clients, server=security.feed_key
            )
        _compile_kernels(self._plan)

        context = stack.enter_context(SocketContext(keys, security.allow_unencrypted))
        self._publisher = Publisher(context, output.endpoint, config.ifo, self._event_log.last_seq)
        self._receiver = Receiver(context, config.ifo, config.input, self._counters)
        self._tracker = StatusTracker(
            config, self._receiver, self._event_log, self._publisher, self._counters
        )
        self._metrics = Metrics(self._tracker)
        loops: list[Callable[[threading.Event], None]] = [
            self._receiver.run,
            partial(self._publisher.send_heartbeats, self._tracker.status),
        ]
        if output.history is not None:
            history = HistoryServer(context, output.history, self._event_log, self._counters)
            loops.append(partial(history.serve, self._tracker.status))
        if config.monitor.http is not None:
            monitor = stack.enter_context(
                Monitor(config.monitor.http, self._tracker, self._metrics)
            )
            loops.append(monitor.serve)
        self._threads = stack.enter_context(ThreadPoolExecutor(len(loops) + 1))
        stop = threading.Event()
        stack.callback(stop.set)
        self._loops = [self._threads.submit(loop, stop) for loop in loops]

    def _while_preparing(self, progress: Progress, done: float, total: float) -> None:
        progress(done, total)
        systemd.notify(
            f"STATUS=preparing template {done} of {total}\nEXTEND_TIMEOUT_USEC=300000000"
        )
        if self._stops_asked:
            raise _StoppedError

    def _announce(self) -> None:
        self._note_thresholds()
        gc.freeze()  # or collections would walk the whole bank, again and again
        self._tracker.observe(self._pipeline)
        self._tracker.ready = True
        fields = {
            "ifo": self._config.ifo,
            "templates": len(self._plan.templates),
            "input": self._config.input.endpoint,
            "output": self._config.output.endpoint,
            "last_seq": self._event_log.last_seq,
        }
        log.info("ready", extra={"fields": fields})
        systemd.notify("READY=1\nSTATUS=ready")

    def _serve(self) -> None:
        deadline = None
        while deadline is None or time.monotonic() < deadline or self._must_finish():
            if self._stops_asked and deadline is None:
                deadline = time.monotonic() + _DRAIN_S
            arrival = self._receiver.take(0 if deadline and not self._must_finish() else _TICK_S)
            if arrival is None:
                if deadline:
                    return
                self._publish([])
            elif isinstance(arrival.message, End):
                log.info("the stream has ended")
                return
            else:
                for chunk in self._slices(arrival.message):
                    self._tracker.working_since = arrival.time
                    self._publish(self._pipeline.push(chunk))
            self._housekeeping()
        if self._receiver.buffered_s:
            log.warning("stopping with %.1f s of strain unsearched", self._receiver.buffered_s)

    def _must_finish(self) -> bool:
        return self._receiver.holds_the_rest and self._stops_asked == 1  # unless asked twice

    def _ask_to_stop(self, *_: object) -> None:
        self._stops_asked += 1

    def _slices(self, chunk: Chunk) -> list[Chunk]:
        """Cut only a chunk that continues the stream: slices would vouch for a wild time."""
        end_ns = self._pipeline.data_end_ns
        continues = end_ns is not None and abs(chunk.gps_ns - end_ns) < NS
        return list(rechunk([chunk], _SLICE_S)) if continues and len(chunk.data) else [chunk]

    def _publish(self, events: list[Event]) -> None:
        for warning in self._pipeline.take_warnings():
            log.warning("%s", warning)
        spans = self._pipeline.take_spans()
        for span in spans:
            if (
                span.kind == "gap"
                and span.cause != "not_observing"
                and span.start_ns != self._gap_end_ns
            ):
                log.warning(
                    "a gap from GPS %s: %s", format_gps(span.start_ns, 3), GAP_CAUSES[span.cause]
                )
            self._gap_end_ns = span.end_ns if span.kind == "gap" else self._gap_end_ns
        for event in self._event_log.record(events, spans):
            self._publisher.send_event(event)
            if self._tracker.working_since is not None:
                self._metrics.latency.observe(time.monotonic() - self._tracker.working_since)
            self._counters[f"events_{event.verdict}"] += 1
            self._tracker.recent.append(event)
            fields = {
                "seq": event.seq,
                "gps": format_gps(event.gps_ns, 3),
                "snr": round(event.snr, 2),
            }
            log.info("event %s", event.verdict, extra={"fields": fields})
        before = self._tracker.snapshot.state
        self._tracker.observe(self._pipeline)
        if self._pipeline.state != before:
            log.info("state", extra={"fields": {"state": self._pipeline.state}})

    def _housekeeping(self) -> None:
        for loop in self._loops:
            if loop.done():
                loop.result()  # a daemon without one of its threads must not limp on
        if self._reload_asked:
            self._reload_asked = False
            self._reload_thresholds()
        self._checkpoint()
        if time.monotonic() >= self._next_watchdog:
            self._next_watchdog = time.monotonic() + _WATCHDOG_S
            systemd.notify(f"WATCHDOG=1\nSTATUS={self._tracker.status()['state']}")
            alarms = self._tracker.alarms()
            for name in alarms.keys() - self._alarms:
                log.error("alarm: %s", alarms[name], extra={"fields": {"alarm": name}})
            for name in self._alarms - alarms.keys():
                log.info("alarm cleared", extra={"fields": {"alarm": name}})
            self._alarms = set(alarms)

    def _reload_thresholds(self) -> None:
        try:
            thresholds = load_thresholds(self._config.search, self._plan.templates)
        except InputError as error:
            self._tracker.faults["thresholds"] = f"the old thresholds stay in force: {error}"
            return
        self._tracker.faults.pop("thresholds", None)
        self._plan = replace(self._plan, thresholds=thresholds)
        self._pipeline.thresholds = thresholds
        self._note_thresholds()

    def _note_thresholds(self) -> None:
        self._event_log.note_settings(self._plan.describe())
        self._tracker.thresholds = self._plan.thresholds.identifier
        log.info("thresholds", extra={"fields": {"id": self._tracker.thresholds}})
        for warning in self._plan.warnings():
            log.warning("%s", warning)

    def _checkpoint(self, last: bool = False) -> None:
        """Save the PSD in another thread, when it is due."""
        path, end_ns = self._config.output.checkpoint_path, self._pipeline.data_end_ns
        if self._saver is not None and (last or self._saver.done()):
            if error := self._saver.exception():
                self._tracker.faults["checkpoint"] = f"the checkpoint cannot be written: {error}"
            else:
                self._tracker.faults.pop("checkpoint", None)
            self._saver = None
        if path is None or end_ns is None or self._saver is not None:
            return
        due = last or self._saved_ns is None or abs(end_ns - self._saved_ns) >= CHECKPOINT_S * NS
        if due and (memory := self._pipeline.memory()):
            self._saved_ns = end_ns
            self._saver = self._threads.submit(save_checkpoint, path, self._config.ifo, memory)

    def _finish(self) -> None:
        systemd.notify("STOPPING=1")
        self._publish(self._pipeline.flush())
        self._event_log.write()
        self._checkpoint(last=True)
        self._tracker.ended = True
        status = self._tracker.status()
        self._publisher.send_status(status)
        if self._event_log.fault:
            log.error("stopping, and %s", self._event_log.fault)
        log.info("stopped", extra={"fields": {**status["counters"], **status["seconds"]}})


def _compile_kernels(plan: SearchPlan) -> None:
    """Search some noise, so that compiling and planning are over before real data come."""
    bank = prepare(plan.templates[:1], plan.stride_s)
    pipeline = Pipeline("X1", bank, plan.thresholds, SearchSettings(MIN_SNR_THRESHOLD))
    noise = np.random.default_rng(0).standard_normal(18 * 4096)
    noise[12 * 4096] = 300  # a glitch, for a trigger and a gate
    pipeline.push(Chunk("X1", 0, 4096, noise))
    pipeline.flush()
