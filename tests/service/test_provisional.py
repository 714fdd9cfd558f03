import json
import signal
import subprocess
import time
from contextlib import closing
from dataclasses import replace

import pytest

from chirpsieve import InputError, Retraction, SignalWarning, subscribe
from chirpsieve.service.arrivals import Arrivals
from chirpsieve.storage.journal import JournalReader
from chirpsieve.storage.repeats import left_open
from chirpsieve.stream.chunk import NS, End, rechunk
from tests.helpers.browser import CHROMIUM, browse
from tests.helpers.network import PAIR, SKY, TIMES_S, in_order
from tests.helpers.processes import PATIENCE_S, take, wait_for
from tests.helpers.strain import INSPIRAL, T0, seconds


@pytest.mark.long
def test_a_network_warns_and_its_candidates_bear_that_out(rig, tmp_path):
    rig.configure(PAIR, search={"warnings": True})
    daemon, feeder = rig.start(), rig.feeder()
    live = rig.subscribe(since=0, until_end=True, warnings=True)
    wait_for(lambda: live.poll(0.05) or live.status)
    for chunk in in_order(SKY.detectors, 0.25):
        feeder.send(chunk)
    rig.wait_for_data(T0 + 63 * NS)
    cursor = rig.folder / "cursor"
    with subscribe(rig.output, since=0, cursor=cursor, warnings=True) as late:
        fetched = take(late, rig.status()["provisional"]["last_seq"])
    with pytest.raises(InputError, match="not for events"):
        subscribe(rig.output, cursor=cursor)
    if CHROMIUM:
        page = browse(f"http://127.0.0.1:{rig.http_port}/", tmp_path / "browser", "--dump-dom")
        assert page.count(">merged ") == len(fetched)
        assert '<section id="provisional">' in page
    for ifo in PAIR:
        feeder.send(End(ifo))
    assert daemon.wait(PATIENCE_S) == 0
    assert list(live) == fetched
    assert {each.topic for each in fetched} == {"warning.H1", "warning.L1", "warning.H1L1"}
    both = [seconds(each) for each in fetched if each.ifos == list(PAIR)]
    assert both == pytest.approx(TIMES_S[1:], abs=0.05)  # the first came before there was a PSD


@pytest.mark.long
def test_a_candidate_that_lacks_a_late_detector_bears_out_the_networks_warning(rig):
    rig.configure(PAIR, search={"warnings": True}, network={"wait_s": 0.5})
    daemon, feeder = rig.start(), rig.feeder()
    chunks = list(in_order(SKY.detectors))
    for chunk in (each for each in chunks if each.ifo == "H1" or each.gps_ns < T0 + 48 * NS):
        feeder.send(chunk)
    rig.wait_for_data(T0 + 64 * NS)
    wait_for(lambda: len(rig.journalled("candidates")) == len(TIMES_S))
    for chunk in (each for each in chunks if each.ifo == "L1" and each.gps_ns >= T0 + 48 * NS):
        feeder.send(chunk)
    for ifo in PAIR:
        feeder.send(End(ifo))
    assert daemon.wait(PATIENCE_S) == 0
    *_, candidate, better = rig.journalled("candidates")
    assert (better["ifos"], better["supersedes"]) == (list(PAIR), candidate["id"])
    *_, warning = said = rig.journalled("warnings")
    assert not any("reason" in each for each in said)
    assert all(0 < each["lag_s"] < PATIENCE_S for each in [*said, candidate, better])
    assert (candidate["searched"], warning["ifos"]) == (["H1"], list(PAIR))
    assert candidate["network_snr"] < 0.8 * warning["snr"]
    with closing(JournalReader(rig.journal)) as journal:
        assert left_open(journal) == []


def test_a_lag_counts_from_the_last_strain_that_was_needed():
    arrivals, now = Arrivals(), time.monotonic()
    for chunk in in_order(SKY.detectors):
        arrivals.note(chunk, now - 100 * (64 - seconds(vars(chunk))) + 1000 * (chunk.ifo == "L1"))
    assert arrivals.lag_s(["H1"], T0 + 30 * NS + 1) == pytest.approx(3400, abs=50)
    assert arrivals.lag_s(PAIR, T0 + 30 * NS) == pytest.approx(2500, abs=50)


@pytest.mark.long
def test_a_restart_retracts_what_was_left_open_and_nothing_else(rig):
    rig.configure(search={"template": [1.4, 1.4], "warnings": True})
    chunks = list(rechunk(INSPIRAL.chunks(), 1))
    again = [replace(chunk, gps_ns=chunk.gps_ns + 84 * NS) for chunk in chunks]
    daemon, feeder = rig.start(), rig.feeder()
    for chunk in chunks + again[:66]:
        feeder.send(chunk)
    rig.wait_for_data(T0 + 150 * NS)
    daemon.send_signal(signal.SIGKILL)
    daemon.wait()
    rig.start()
    *said, last = take(rig.subscribe(since=0, warnings=True), 6)
    assert [type(each) for each in said] == [SignalWarning] * 5
    assert (type(last), last.warning, last.topic) == (Retraction, said[-1].id, "retraction.H1")
    assert rig.status()["provisional"] == {"last_seq": 6, "run_start_seq": 5}

    reader = rig.spawn(
        "subscribe", rig.output, "--warnings", "--since", 5, "--json", stdout=subprocess.PIPE
    )
    assert json.loads(reader.stdout.readline()) == last.to_dict()


def test_a_daemon_without_warnings_says_how_to_get_them(rig, cli):
    rig.start()
    cli("subscribe", rig.output, "--warnings").assert_refused("warnings = true")
    cli("subscribe", rig.output, "--warnings", "--candidates").assert_refused("subscription each")
