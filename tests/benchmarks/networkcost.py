"""What a network costs beside one detector, and how soon its candidates and alerts come."""

import argparse
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import psutil

from chirpsieve import read_bank
from chirpsieve.config import NetworkConfig, SearchConfig
from chirpsieve.messaging.feeder import paced
from chirpsieve.network.background import Background
from chirpsieve.plan import SearchPlan
from chirpsieve.search import matched_filter
from chirpsieve.simulation.transients import Signal
from chirpsieve.stream.chunk import NS, End
from chirpsieve.stream.gpstime import parse_time
from tests.benchmarks.realcost import seconds_of
from tests.helpers.network import PAIR, THREE, in_order, network
from tests.helpers.processes import Rig, wait_for
from tests.helpers.services import Broker
from tests.helpers.strain import T0, seconds

RATE = 2048
WARM_UP_S = 272  # until every slide is in use
TIMED_S = 256
LIVE_S = 100


def ratio(search):
    """A detector alone and the network take turns, a second at a time, in Gaussian noise."""
    plan = SearchPlan.load(search)
    bank, spent_s = plan.prepare(), np.zeros(3)
    alone = plan.pipeline("H1", bank)
    together = plan.search(PAIR, bank, NetworkConfig(far_threshold_hz=1), Background({}))
    for chunk in list(in_order(network(WARM_UP_S + TIMED_S, rate=RATE).detectors)):
        times = [time.perf_counter()]
        if chunk.ifo == "H1":
            alone.push(chunk)
            matched_filter._cached_spectrum.cache_clear()
        times.append(time.perf_counter())
        times += (time.perf_counter() for _ in together.take(chunk))
        spent_s += np.diff(times) * (chunk.gps_ns >= T0 + WARM_UP_S * NS)
    print(
        f"{search.bank or search.template}: a second costs {spent_s[0] / TIMED_S:.4f} s alone; two "
        f"detectors {spent_s[1:].sum() / spent_s[0]:.2f} times that, of which the network stage is "
        f"{spent_s[2] / spent_s[0]:.2f}; {together.significance.counters['anchors']} anchors",
        flush=True,
    )


def ratios():
    for search in ({"template": (30, 30)}, {"bank": "bbh"}, {"bank": "bns"}):
        ratio(SearchConfig(**search))


def follow_alerts(rig):
    """Return the alerts that reach a consumer of Kafka."""
    broker = rig.enter_context(Broker("alerts"))
    options = "--follow", "--sky-maps", "--output", rig.folder, "--kafka", broker.url("alerts")
    rig.spawn("alerts", rig.journal, *options)
    wait_for(lambda: "following" in rig.log.read_text())
    return broker.listen("alerts")


def describe_alerts(alerts, signals, zero_s):
    """The strain's time zero is `zero_s` on the clock."""
    times_s = [
        ((parse_time(each["event"]["time"]) - T0) / NS, each["arrival"] - zero_s)
        for each in alerts
        if each["event"] and each["event"]["skymap"]
    ]
    delays_s = [
        min((came for own, came in times_s if abs(own - each.time_s) < 2), default=np.inf)
        - each.time_s
        for each in signals
    ]
    print(
        f"{np.isfinite(delays_s).sum()} signals have an alert with a map; from the merger to the "
        f"first, the median is {np.median(delays_s):.2f} s, and the longest "
        f"{max(filter(np.isfinite, delays_s)):.2f} s"
    )


def strain(signals, ifos, real):
    """With a folder of `real` noise, that takes the place of the simulation's."""
    duration_s = WARM_UP_S + LIVE_S
    chunks = in_order(network(duration_s, signals, ifos=ifos, rate=RATE).detectors, 1 / 16)
    if real is None:
        return list(chunks)
    quiet = in_order(network(duration_s, ifos=ifos, rate=RATE).detectors, 1 / 16)
    seconds = {ifo: seconds_of(real, ifo) for ifo in ifos}
    if (missing_s := duration_s - min(map(len, seconds.values()))) > 0:
        raise SystemExit(f"The noise in {real} is {missing_s} s too short.")
    noise = {ifo: iter(own.reshape(-1, RATE // 16)) for ifo, own in seconds.items()}
    return [
        replace(chunk, data=chunk.data - own.data + next(noise[chunk.ifo]))
        for chunk, own in zip(chunks, quiet, strict=True)
    ]


def live(real, bank, ifos, cores, spacing_s, with_alerts=False, snr=12, **search):
    """Run a daemon on so many cores. Chunks of 1/16 s come in real time, after a fast warm-up."""
    rng, templates = np.random.default_rng(0), [t for t in read_bank(bank) if t.chirp_mass < 60]
    first_s = WARM_UP_S + (32 if search.get("warnings") else 2)
    starts_s = np.arange(first_s, WARM_UP_S + LIVE_S - 4, spacing_s)
    signals = [
        Signal(t + rng.random(), snr, templates[rng.integers(len(templates))]) for t in starts_s
    ]
    chunks, live_ns, delays_s = strain(signals, ifos, real), T0 + WARM_UP_S * NS, {}
    with tempfile.TemporaryDirectory() as folder, Rig(Path(folder)) as rig:
        search |= {"template": None, "bank": bank, "threads": cores}
        rig.configure(ifos, input={"socket": "sub"}, search=search)
        feeder, daemon = rig.feeder("pub"), psutil.Process(rig.start().pid)
        for thread in daemon.threads():
            psutil.Process(thread.id).cpu_affinity(list(range(cores)))
        alerts = follow_alerts(rig) if with_alerts else None
        feeder.wait_for_daemons(ifos)
        for chunk in (chunk for chunk in chunks if chunk.gps_ns < live_ns):
            feeder.send(chunk)
        while (rig.status().get("data_end_ns") or 0) < live_ns:
            time.sleep(1)
        time.sleep(2)
        subscription = rig.subscribe(until_end=True, candidates=True)
        started, cpu_s, lag_s = time.monotonic(), sum(daemon.cpu_times()[:2]), 0

        def feed():
            for chunk in paced((chunk for chunk in chunks if chunk.gps_ns >= live_ns), 1):
                feeder.send(chunk)
            load = (sum(daemon.cpu_times()[:2]) - cpu_s) / LIVE_S
            peak = Path(f"/proc/{daemon.pid}/status").read_text().partition("VmHWM:")[2]
            for ifo in ifos:
                feeder.send(End(ifo))
            return load, int(peak.split()[0]) / 1e6

        with ThreadPoolExecutor(1) as thread:
            usage = thread.submit(feed)
            while not subscription.finished:
                found, now_s = subscription.poll(0.05), time.monotonic() - started + WARM_UP_S
                for own in signals:
                    if found and abs(seconds(found) - own.time_s) < 0.2:
                        delays_s.setdefault(own.time_s, now_s - seconds(found))
                if (status := subscription.status) and status["data_end_ns"] > live_ns:
                    lag_s = max(lag_s, status["lag_s"])
    print(
        f"{bank}, {''.join(ifos)}, {cores} cores: {usage.result()[0]:.2f} CPU s a second, "
        f"{usage.result()[1]:.2f} GB, worst lag {lag_s:.2f} s; {len(delays_s)} of {len(signals)} "
        f"signals have a candidate, after a median of {np.median([*delays_s.values()]):.2f} s "
        f"and at most {max(delays_s.values()):.2f} s",
        flush=True,
    )
    if with_alerts:
        describe_alerts(alerts, signals, started - WARM_UP_S)


if __name__ == "__main__":
    parts = {
        "ratio": ratios,
        "bbh": lambda: run("bbh", PAIR, 1, 2.5),
        "bbh-three": lambda: run("bbh", THREE, 1, 2.5),
        "bns": lambda: run("bns", PAIR, 2, 5),
        "all": lambda: run("all", THREE, 2, 4, with_alerts=True),
        "workers": lambda: [run("bbh", PAIR, 2, 2.5, workers=count) for count in (None, 2)],
        "alerts": lambda: run("bbh", PAIR, 1, 2.5, with_alerts=True),
        "early-alerts": lambda: run("bns", PAIR, 1, 12, with_alerts=True, snr=30, warnings=True),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--real", type=Path, metavar="FOLDER", help="one of `challenge`'s")
    options = parser.parse_args()
    run = partial(live, options.real)
    parts[options.part]()
