"""Kill a daemon again and again while subscribers come and go."""

import json
import random
import sqlite3
import threading
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import islice

from chirpsieve import Template
from chirpsieve.messaging.feeder import paced
from chirpsieve.simulation.transients import Signal
from chirpsieve.stream.chunk import End
from tests.helpers.network import PAIR, in_order, network
from tests.helpers.processes import PATIENCE_S, wait_for
from tests.helpers.services import wait_for_all


def kill_repeatedly(rig, kills, seed=0, **kind):
    """Return the journal's messages, and what each subscriber received.

    They are events, unless `kind` asks for `candidates` or `warnings`.
    """
    rng, ifos = random.Random(seed), PAIR if kind else ["H1"]
    # At this threshold plain noise gives an event every few seconds of data.
    search, signals = {"template": [10, 10], "snr_threshold": 4, "stride": 1}, []
    if "warnings" in kind:
        search = {"template": [3, 3], "stride": 1, "warnings": True}
        signals = [Signal(20 + 9.3 * i, 30, Template(3, 3)) for i in range(20 * kills + 30)]
    rig.configure(
        ifos if kind else "H1",
        **{"network": {"far_threshold_hz": 1.0}} if kind else {},
        input={"socket": "sub", "stall_s": 2},
        search=search,
    )
    feeder = rig.feeder("pub", live=True)
    stop_feeding, stop_listening = threading.Event(), threading.Event()
    steady, output = [], rig.folder / "fickle.jsonl"

    def feed():
        strain = in_order(network(10**6, signals, ifos=ifos, seed=seed).detectors)
        for chunk in paced(strain, speed=80 / len(ifos) ** 2):
            if stop_feeding.is_set():
                return
            feeder.send(chunk)

    def listen(subscription):
        while not stop_listening.is_set():
            if event := subscription.poll(0.1):
                steady.append(event.to_dict())

    def start_fickle():
        with output.open("a") as lines:
            options = "--since", 0, "--cursor", rig.folder / "cursor", "--json"
            flags = [f"--{name}" for name in kind]
            return rig.spawn("subscribe", rig.output, *options, *flags, stdout=lines)

    def fickle_events():
        return [json.loads(line) for line in output.read_text().split("\n")[:-1]]

    with ThreadPoolExecutor(2) as threads:
        subscription = rig.subscribe(since=0, on_notice=id, **kind)
        jobs = threads.submit(feed), threads.submit(listen, subscription)
        try:
            fickle = start_fickle()
            for _ in range(kills):
                starting = rng.random() < 0.15
                daemon = rig.spawn("run", rig.config) if starting else rig.start()
                time.sleep(rng.uniform(0, 2.5 if starting else 1.2))
                daemon.kill()
                daemon.wait()
                if rng.random() < 0.5:
                    fickle.terminate()
                    fickle.wait()
                    fickle = start_fickle()
            rig.start()
            rig.wait_for_data(1)  # a daemon that never got any strain does not stall
            wait_for(lambda: len(rig.journalled(*kind)) >= 10)
            stop_feeding.set()
            wait_for(lambda: rig.status().get("state") == "stalled")
            time.sleep(0.5 * bool(kind))  # the round that the feed's end has split
            journalled = rig.journalled(*kind)
            late = rig.subscribe(since=0, **kind)
            received = [late.poll(30).to_dict() for _ in journalled]
            wait_for(lambda: min(len(steady), len(fickle_events())) >= len(journalled))
        finally:
            stop_feeding.set()
            stop_listening.set()
    for job in jobs:
        job.result()
    with closing(sqlite3.connect(rig.journal)) as database:
        assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
    return journalled, {"steady": steady, "fickle": fickle_events(), "late": received}


def kill_the_alerts(rig, broker, kills, *options, seed=0):
    """Kill `chirpsieve alerts` while a daemon gives news. The broker is frozen for a third of it.

    Return the alerts that a consumer received, and those of one undisturbed run on the journal.
    """
    rng, folder, calm = random.Random(seed), rig.folder / "alerts", rig.folder / "calm"
    rig.configure(PAIR, search={"template": [3, 3], "stride": 1, "warnings": True})
    daemon, feeder, received = rig.start(), rig.feeder(), broker.listen("alerts")
    signals = [Signal(20 + 19.3 * i, 40, Template(3, 3)) for i in range(kills + 2)]
    chunks = in_order(network(10**6, signals, seed=seed).detectors)
    command = "alerts", rig.journal, "--output", folder, "--kafka", broker.url("alerts"), *options

    def feed(seconds):
        for chunk in islice(chunks, len(PAIR) * seconds):
            feeder.send(chunk)

    def run_and_kill(times):
        for _ in range(times):
            started = rig.log.read_text().count("following")
            follower = rig.spawn(*command, "--follow")
            wait_for(lambda started=started: rig.log.read_text().count("following") > started)
            feed(19)
            time.sleep(rng.uniform(0, 1.5))
            follower.kill()
            follower.wait()

    run_and_kill(kills // 3)
    with broker.frozen():
        run_and_kill(kills // 3)
    run_and_kill(kills - kills // 3 * 2)
    for ifo in PAIR:
        feeder.send(End(ifo))
    assert daemon.wait(PATIENCE_S) == 0
    assert rig.spawn(*command).wait(900) == 0
    assert rig.spawn("alerts", rig.journal, "--output", calm).wait(900) == 0
    wait_for_all(received, calm)
    with closing(sqlite3.connect(calm / ".outbox.sqlite")) as outbox:
        query = "SELECT superevent_id, name || '.alert.json' FROM alerts ORDER BY number"
        return received, outbox.execute(query).fetchall()


def by_source(pairs):
    """Return each source's alerts in their order, less any that repeats the one before it."""
    sources = defaultdict(list)
    for source, name in pairs:
        sources[source] += [name] * (sources[source][-1:] != [name])
    return sources
