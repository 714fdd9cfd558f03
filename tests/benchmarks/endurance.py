"""The long versions of the service's tests: many kills, much junk, and two days of data."""

import argparse
import re
import resource
import tempfile
import time
from collections import Counter
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil

from chirpsieve.simulation.detector import Simulation, random_glitches, random_signals
from chirpsieve.simulation.noise import Noise
from chirpsieve.simulation.transients import Signal
from chirpsieve.storage.journal import JournalReader
from chirpsieve.stream.chunk import NS, rechunk
from tests.helpers.junk import feed_among_junk
from tests.helpers.kills import by_source, kill_repeatedly, kill_the_alerts
from tests.helpers.network import PAIR, in_order, network
from tests.helpers.processes import Rig
from tests.helpers.services import Broker, file_names
from tests.helpers.strain import HEAVY, T0
from tests.helpers.workers import published

SOAK_S = 48 * 3600
REPORT_S = 4 * 3600


def kills(rig, **kind):
    journalled, subscribers = kill_repeatedly(rig, 100, **kind)
    in_order = [each["seq"] for each in journalled] == list(range(1, len(journalled) + 1))
    print(f"100 kills; {len(journalled)} messages; numbered with no hole: {in_order}; integrity ok")
    for name, received in subscribers.items():
        print(f"{name} subscriber: {len(received)}; equal to the journal: {received == journalled}")
    return journalled


def network_kills(rig):
    candidates = kills(rig, candidates=True)
    with closing(JournalReader(rig.journal)) as journal:
        spans = [span for span in journal.spans("H1") if span.kind == "analysed"]
    searched_s = sum(span.end_ns - span.start_ns for span in spans) / NS
    kept_s = rig.status()["network"]["background_s"]["H1"]
    sizes = [
        c["background_s"] for c in candidates if len(c["searched"]) > 1 and not c["far_is_limit"]
    ]
    print(
        f"the background holds {kept_s:.0f} s of H1's {searched_s:.0f} s; between candidates "
        f"it shrank {np.sum(np.diff(sizes) < 0)} times, by at most "
        f"{max(1 - np.min(np.divide(sizes[1:], sizes[:-1])), 0):.1%}"
    )


def warning_kills(rig):
    """Each warning must end in one way. These signals are loud, so their time is proof enough."""
    kills(rig, warnings=True)
    said = rig.journalled("warnings")
    signals = [(e["gps_ns"], [e["ifo"]]) for e in rig.journalled() if e["verdict"] == "accepted"]
    signals += [(c["gps_ns"], list(PAIR)) for c in rig.journalled("candidates")]
    retractions = Counter(each["warning"] for each in said if "warning" in each)
    ends = Counter(
        (
            any(abs(ns - each["gps_ns"]) < NS and ifos == each["searched"] for ns, ifos in signals),
            retractions[each["id"]],
        )
        for each in said
        if "warning" not in each
    )
    for (borne_out, times), count in sorted(ends.items()):
        print(f"{count} warnings: a signal followed: {borne_out}; retractions of each: {times}")


def alert_kills(rig):
    """They have no maps, since the broker keeps only 5 MB for a consumer that has to reconnect."""
    with Broker("alerts") as broker:
        received, due = kill_the_alerts(rig, broker, 50)
    got = list(zip((each["superevent_id"] for each in received), file_names(received), strict=True))
    print(
        f"50 kills and an outage: {len(due)} alerts of {len(by_source(due))} sources, "
        f"{len(set(due) - set(got))} lost, {len(got) - len(set(got))} repeated; "
        f"each source's in order: {by_source(got) == by_source(due)}"
    )


def worker_kills(rig):
    signals = [Signal(22.3 + 4.1 * number, 14, HEAVY) for number in range(40)]
    chunks, feeder, results = list(in_order(network(190, signals).detectors)), rig.feeder(), []
    kills = dict.fromkeys(range(48, 368, 16), psutil.Process.kill)
    for workers, harms in (None, None), (2, kills):
        search = {"template": None, "bank": "bbh", "workers": workers}
        rig.configure(PAIR, search=search, network={"wait_s": 60}, input={"stall_s": 600})
        results.append(published(rig, feeder, chunks, harms))
    (alone, _), (shared, status) = results
    counts = (
        status["counters"].get(key, 0) for key in ("workers_replaced", "templates_not_scanned")
    )
    print(
        f"{len(kills)} kills: {len(shared)} events and candidates, of which",
        f"{sum(each in alone for each in shared)} equal the {len(alone)} without workers;",
        "{} shares were moved, and {} templates not scanned".format(*counts),
    )


def junk(rig):
    started = time.perf_counter()
    feed_among_junk(rig, 10**6)
    print(
        f"a million malformed messages in {time.perf_counter() - started:.0f} s: all counted, the "
        f"events unchanged, {len(rig.log.read_text().splitlines())} lines of log, and a peak of "
        f"{resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024:.0f} MB"
    )


def soak(rig):
    """Latency is from a chunk's arrival to publication, behind an input queue of at most 8 s."""
    rig.configure(input={"buffer_s": 8}, search={"stride": 1})
    transients = [
        *random_signals(SOAK_S, SOAK_S // 120, HEAVY, (8, 40), 0),
        *random_glitches(SOAK_S, SOAK_S // 60, 10, 0),
    ]
    simulation = Simulation(SOAK_S + 64, transients, Noise(rate=512, drift=0.2))
    feeder, daemon = rig.feeder(), psutil.Process(rig.start().pid)
    rng, before, resume_ns = np.random.default_rng(0), np.zeros(2), 0
    for chunk in rechunk(simulation.chunks(), 2):
        if rng.random() < 1e-3:
            resume_ns = chunk.gps_ns + int(10 ** rng.uniform(0, 3) * NS)
        if chunk.gps_ns >= resume_ns:
            feeder.send(replace(chunk, good=bool(rng.random() > 1e-3)))
        if (chunk.end_ns - T0) % (REPORT_S * NS) == 0:
            pattern = r"^chirpsieve_event_latency_seconds_(?:count|sum) (\S+)"
            now = np.array(re.findall(pattern, rig.get("/metrics")[1], re.MULTILINE), float)
            (count, total_s), before = now - before, now
            print(
                f"{(chunk.end_ns - T0) // NS // 3600:2} h: "
                f"{daemon.memory_info().rss / 2**20:.1f} MB, {daemon.num_fds()} descriptors, "
                f"{count:.0f} events, {1e3 * total_s / count:.0f} ms",
                flush=True,
            )
    print(rig.status()["seconds"])


if __name__ == "__main__":
    parts = {
        "kills": kills,
        "network-kills": network_kills,
        "warning-kills": warning_kills,
        "alert-kills": alert_kills,
        "worker-kills": worker_kills,
        "junk": junk,
        "soak": soak,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    with tempfile.TemporaryDirectory() as folder, Rig(Path(folder)) as rig:
        parts[parser.parse_args().part](rig)
