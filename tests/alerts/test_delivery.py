import base64
import json
import shutil
import sqlite3
import subprocess
import sys
import threading
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from chirpsieve import find_candidates
from chirpsieve.alerts.courier import Courier
from chirpsieve.alerts.outbox import FILE_NAME, Outbox
from chirpsieve.alerts.superevents import Heading
from chirpsieve.simulation.transients import Signal
from tests.helpers.kills import by_source, kill_the_alerts
from tests.helpers.network import network
from tests.helpers.processes import wait_for
from tests.helpers.services import Broker, GraceDb, file_names, validate, wait_for_all
from tests.helpers.strain import HEAVY, write

TYPES = [
    ["EARLYWARNING"] * 4 + ["PRELIMINARY"],
    ["EARLYWARNING"] * 3 + ["RETRACTION"],
]


def stories(alerts):
    names = sorted({alert["superevent_id"] for alert in alerts})
    return [[a["alert_type"] for a in alerts if a["superevent_id"] == name] for name in names]


@pytest.mark.long
def test_hop_client_receives_each_sources_alerts_as_json_and_as_avro(cli, journal, tmp_path):
    with Broker("json", "avro") as broker:
        texts, binaries = broker.listen("json"), broker.listen("avro")
        services = "--kafka", broker.url("json"), "--kafka-avro", broker.url("avro")
        command = "alerts", journal, "--sky-maps", "--output", tmp_path, *services
        assert cli(*command).status == 0
        assert "wrote 0 alerts" in cli(*command).err
        for alerts in texts, binaries:
            wait_for_all(alerts, tmp_path)
    assert stories(texts) == stories(binaries) == TYPES
    for alert, name in zip(texts, file_names(texts), strict=True):
        del alert["arrival"]
        validate(alert)
        assert alert == json.loads((tmp_path / name).read_text())
        assert alert["superevent_id"].startswith("S240517")
        if event := alert["event"]:
            raw = binaries[file_names(binaries).index(name)]["event"]["skymap"]
            assert raw == base64.b64decode(event["skymap"])
            assert raw == (tmp_path / name.replace("alert.json", "multiorder.fits")).read_bytes()
            assert event["far"] > 0
            assert event["properties"]["HasNS"] > 0.99


@pytest.mark.long
def test_what_an_outage_held_up_goes_with_the_next_run(cli, journal, tmp_path):
    with Broker("alerts") as broker:
        command = "alerts", journal, "--output", tmp_path, "--kafka", broker.url("alerts")
        with broker.frozen():
            failed = cli(*command)
        assert failed.status == 1
        assert "lacks 9 alerts" in failed.err
        received = broker.listen("alerts")
        assert cli(*command).status == 0
        wait_for_all(received, tmp_path)
    assert stories(received) == TYPES


@pytest.mark.long
def test_no_alert_is_lost_or_out_of_order_over_kills(rig):
    with Broker("alerts") as broker:
        received, due = kill_the_alerts(rig, broker, 4, "--sky-maps")
    got = zip((each["superevent_id"] for each in received), file_names(received), strict=True)
    assert len(due) >= 6
    assert by_source(got) == by_source(due)


@pytest.mark.long
def test_gracedb_gets_each_candidate_once_though_it_fails_in_between(cli, journal, tmp_path):
    with GraceDb() as server:
        server.refusals = 1
        done = cli("alerts", journal, "--sky-maps", "--output", tmp_path, "--gracedb", server.url)
    assert done.status == 0
    assert "will be sent again" in done.err
    [event], [coinc] = server.events, tmp_path.glob("*.coinc.xml")
    assert event["eventFile"] == coinc.read_bytes()
    assert (event["group"], event["pipeline"], event["offline"]) == (
        b"CBC",
        b"chirpsieve",
        b"False",
    )
    (first, p_astro), (second, sky_map) = server.logs
    assert (first, second, p_astro["label"]) == ("G1", "G1", b"PASTRO_READY")
    assert json.loads(p_astro["upload"])["BNS"] > 0.9
    assert sky_map["upload"].startswith(b"SIMPLE")


def test_a_server_that_does_not_list_the_pipeline_says_so(cli, journal, tmp_path):
    with GraceDb(["pycbc"]) as server:
        command = "alerts", journal, "--output", tmp_path, "--gracedb", server.url
        refused = cli(*command)
        assert (refused.status, server.events) == (1, [])
        assert "bad pipeline" in refused.err
        assert cli(*command, "--gracedb-pipeline", "pycbc").status == 0
    assert len(server.events) == 1


@pytest.mark.parametrize(
    ("option", "url"),
    [
        ("--kafka", "127.0.0.1:9092"),
        ("--kafka", "kafka://127.0.0.1:9092"),
        ("--kafka", "kafka://127.0.0.1:port/topic"),
        ("--kafka-avro", "kafka://127.0.0.1:9092/one,two"),
        ("--gracedb", ""),
        ("--gracedb", "127.0.0.1/api"),
    ],
)
def test_a_bad_address_is_refused(cli, journal, tmp_path, option, url):
    cli("alerts", journal, "--output", tmp_path, option, url).assert_refused("not of the form")


def post(outbox, name):
    outbox.add(name, name, Heading(name[0], "UPDATE"))
    outbox.path(name).touch()


class Recorder:
    name = "recorder"

    def __init__(self, refused=""):
        self.taken, self._refused = [], refused

    def send(self, entry, _):
        if entry.name[0] in self._refused:
            raise OSError("never")
        self.taken.append(entry.name)


@pytest.mark.parametrize(("live", "order"), [(False, "a1 b1 b2 c1"), (True, "c1 b1 b2 a1")])
def test_only_a_followers_latest_source_goes_first(tmp_path, live, order):
    with closing(Outbox(tmp_path)) as outbox:
        for name in "b1", "c1", "b2", "a1", "d1":
            post(outbox, name)
        outbox.path("d1").unlink()
        assert Courier(service := Recorder(), outbox, live).finish() == 0
    assert service.taken == order.split()


def test_many_sources_that_are_refused_hold_up_no_other(tmp_path):
    with closing(Outbox(tmp_path)) as outbox:
        for name in "abcdefghijklmno":
            post(outbox, name)
        assert Courier(service := Recorder("abcdefgijklmno"), outbox).finish() == 14
    assert service.taken == ["h"]


def test_jobs_that_share_a_folder_send_each_alert_once(tmp_path):
    service = Recorder()
    with closing(Outbox(tmp_path)) as one, closing(Outbox(tmp_path)) as other:
        for name in "abcdefgh":
            post(one, name)
        couriers = Courier(service, one), Courier(service, other)
        assert [courier.finish() for courier in couriers] == [0, 0]
    assert sorted(service.taken) == list("abcdefgh")


def test_credentials_that_cannot_be_read_are_not_passed_over(cli, journal, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))
    (tmp_path / "hop").mkdir()
    (tmp_path / "hop/auth.toml").write_text("[[auth")
    with Broker("alerts") as broker:
        done = cli("alerts", journal, "--output", tmp_path, "--kafka", broker.url("alerts"))
    done.assert_refused("credentials cannot be read")


@pytest.mark.long
def test_python_delivers_as_the_command_does(recordings, tmp_path):
    with Broker("alerts") as broker:
        received, url = broker.listen("alerts"), broker.url("alerts")
        found = find_candidates(recordings, template=(30, 30), alerts=tmp_path, kafka=url)
        wait_for_all(received, tmp_path)
    assert sorted(file_names(received)) == [f"{each.id}.alert.json" for each in found]


@pytest.mark.long
def test_bayestar_follows_as_an_update_and_reads_our_coinc(cli, tmp_path):
    from ligo.skymap import io, moc, postprocess

    sky = network(24, [Signal(19, 16, HEAVY)])
    paths = [write(tmp_path / f"{ifo}.hdf5", each) for ifo, each in sky.detectors.items()]
    command = "search", *paths, "--template", "30,30", "--json", "--sky-maps", tmp_path
    [found] = cli(*command, "--bayestar").events
    stem = tmp_path / found["id"]
    first, second = (
        json.loads(Path(f"{stem}{k}.alert.json").read_text()) for k in ("", ".bayestar")
    )
    assert (second["alert_type"], second["superevent_id"]) == ("UPDATE", first["superevent_id"])
    program = Path(sys.executable).with_name("bayestar-localize-coincs")
    offline = "from astropy.utils import data, iers; data.conf.allow_internet = False; "
    offline += f"iers.conf.auto_download = False; exec(open({str(program)!r}).read())"
    theirs = "--waveform", "IMRPhenomD", "--f-low", "20", "--output", tmp_path / "theirs"
    subprocess.run([sys.executable, "-c", offline, f"{stem}.coinc.xml", *theirs], check=True)
    files = (
        f"{stem}.multiorder.fits",
        f"{stem}.bayestar.multiorder.fits",
        *tmp_path.glob("theirs/*"),
    )
    ours, *others = (io.read_sky_map(str(path), moc=True) for path in files)
    areas = [
        postprocess.crossmatch(own, contours=[0.9]).contour_areas[0] for own in (ours, *others)
    ]
    assert areas[1:] == pytest.approx(areas[:1] * 2, rel=0.25)
    flat = [moc.rasterize(own, 6)["PROBDENSITY"] for own in (ours, *others)]
    assert np.corrcoef(flat)[0].min() > 0.95


def test_a_refused_alert_holds_up_only_its_own_source(tmp_path):
    class Picky:
        name, taken, is_willing = "picky", [], threading.Event()

        def send(self, entry, _):
            if entry.name == "a1" and not self.is_willing.is_set():
                raise OSError("not now")
            self.taken.append(entry.name)

    with closing(Outbox(tmp_path)) as outbox:
        for name in "a1", "a2", "b1", "b2":
            post(outbox, name)
        courier = Courier(Picky(), outbox)
        wait_for(lambda: Picky.taken == ["b1", "b2"])
        Picky.is_willing.set()
        assert courier.finish() == 0
    assert Picky.taken == ["b1", "b2", "a1", "a2"]


def test_a_newer_outbox_is_refused(cli, journal, tmp_path):
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as database:
        database.execute("PRAGMA user_version = 2")
    cli("alerts", journal, "--output", tmp_path).assert_refused("newer chirpsieve")


def test_a_follower_reads_a_journal_that_takes_the_place_of_its_own(rig, journal):
    old = rig.folder / "spare.sqlite"
    shutil.copy(journal, old)
    with closing(sqlite3.connect(old)) as database, database:
        database.executescript("DELETE FROM candidates; DELETE FROM warnings")
        database.execute("UPDATE stream SET id = 'another'")
    old.rename(rig.journal)
    follower = rig.spawn("alerts", rig.journal, "--follow", "--output", rig.folder / "alerts")
    wait_for(lambda: "following" in rig.log.read_text())
    for path in rig.folder.glob("events.sqlite*"):
        path.unlink()
    wait_for(lambda: "cannot be read" in rig.log.read_text())
    shutil.copy(journal, old).rename(rig.journal)
    wait_for(lambda: len(list(rig.folder.glob("alerts/*.alert.json"))) == 9)
    follower.terminate()
    assert follower.wait(60) == 0
    assert "is a new journal" in rig.log.read_text()
