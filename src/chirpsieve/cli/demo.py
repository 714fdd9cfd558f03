"""`chirpsieve demo`"""

import heapq
import json
import logging
import subprocess
import sys
import tempfile
import time
from argparse import ArgumentParser, Namespace
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from threading import Event as Flag
from typing import Any

import tomli_w

from chirpsieve.alerts.options import AlertOptions
from chirpsieve.alerts.writer import write_alerts
from chirpsieve.cli import values
from chirpsieve.cli.scenes import LIVE_S, MASSES, WARM_UP_S, CandidateScene, EventScene
from chirpsieve.errors import InputError
from chirpsieve.messaging.client import Subscription, subscribe
from chirpsieve.messaging.feeder import Feeder, paced
from chirpsieve.messaging.sockets import SocketContext
from chirpsieve.network.sky import check_network
from chirpsieve.plots.skymap import sky_map_text
from chirpsieve.records.warnings import Provisional
from chirpsieve.simulation.detector import DEFAULT_GPS
from chirpsieve.storage.journal import reading
from chirpsieve.stream.chunk import NS, End, rechunk

_CHUNK_S = 1 / 16
_PATIENCE_S = 120

log = logging.getLogger(__name__)


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--ifos", type=values.detectors, metavar="H1,L1", help="show these detectors' candidates"
    )
    parser.add_argument(
        "--output", type=Path, metavar="DIR", help="with --ifos, keep the last alert's files here"
    )
    parser.epilog = "The exit status is 1 if the output does not match what was simulated."


def run(arguments: Namespace) -> int:
    check_network(arguments.ifos or ())
    if arguments.output and not arguments.ifos:
        raise InputError("--output needs --ifos, since only a network gives alerts")
    if arguments.output:
        AlertOptions(arguments.output).check()
    scene = CandidateScene(arguments.ifos) if arguments.ifos else EventScene()
    log.info("Starting a daemon with a 30+30 template. The first start compiles the search.")
    with tempfile.TemporaryDirectory() as folder, SocketContext() as context:
        # Unix sockets in a private folder cannot collide with anything else on this machine.
        strain, events = f"ipc://{folder}/strain", f"ipc://{folder}/events"
        config, daemon_log = Path(folder, "demo.toml"), Path(folder, "daemon.log")
        settings = {"input": {"endpoint": strain}, "output": {"endpoint": events}}
        settings["output"]["journal"] = str(journal := Path(folder, "events.sqlite"))
        search = {"template": MASSES, "warnings": True}
        config.write_text(tomli_w.dumps({**scene.settings, "search": search, **settings}))
        options: dict[str, Any] = {"until_end": True, "on_notice": lambda _: None}
        feeder = Feeder(context, strain, "pub", live=True)
        command = [sys.executable, "-m", "chirpsieve", "run", str(config)]
        with (
            daemon_log.open("w") as errors,
            subprocess.Popen(command, stderr=errors) as daemon,
            subscribe(events, candidates=bool(arguments.ifos), **options) as subscription,
            subscribe(events, warnings=True, **options) as warnings,
        ):
            try:
                found = _watch(scene, feeder, subscription, warnings, daemon)
                daemon.wait(_PATIENCE_S)
            finally:
                daemon.kill()
        if daemon.returncode:
            print(f"The daemon failed:\n{daemon_log.read_text()}", file=sys.stderr)
            return 1
        if not (outcome := scene.outcome(found)):
            print(f"\nFAILED: this differs from the truth of {len(scene.transients)} transients.")
            return 1
        print(f"\nAs simulated: {outcome}.")
        return _show_alert(journal, arguments.output) if arguments.ifos else 0


def _show_alert(journal: Path, kept: Path | None) -> int:
    """Make the last candidate's alert, as `chirpsieve alerts` would."""
    with reading(journal) as reader:
        *_, last = reader.detections()
    folder, name = kept or journal.parent, last.candidate.id
    tally = write_alerts(AlertOptions(folder, sky_maps=True), [last], {})
    alert = json.loads((folder / f"{name}.alert.json").read_bytes())
    event, source = alert["event"], last.candidate.source
    print(f"\n{alert['alert_type']} alert {alert['superevent_id']}, at {event['time']}")
    if tally.failed or not source:
        return 1
    kind, distance = (
        max(source.classification.items(), key=lambda item: item[1]),
        source.distance_mpc,
    )
    print(f"{kind[0]} at {kind[1]:.0%}, {distance.low:.0f} to {distance.high:.0f} Mpc away")
    print(sky_map_text(folder / f"{name}.multiorder.fits"))
    if kept:
        print(f"The alert, its map and a picture are in {kept / name}.*")
    return 0


def _watch(
    scene: EventScene | CandidateScene,
    feeder: Feeder,
    subscription: Subscription[Any],
    warnings: Subscription[Provisional],
    daemon: "subprocess.Popen[bytes]",
) -> list[Any]:
    for each in (subscription, warnings):
        while not (each.status or {}).get("ready"):
            if daemon.poll() is not None:
                return []
            each.poll(0.1)
    feeder.wait_for_daemons(scene.detectors)
    log.info("Streaming %d s of simulated strain in real time, after a warm-up.", LIVE_S)
    print(scene.header)

    live_ns = (DEFAULT_GPS + WARM_UP_S) * NS
    streams = (rechunk(detector.chunks(), _CHUNK_S) for detector in scene.detectors.values())
    chunks = list(heapq.merge(*streams, key=lambda chunk: chunk.gps_ns))
    for chunk in chunks:
        if chunk.gps_ns < live_ns:
            feeder.send(chunk)
    started, stop, found = time.monotonic(), Flag(), []

    def stream() -> None:
        for chunk in paced((c for c in chunks if c.gps_ns >= live_ns and not stop.is_set()), 1):
            feeder.send(chunk)
        for ifo in scene.detectors:
            feeder.send(End(ifo))

    def latency_s(gps_ns: int) -> float:
        return time.monotonic() - started - (gps_ns - live_ns) / NS

    with ThreadPoolExecutor(1) as thread:
        thread.submit(stream)
        try:
            while not subscription.finished and daemon.poll() in (None, 0):
                if warning := warnings.poll(0):
                    print(scene.warning_row(warning, latency_s(warning.gps_ns)), flush=True)
                elif event := subscription.poll(0.005):
                    found.append(event)
                    print(scene.row(event, latency_s(event.gps_ns)), flush=True)
                elif time.monotonic() - started > _PATIENCE_S:
                    break
        finally:
            stop.set()
    return found
