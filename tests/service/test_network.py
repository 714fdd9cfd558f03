import json
import re
import shutil
import signal
from collections import Counter
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from chirpsieve import InputError, find_candidates, find_events
from chirpsieve.config import load_config
from chirpsieve.messaging.feeder import Feeder
from chirpsieve.messaging.kinds import CANDIDATES, EVENTS
from chirpsieve.messaging.sockets import SocketContext
from chirpsieve.storage.backgroundfile import read_background
from chirpsieve.storage.journal import Journal, JournalReader
from chirpsieve.storage.ledger import Ledger
from chirpsieve.storage.series import Entry
from chirpsieve.stream.chunk import NS, End
from chirpsieve.vetoes.thresholds import packaged_path
from tests.helpers.browser import CHROMIUM, browse
from tests.helpers.kills import kill_repeatedly
from tests.helpers.network import (
    PAIR,
    SKY,
    TIMES_S,
    assert_same_candidates,
    in_order,
    search_network,
    shuffled,
)
from tests.helpers.processes import PATIENCE_S, Rig, take, wait_for
from tests.helpers.strain import T0, seconds

ROOT = Path(__file__).parents[2]


@pytest.mark.long
@pytest.mark.parametrize("threads", [1, 2])
def test_the_daemon_gives_a_replays_candidates_and_each_detectors_events(
    rig, recordings, cli, threads
):
    search, network = {"threads": threads}, {"far_threshold_hz": 1.0}
    rig.configure(PAIR, input={"socket": "sub"}, search=search, network=network)
    feeder, daemon = rig.feeder("pub"), rig.start()
    candidates = rig.subscribe(since=0, until_end=True, candidates=True)
    events = rig.subscribe(since=0, until_end=True)
    wait_for(
        lambda: candidates.poll(0.05) or events.poll(0.05) or (candidates.status and events.status)
    )
    feeder.wait_for_daemons(PAIR)
    for message in [*shuffled(SKY.detectors, seed=3), *map(End, PAIR)]:
        feeder.send(message)
    assert daemon.wait(PATIENCE_S) == 0
    found, events = list(candidates), list(events)
    assert_same_candidates(found, find_candidates(recordings, config=rig.config, as_live=True))
    assert [event.seq for event in events] == list(range(1, len(events) + 1))
    assert {e.id for e in events} == {e.id for e in find_events(recordings, config=rig.config)}

    table = rig.folder / "found.jsonl"
    assert cli("export", rig.journal, "--candidates", "--output", table).status == 0
    assert [json.loads(line) for line in table.read_text().splitlines()] == [
        c.to_dict() for c in found
    ]
    segments = json.loads((rig.folder / "found.jsonl.meta.json").read_text())["segments"]
    assert (len(segments["H1"]["analysed"]), len(segments["L1"]["gate"])) == (1, 1)
    options = "--output", rig.folder / "alerts", "--far-threshold", 1e-6
    assert "wrote 3 alerts" in cli("alerts", rig.journal, *options).err
    assert "wrote 0 alerts" in cli("alerts", rig.journal, *options).err
    assert len(list(rig.folder.glob("alerts/H1L1-*.coinc.xml"))) == 3


@pytest.fixture(scope="module")
def interrupted(tmp_path_factory):
    """A daemon with an endpoint for each detector. L1's was silent from 26 s to 40 s."""
    with Rig(tmp_path_factory.mktemp("network")) as rig:
        own = f"ipc://{rig.folder}/L1"
        rig.configure(
            PAIR, input={"endpoints": {"L1": own}, "stall_s": 600}, network={"wait_s": 0.5}
        )
        context = rig.enter_context(SocketContext())
        feeders = {"H1": rig.feeder(), "L1": Feeder(context, own, "push", live=False)}
        rig.start()

        def send(start_s, end_s, ifos):
            for chunk in in_order(SKY.detectors):
                if chunk.ifo in ifos and start_s <= seconds(vars(chunk)) < end_s:
                    feeders[chunk.ifo].send(chunk)
            wait_for(lambda: {data_end_ns(ifo) for ifo in ifos} == {T0 + end_s * NS})

        def data_end_ns(ifo):
            return wait_for(rig.status)["detectors"][ifo]["data_end_ns"]

        send(0, 26, PAIR)
        send(26, 40, ["H1"])
        wait_for(lambda: len(rig.journalled("candidates")) == 2)
        rig.meanwhile = wait_for(rig.status)
        send(40, 44, ["L1"])
        send(40, 44, ["H1"])
        for start_s in range(44, 56):
            send(start_s, start_s + 1, PAIR)
        wait_for(lambda: len(rig.journalled("candidates")) == 3)
        yield rig


def test_a_silent_detector_holds_up_no_other_and_rejoins(interrupted, cli):
    assert interrupted.meanwhile["network"]["absent"] == ["L1"]
    found = take(interrupted.subscribe(since=0, candidates=True), 3)
    assert [seconds(candidate) for candidate in found] == pytest.approx(TIMES_S, abs=0.03)
    assert [c.searched for c in found] == [["H1", "L1"], ["H1"], ["H1", "L1"]]
    assert re.search(r"last candidate +3\nH1 +filtering", cli("status", interrupted.config).out)

    text = interrupted.get("/metrics")[1]
    samples = {
        (sample.name, *sample.labels.values()): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }
    assert samples["chirpsieve_candidates_total",] == 3
    assert samples["chirpsieve_detector_up", "L1"] == 1
    assert samples["chirpsieve_background_seconds", "H1L1"] > 1000
    used = set(re.findall(r"chirpsieve_\w+", (ROOT / "deploy/alerts.yml").read_text()))
    assert used <= {key[0] for key in samples}


def test_a_cursor_resumes_candidates_and_serves_no_events(interrupted, tmp_path):
    cursor = tmp_path / "cursor"
    for seq in (1, 2):
        subscription = interrupted.subscribe(since=0, cursor=cursor, candidates=True)
        assert subscription.poll(PATIENCE_S).seq == seq
        subscription.commit()
    with pytest.raises(InputError, match="not for events"):
        interrupted.subscribe(cursor=cursor)
    with pytest.raises(InputError, match="only applies to events"):
        interrupted.subscribe("accepted", candidates=True)


@pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
def test_the_status_page_in_a_browser(interrupted, tmp_path):
    page = browse(f"http://127.0.0.1:{interrupted.http_port}/", tmp_path, "--dump-dom")
    assert '<section id="network">' in page
    assert page.count(">&lt; 1 in") == 3
    assert '<td class="curve1">L1</td><td class="">filtering' in page
    assert re.search(r'id="asd".*class="curve1".*id="range"', page, re.DOTALL)


def test_one_detectors_daemon_says_that_it_has_no_candidates(rig, cli):
    rig.start()
    cli("subscribe", rig.config, "--candidates").assert_refused("ifos in place of ifo")
    cli("alerts", rig.journal, "--output", rig.folder).assert_refused("no candidates")


def test_a_network_takes_over_a_released_journal(tmp_path):
    path = shutil.copy(ROOT / "tests/compatibility/fb102fb/events.sqlite", tmp_path / "journal")

    def content(journal):
        numbered = journal.last_seq(EVENTS), journal.messages(EVENTS)
        return journal.stream, *numbered, journal.spans("H1"), journal.runs()

    with closing(JournalReader(path)) as old:
        before = content(old)
    assert all(before)
    with pytest.raises(InputError, match="for H1, not L1 and V1"):
        Journal(path, ["L1", "V1"])
    for ifos in (PAIR, ["L1", "V1"]):
        Journal(path, ifos).close()
    with closing(JournalReader(path)) as new:
        assert content(new) == before
        assert (new.ifos, new.spans("L1"), new.last_seq(CANDIDATES)) == (["H1", "L1", "V1"], [], 0)


@pytest.mark.long
def test_a_restart_publishes_nothing_twice_and_keeps_the_background(rig, recordings):
    def run(*options):
        daemon = rig.start()
        rig.spawn(
            "feed", *recordings, "--endpoint", rig.input, "--socket", "push", "--speed", 0, *options
        )
        assert daemon.wait(PATIENCE_S) == 0
        return rig.journalled("candidates")

    rig.configure(PAIR, search={"stride": 1.0})
    first = run("--end", 1_400_000_034)
    second = run("--start", 1_400_000_026)
    assert (len(first), second[:2], second[2]["seq"], len(second)) == (2, first, 3, 3)
    assert second[2]["background_s"] > first[1]["background_s"] + 2000
    rig.configure(PAIR, search={"stride": 0.5})
    rig.start()
    assert "stride was 1.0" in rig.log.read_text()
    assert len(list(rig.folder.glob("events.sqlite.background.*.npz"))) == 1


def test_new_thresholds_begin_a_new_background_and_keep_the_old(rig, cli):
    thresholds = shutil.copy(packaged_path("single"), rig.folder / "thresholds.toml")
    rig.configure(PAIR, search={"thresholds": thresholds.name, "stride": 1.0})
    daemon, feeder, chunks = rig.start(), rig.feeder(), list(in_order(SKY.detectors))
    for chunk in chunks[:80]:
        feeder.send(chunk)
    wait_for(lambda: len(rig.journalled("candidates")) == 2)
    shutil.copy(packaged_path("bank"), thresholds)
    daemon.send_signal(signal.SIGHUP)
    wait_for(lambda: rig.status().get("thresholds", "").startswith("bank"))
    for message in [*chunks[80:], *map(End, PAIR)]:
        feeder.send(message)
    assert daemon.wait(PATIENCE_S) == 0
    old, new = map(read_background, sorted(rig.folder.glob("events.sqlite.background*.npz")))
    assert (old.settings["thresholds"][:6], new.settings["thresholds"][:4]) == ("single", "bank")
    assert old.seconds("H1") + new.seconds("H1") == pytest.approx(59.5, abs=0.1)
    assert "starting a new background" in rig.log.read_text()


def test_after_a_restart_only_a_better_account_of_a_source_is_news(tmp_path):
    first = search_network(in_order(SKY.detectors)).candidates[0]
    alone = replace(first, id="H1-old", searched=["H1"])
    again, later = (
        replace(alone, id="H1-new"),
        replace(first, id="next", gps_ns=first.gps_ns + 3 * 10**8),
    )

    def published(*candidates):
        with closing(Journal(tmp_path / "journal", PAIR)) as journal:
            ledger = Ledger(journal, None, Counter())
            return [
                (c.id, c.supersedes)
                for c in ledger.record(CANDIDATES, list(map(Entry, candidates)))
            ]

    assert published(alone) == [("H1-old", None)]
    assert published(again, replace(first, supersedes="H1-new")) == [(first.id, "H1-old")]
    assert published(again, replace(first, supersedes="H1-new"), later) == [("next", None)]
    moved = replace(first, id="moved")
    better = replace(first, id="better", gps_ns=first.gps_ns - 4 * 10**8, supersedes="moved")
    assert published(moved, better) == [("better", first.id)]
    assert published(later, replace(later, id="beside")) == [("beside", None)]
    # The journal now has a chain of three for the first source, and only the last of them stands.
    fuller = replace(first, id="fuller", searched=["H1", "L1", "V1"], supersedes=first.id)
    assert published(first, fuller) == [("fuller", "better")]
    assert published(again, replace(moved, supersedes="H1-new")) == []


@pytest.mark.long
def test_kills_lose_and_repeat_no_candidate(rig):
    journalled, subscribers = kill_repeatedly(rig, 3, candidates=True)
    assert [candidate["seq"] for candidate in journalled] == list(range(1, len(journalled) + 1))
    assert len({candidate["id"] for candidate in journalled}) == len(journalled)
    assert all(found == journalled for found in subscribers.values())


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('ifo = "H1"\nifos = ["L1"]', "not both"),
        ('ifos = ["H1", "h1"]', "H1 is given twice"),
        ("ifos = []", "at least one"),
        ('ifos = ["H1", "X9"]', "where X9 is"),
        ('ifo = "H1"\n[network]\nwait_s = 1', "without ifos"),
        ('ifos = ["H1"]\n[network]\nwait_s = -1', "network.wait_s"),
        ('ifos = ["H1"]\n[input.endpoints]\nV1 = "tcp://127.0.0.1:1"', "V1, which is not searched"),
    ],
)
def test_bad_configurations(cli, tmp_path, text, cause):
    (tmp_path / "bad.toml").write_text(f"{text}\n[search]\ntemplate = [30, 30]")
    cli("run", tmp_path / "bad.toml").assert_refused(cause)


def test_the_example_configuration(tmp_path):
    text = (ROOT / "deploy/H1L1.toml").read_text()
    (tmp_path / "all.toml").write_text(re.sub(r"^# (\w+ = )", r"\1", text, flags=re.MULTILINE))
    config = load_config(tmp_path / "all.toml")
    assert config.ifos == PAIR
    assert config.input.endpoint_of("H1") != config.input.endpoint_of("L1")
