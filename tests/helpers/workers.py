"""A daemon whose bank is on Dask workers, and ways to harm those."""

import re

import psutil

from chirpsieve.stream.chunk import End
from tests.helpers.processes import PATIENCE_S, wait_for

_VARYING = "lag_s", "published_ns"


def worker_processes(rig, daemon):
    """Return those of the local workers that were last given a share."""
    ports = list(map(int, re.findall(r"by the worker tcp://[\d.]+:(\d+)", rig.log.read_text())))
    by_port = {
        own.laddr.port: child
        for child in psutil.Process(daemon.pid).children(recursive=True)
        if child.status() != psutil.STATUS_ZOMBIE
        for own in child.net_connections()
        if own.status == "LISTEN"
    }
    return [by_port[port] for port in dict.fromkeys(reversed(ports)) if port in by_port]


def published(rig, feeder, chunks, harms=None):
    """Return what a daemon journals. `harms` has what to do to a worker after some chunks."""
    daemon = rig.start()
    for number, chunk in enumerate(chunks):
        feeder.send(chunk)
        if harm := (harms or {}).get(number):
            rig.wait_for_data(chunk.gps_ns - 3 * 10**9)
            harm(wait_for(lambda: worker_processes(rig, daemon))[0])
    rig.wait_for_data(chunk.end_ns)
    status = rig.status()
    for ifo in status.get("ifos") or [status["ifo"]]:
        feeder.send(End(ifo))
    assert daemon.wait(PATIENCE_S) == 0
    records = [each for series in ("events", "candidates") for each in rig.journalled(series)]
    left = [{k: v for k, v in each.items() if k not in (*_VARYING, "seq")} for each in records]
    for path in rig.folder.glob("events.sqlite*"):
        path.unlink()
    return sorted(left, key=lambda each: (each["gps_ns"], each["id"])), status
