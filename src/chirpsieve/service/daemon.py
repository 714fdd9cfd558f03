"""The daemon: wire the search to the sockets, the journal and the monitor, and keep going."""

import gc
import logging
import signal
import threading
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing
from functools import partial
from itertools import chain
from pathlib import Path

from chirpsieve.config import Config
from chirpsieve.errors import TransientError
from chirpsieve.estimation.source import compile_estimates
from chirpsieve.messaging.kinds import EVENTS
from chirpsieve.messaging.sockets import Keys, SocketContext
from chirpsieve.network.background import Background
from chirpsieve.network.coherence import compile_coherence
from chirpsieve.network.search import Late, NetworkStep
from chirpsieve.network.sky import check_network
from chirpsieve.plan import SearchPlan
from chirpsieve.scan.shares import Share
from chirpsieve.search.step import Step
from chirpsieve.service import systemd
from chirpsieve.service.evidence import EvidencePages
from chirpsieve.service.metrics import Metrics
from chirpsieve.service.monitor import Monitor
from chirpsieve.service.outlet import Outlet
from chirpsieve.service.patience import Patience
from chirpsieve.service.publisher import HistoryServer, Publisher
from chirpsieve.service.reload import Reloader
from chirpsieve.service.rounds import Rounds
from chirpsieve.service.seats import Seats
from chirpsieve.service.state import open_background, savers_of
from chirpsieve.service.status import StatusTracker
from chirpsieve.service.workers import Workers
from chirpsieve.sources.inbox import Arrival, Inbox
from chirpsieve.sources.receiver import Receiver
from chirpsieve.storage.checkpoint import load_checkpoint
from chirpsieve.storage.journal import Journal
from chirpsieve.storage.ledger import Ledger
from chirpsieve.stream.chunk import End
from chirpsieve.support.cluster import dask_client
from chirpsieve.support.parallel import Progress, no_progress
from chirpsieve.templates.kinds import uncovered
from chirpsieve.templates.prepared import PreparedBank
from chirpsieve.warmup import compile_kernels

_TICK_S = 0.1
_WATCHDOG_S = 1.0
_DRAIN_S = 5.0  # after a signal, for the strain that has already arrived


log = logging.getLogger(__name__)


class _StoppedError(Exception):
    """A signal came while the bank was being prepared."""


class Daemon:
    """The search of a detector or a network, from `run` until a signal or every stream's end."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._counters: Counter[str] = Counter()
        self._stops_asked = 0
        self._reload_asked = False
        self._loops: list[Future[None]] = []
        self._ended: set[str] = set()
        self._next_watchdog = 0.0
        self._alarms: set[str] = set()
        self._workers: Workers | None = None

    def run(self, progress: Progress) -> None:
        """Serve until told to stop. This must be the main thread, which gets the signals."""
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, self._ask_to_stop)
        signal.signal(signal.SIGHUP, self._ask_to_reload)
        self._plan = SearchPlan.load(self._config.search)
        check_network(self._config.detectors)
        for ifo in self._config.detectors:
            self._plan.reference(ifo)
        with ExitStack() as stack:
            try:
                self._open(stack)
            except TransientError:
                if self._stops_asked:  # as while it waited for a scheduler; no restart is wanted
                    return
                raise
            background, path = None, None
            if self._config.ifos:
                background, path = open_background(self._config, self._plan, stack)
            try:
                bank = self._plan.prepare(partial(self._while_preparing, progress))
                if self._config.ifos:
                    self._plan.weigh(partial(self._while_preparing, progress))
                self._assemble(bank, background, path)
                if self._client:
                    self._hand_out(bank, stack)
            except _StoppedError:
                return
            self._announce()
            self._serve()
            self._finish()

    def _open(self, stack: ExitStack) -> None:
        """Open everything that can be refused, and start the threads that serve it."""
        config, security, output = self._config, self._config.security, self._config.output
        journal = None
        if output.journal is not None:
            detectors = config.ifo or config.detectors
            journal = Journal(output.journal, detectors, config.search.warnings, output.evidence_mb)
            stack.callback(journal.close)
        retention_s = output.retention_days and output.retention_days * 86400
        self._ledger = stack.enter_context(closing(Ledger(journal, retention_s, self._counters)))
        keys = None
        if security.key is not None:
            keys = Keys.load(
                security.key, clients=security.allowed_clients, server=security.feed_key
            )
        self._client, search = None, config.search
        if search.workers or search.scheduler:
            client = dask_client(
                search.workers, search.scheduler, if_away=TransientError, direct_to_workers=True
            )
            self._client = stack.enter_context(client)
        compile_kernels(self._plan.templates[0], self._plan.stride_s)
        if config.ifos:
            compile_coherence()
            compile_estimates()

        context = stack.enter_context(SocketContext(keys, security.allow_unencrypted))
        ifos = config.detectors
        self._publisher = Publisher(context, output.endpoint, "".join(ifos), self._ledger)
        self._inbox = Inbox(ifos, config.input, self._counters)
        self._receivers: dict[str, Receiver] = {}
        for endpoint in dict.fromkeys(map(config.input.endpoint_of, ifos)):
            served = [ifo for ifo in ifos if config.input.endpoint_of(ifo) == endpoint]
            self._receivers |= dict.fromkeys(
                served, Receiver(context, endpoint, served, self._inbox)
            )
        self._tracker = StatusTracker(
            config, self._inbox, self._receivers, self._ledger, self._publisher, self._counters
        )
        metrics = Metrics(self._tracker)
        self._outlet = Outlet(self._ledger, self._publisher, self._tracker, metrics)
        loops: list[Callable[[threading.Event], None]] = [
            *(receiver.run for receiver in set(self._receivers.values())),
            partial(self._publisher.send_heartbeats, self._tracker.status),
        ]
        if output.history is not None:
            history = HistoryServer(context, output.history, self._ledger, self._counters)
            loops.append(partial(history.serve, self._tracker.status))
        if config.monitor.http is not None:
            pages = stack.enter_context(closing(EvidencePages(config, self._tracker)))
            monitor = Monitor(config.monitor.http, self._tracker, metrics, pages)
            loops.append(stack.enter_context(monitor).serve)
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

    def _hand_out(self, bank: PreparedBank, stack: ExitStack) -> None:
        """Return once each share of the bank has a worker."""
        search, is_network = self._config.search, len(self._config.detectors) > 1
        whole = Share.whole(bank, search.warnings, self._plan.anchor_snrs if is_network else None)
        waiting = partial(self._while_preparing, no_progress)
        seats = stack.enter_context(closing(Seats(self._client, whole, self._counters)))
        seats.fill(search.workers, waiting)
        self._workers = workers = Workers(seats, whole, self._counters)
        for pipeline in self._search.pipelines.values():
            pipeline.use_scans(workers.open)

    def _assemble(
        self, bank: PreparedBank, background: Background | None, path: Path | None
    ) -> None:
        """Make the search, from where the last one left off. `path` is the background's file."""
        config, ifos = self._config, self._config.detectors
        checkpoints = {ifo: own for ifo in ifos if (own := config.checkpoint_path(ifo))}
        memories = {ifo: load_checkpoint(own, ifo) for ifo, own in checkpoints.items()}
        network = config.network if config.ifos else None
        are_drawn = bool(
            config.monitor.http or (config.output.journal and config.output.evidence_mb)
        )
        search = self._plan.search(ifos, bank, network, background, memories, are_drawn)
        # Workers serve one detector at a time, and no strain may be in hand while one is lost.
        is_parallel = config.search.threads > 1 and not self._client
        self._search, self._rounds = search, Rounds(self._inbox, is_parallel)
        self._patience = Patience(search.finder, config.input.stall_s) if search.finder else None
        self._savers = savers_of(search, config, path, self._threads)
        self._reloader = Reloader(
            config.search,
            self._plan,
            search,
            self._ledger,
            self._tracker,
            path,
            self._savers["background"],
        )

    def _announce(self) -> None:
        self._reloader.announce()
        if missing := uncovered(self._plan.templates):
            log.info("%s", missing)
        gc.freeze()  # or collections would walk the whole bank, again and again
        self._outlet.retract_left_open()
        self._finish_step()
        self._tracker.note_ready()
        fields = {
            "ifo": "".join(self._config.detectors),
            "templates": len(self._plan.templates),
            "input": " ".join(dict.fromkeys(r.link.endpoint for r in self._receivers.values())),
            "output": self._config.output.endpoint,
            "last_seq": self._ledger.series[EVENTS].last_seq,
        }
        log.info("ready", extra={"fields": fields})
        systemd.notify("READY=1\nSTATUS=ready")

    def _serve(self) -> None:
        deadline, pipelines = None, self._search.pipelines
        while deadline is None or time.monotonic() < deadline or self._must_finish():
            if self._stops_asked and deadline is None:
                deadline = time.monotonic() + _DRAIN_S
            if not self._receive(0 if deadline and not self._must_finish() else _TICK_S):
                if deadline:
                    return
                self._finish_step()
            if len(self._ended) == len(pipelines):
                return
            self._housekeeping()
        if self._inbox.buffered_s:
            log.warning("stopping with %.1f s of strain unsearched", self._inbox.buffered_s)

    def _must_finish(self) -> bool:
        holds_the_rest = all(receiver.holds_the_rest for receiver in self._receivers.values())
        return holds_the_rest and self._stops_asked == 1  # unless asked twice

    def _ask_to_stop(self, *_: object) -> None:
        self._stops_asked += 1

    def _ask_to_reload(self, *_: object) -> None:
        self._reload_asked = True

    def _receive(self, timeout_s: float) -> bool:
        """Search some of the strain that has arrived, and return whether there was any."""
        ends_ns = {ifo: own.data_end_ns for ifo, own in self._search.pipelines.items()}
        has_searched = False
        for arrivals in self._rounds.take(ends_ns, timeout_s):
            for arrival in arrivals:
                self._note(arrival)
            while self._workers and self._workers.seats.empty and not self._stops_asked:
                time.sleep(_TICK_S)  # the inbox holds the strain meanwhile
                self._housekeeping()
            self._take(arrivals)
            self._finish_step()
            has_searched = True
        return has_searched

    def _note(self, arrival: Arrival) -> None:
        if isinstance(message := arrival.message, End):
            log.info("the stream has ended", extra={"fields": {"ifo": message.ifo}})
            self._ended.add(message.ifo)
        else:
            self._ended.discard(message.ifo)
            self._outlet.arrivals.note(message, arrival.time)
            self._tracker.begin_step(arrival.time)

    def _take(self, arrivals: list[Arrival]) -> None:
        messages, times = [own.message for own in arrivals], (own.time for own in arrivals)
        finder, left = self._search.finder, Counter(message.ifo for message in messages)
        absent = set(finder.absent) if finder else set()
        for step in self._search.take_all(messages, lead=len(messages)):
            self._send(step, next(times) if isinstance(step, Step) else None)
            if isinstance(step, Step):
                left[step.ifo] -= 1
                if not left[step.ifo]:  # until then, another thread may be changing it
                    self._tracker.observe(self._search.pipelines[step.ifo])
        for ifo in sorted(absent - finder.absent) if finder else ():
            log.info("%s has rejoined the network", ifo)

    def _send(self, step: Step | NetworkStep, arrival: float | None = None) -> None:
        self._outlet.send(step, arrival)
        if isinstance(step, NetworkStep) and step.detections:
            for saver in self._savers["background"]:
                saver.hurry()

    def _finish_step(self) -> None:
        """Go on without the late detectors that have no strain in hand, and note the progress."""
        for ifo in sorted(self._patience.late() if self._patience else ()):
            if not self._rounds.has_strain(ifo):
                log.warning("the network goes on without %s, which is late or silent", ifo)
                self._counters["detectors_left_behind"] += 1
                for step in self._search.take(Late(ifo)):
                    self._send(step)
        self._ledger.catch_up()
        self._tracker.finish_step(self._search)

    def _housekeeping(self) -> None:
        for loop in self._loops:
            if loop.done():
                loop.result()  # a daemon without one of its threads must not limp on
        if self._workers:
            self._workers.seats.check()
            self._tracker.note_fault("workers", self._workers.alarm)
        if self._reload_asked:
            self._reload_asked = False
            self._reloader.reload()
        ends_ns = (pipeline.data_end_ns for pipeline in self._search.pipelines.values())
        end_ns = max((end_ns for end_ns in ends_ns if end_ns is not None), default=None)
        for saver in chain(*self._savers.values()):
            saver.update(end_ns)
        self._note_savers()
        if time.monotonic() >= self._next_watchdog:
            self._next_watchdog = time.monotonic() + _WATCHDOG_S
            systemd.notify(f"WATCHDOG=1\nSTATUS={self._tracker.status()['state']}")
            alarms = self._tracker.alarms()
            for name in alarms.keys() - self._alarms:
                log.error("alarm: %s", alarms[name], extra={"fields": {"alarm": name}})
            for name in self._alarms - alarms.keys():
                log.info("alarm cleared", extra={"fields": {"alarm": name}})
            self._alarms = set(alarms)

    def _note_savers(self) -> None:
        for name, savers in self._savers.items():
            texts = (f"the {name} cannot be written: {each.fault}" for each in savers if each.fault)
            self._tracker.note_fault(name, next(texts, None))

    def _finish(self) -> None:
        systemd.notify("STOPPING=1")
        for ifo in self._config.detectors:
            self._take([Arrival(End(ifo), time.monotonic())])
        self._finish_step()
        self._ledger.write()
        for saver in chain(*self._savers.values()):
            saver.finish()
        self._note_savers()
        self._tracker.note_ended()
        status = self._tracker.status()
        self._publisher.send_status(status)
        for name in {"journal", "background", "checkpoint"} & status["alarms"].keys():
            log.error("stopping, and %s", status["alarms"][name])
        log.info("stopped", extra={"fields": {**status["counters"], **status["seconds"]}})
