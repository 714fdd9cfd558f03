"""`chirpsieve demo`"""

import logging
import subprocess
import sys
import tempfile
import time
from argparse import ArgumentParser, Namespace
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from threading import Event as Flag

import tomli_w

from chirpsieve.events import Event
from chirpsieve.messaging.client import Subscription, subscribe
from chirpsieve.messaging.feeder import Feeder, paced
from chirpsieve.messaging.sockets import SocketContext
from chirpsieve.messaging.wire import End
from chirpsieve.simulation.detector import Simulation
from chirpsieve.simulation.noise import Noise
from chirpsieve.simulation.transients import Glitch, Signal, Transient
from chirpsieve.sinks.console import reason
from chirpsieve.stream.chunk import NS, rechunk
from chirpsieve.stream.gpstime import format_gps
from chirpsieve.templates.waveforms import Template

_MASSES = (30.0, 30.0)
_WARM_UP_S = 32  # these are sent at once, and the rest in real time
_LIVE_S = 16
_CHUNK_S = 1 / 16
_MATCH_NS = 150_000_000
_PATIENCE_S = 120

log = logging.getLogger(__name__)


def add_arguments(parser: ArgumentParser) -> None:
    parser.epilog = "The exit status is 1 if the events do not match what was simulated."


def _simulation() -> Simulation:
    source = Template(*_MASSES, f_low=20)
    transients: list[Transient] = [
        Signal(_WARM_UP_S + 1.51, 12, source),
        Glitch(_WARM_UP_S + 3.83, 25, "blip"),
        Signal(_WARM_UP_S + 6.07, 9, source, phase=1),
        Glitch(_WARM_UP_S + 8.22, 500, "burst"),
        Signal(_WARM_UP_S + 10.64, 60, source, phase=2),
        Glitch(_WARM_UP_S + 13.30, 40, "sine_gaussian"),
    ]
    return Simulation(_WARM_UP_S + _LIVE_S, transients, Noise(rate=4096, lines=True))


def run(arguments: Namespace) -> int:
    log.info("Starting a daemon with a 30+30 template. The first start compiles the search.")
    simulation = _simulation()
    with tempfile.TemporaryDirectory() as folder, SocketContext() as context:
        # Unix sockets in a private folder cannot collide with anything else on this machine.
        strain, events = f"ipc://{folder}/strain", f"ipc://{folder}/events"
        config, daemon_log = Path(folder, "demo.toml"), Path(folder, "daemon.log")
        settings = {"input": {"endpoint": strain}, "output": {"endpoint": events}}
        config.write_text(tomli_w.dumps({"ifo": "H1", "search": {"template": _MASSES}, **settings}))
        feeder = Feeder(context, strain, "pub", live=True)
        command = [sys.executable, "-m", "chirpsieve", "run", str(config)]
        with (
            daemon_log.open("w") as errors,
            subprocess.Popen(command, stderr=errors) as daemon,
            subscribe(events, until_end=True, on_notice=lambda _: None) as subscription,
        ):
            try:
                found = _watch(simulation, feeder, subscription, daemon)
                daemon.wait(_PATIENCE_S)
            finally:
                daemon.kill()
        if daemon.returncode:
            print(f"The daemon failed:\n{daemon_log.read_text()}", file=sys.stderr)
            return 1
    return _check(simulation, found)


def _watch(
    simulation: Simulation,
    feeder: Feeder,
    subscription: Subscription,
    daemon: "subprocess.Popen[bytes]",
) -> list[Event]:
    while not (subscription.status or {}).get("ready"):
        if daemon.poll() is not None:
            return []
        subscription.poll(0.1)
    feeder.wait_for_daemons([simulation.ifo])
    log.info("Streaming %d s of simulated strain in real time, after a warm-up.", _LIVE_S)
    print(f"{'GPS':14}  {'simulated':22}  {'SNR':>5}  {'product':>7}  {'latency':>7}  verdict")

    live_ns = (simulation.gps + _WARM_UP_S) * NS
    chunks = list(rechunk(simulation.chunks(), _CHUNK_S))
    for chunk in chunks:
        if chunk.gps_ns < live_ns:
            feeder.send(chunk)
    started, stop, found = time.monotonic(), Flag(), []

    def stream() -> None:
        for chunk in paced((c for c in chunks if c.gps_ns >= live_ns and not stop.is_set()), 1):
            feeder.send(chunk)
        feeder.send(End(simulation.ifo))

    with ThreadPoolExecutor(1) as thread:
        thread.submit(stream)
        try:
            while not subscription.finished and daemon.poll() in (None, 0):
                if event := subscription.poll(0.1):
                    latency_s = time.monotonic() - started - (event.gps_ns - live_ns) / NS
                    found.append(event)
                    print(_row(event, _cause(simulation, event), latency_s), flush=True)
                elif time.monotonic() - started > _PATIENCE_S:
                    break
        finally:
            stop.set()
    return found


def _cause(simulation: Simulation, event: Event) -> Transient | None:
    near = (
        t for t in simulation.transients if abs(simulation.time_ns(t) - event.gps_ns) < _MATCH_NS
    )
    return next(near, None)


def _row(event: Event, cause: Transient | None, latency_s: float) -> str:
    label = "nothing"
    if cause is not None:
        label = f"{'signal' if isinstance(cause, Signal) else cause.kind}, SNR {cause.snr:g}"
    return (
        f"{format_gps(event.gps_ns, 3)}  {label:22}  {event.snr:5.1f}  "
        f"{event.stats['d_hat_r2_hat']:7.2f}  {latency_s:5.2f} s  {event.verdict} {reason(event)}"
    ).rstrip()


def _check(simulation: Simulation, found: list[Event]) -> int:
    seen = [(_cause(simulation, event), event.accepted) for event in found]
    expected = [(each, isinstance(each, Signal)) for each in simulation.transients]
    if seen != expected:
        print(f"\nFAILED: the events differ from the truth table of {len(expected)} transients.")
        return 1
    signals = sum(accepted for _, accepted in expected)
    print(f"\nAs simulated: {signals} signals accepted, {len(seen) - signals} glitches vetoed.")
    return 0
