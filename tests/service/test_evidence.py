"""From a row of the status page, and from the journal, to the evidence."""

import json
import re
import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import psutil
import pytest

from chirpsieve.messaging.kinds import CANDIDATES, EVENTS
from chirpsieve.network.dossier import Dossier
from chirpsieve.service.counters import MEANINGS
from chirpsieve.storage.journal import Journal, reading
from chirpsieve.storage.series import Entry
from chirpsieve.stream.chunk import End
from tests.compatibility.release import FIRST, LATEST
from tests.helpers.browser import CHROMIUM, fits, phone
from tests.helpers.network import PAIR, SKY, in_order
from tests.helpers.processes import Rig, wait_for
from tests.helpers.strain import T0, an_event


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    """A daemon that has found three sources and two glitches, and waits for more."""
    with Rig(tmp_path_factory.mktemp("evidence")) as rig:
        rig.configure(PAIR, search={"warnings": True}, monitor={"sky_maps": "."})
        rig.daemon, feeder = rig.start(), rig.feeder()
        for chunk in in_order(SKY.detectors):
            feeder.send(chunk)
        feeder.send(End("L1"))
        rig.wait_for_data(T0 + SKY.duration_s * 10**9)
        wait_for(lambda: len(rig.journalled("candidates")) >= 3)
        yield rig


@pytest.mark.long
def test_the_daemon_and_its_journal_give_the_same_page(network, cli, tmp_path):
    candidate = network.journalled("candidates")[0]
    code, page = network.get(f"/candidate/{candidate['id']}")
    assert (code, page.count("<img"), "follower_glitches" in page) == (200, 8, True)
    outcome = cli(
        "explain", network.journal, "--id", candidate["id"], "--output", tmp_path / "e.html"
    )
    assert "L1: The template fits better" in outcome.out
    assert (tmp_path / "e.html").read_text() == page
    assert not re.search(r'(src|href)="(?!data:)', page)

    with reading(network.journal) as journal:
        excerpts = journal.find(candidate["id"])[1].excerpts
    assert {ifo: own.snr for ifo, own in excerpts.items()} == pytest.approx(
        {ifo: trigger["snr"] for ifo, trigger in candidate["triggers"].items()}, rel=1e-3
    )
    (network.folder / f"{candidate['id']}.png").write_bytes(b"a map")
    assert 'alt="The sky map"' in network.get(f"/candidate/{candidate['id']}")[1]


@pytest.mark.long
def test_pages_are_drawn_in_a_process_that_yields_and_may_die(network):
    first, second = (e for e in network.journalled() if e["verdict"] == "vetoed" and e["snr"] > 8)
    assert "vetoed by" in network.get(f"/event/{first['id']}")[1]
    [drawer] = [c for c in psutil.Process(network.daemon.pid).children() if c.nice() == 19]
    drawer.kill()
    wait_for(lambda: network.get(f"/event/{second['id']}")[0] == 200)
    for path in "H1-1.000-0", "%3Cb%3E", "..%2Fdaemon.toml", "", "H1-9999999999.000-0":
        assert network.get(f"/event/{path}")[0] == 404
    assert network.get(f"/candidate/{first['id']}")[0] == 404


@pytest.mark.long
def test_the_status_speaks_plainly_and_for_each_detector(network):
    status = json.loads(network.get("/status.json")[1])
    assert {row["name"] for row in status["counts"]} <= MEANINGS.keys()
    assert [len(own) for own in status["ranges"].values()] == [len(status["trend"])] * 2
    assert all(re.match("merged|retracted", row[-1]) for row in status["warnings"])


@pytest.mark.long
@pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
def test_one_click_leads_from_a_live_row_to_its_evidence(network):
    with phone(f"http://127.0.0.1:{network.http_port}/") as page:
        for table, kind in (
            ("candidates", "Candidate"),
            ("events", "Event"),
            ("warnings", "Candidate"),
        ):
            row = page.locator(f"#{table} tr.linked").first
            row.wait_for()
            assert fits(page)
            row.locator("td").nth(1).click()
            page.wait_for_url(f"**/{kind.lower()}/*")
            assert page.inner_text("h1").startswith(kind) and fits(page)
            assert page.evaluate("[...document.images].every((image) => image.naturalWidth > 0)")
            page.go_back()
        news = page.locator("#warnings tr.linked td").nth(1)
        earlier = news.inner_text()
        wait_for(lambda: news.inner_text() != earlier)


def test_the_journal_keeps_within_its_size_and_candidates_longest(tmp_path):
    dossier, event = Dossier({}, np.zeros(125_000)), an_event()
    candidate = CANDIDATES.parse(LATEST.published("candidates")[0])
    for seqs in (1, 2), (3, 4):  # and so across a restart
        with closing(Journal(tmp_path / "journal", PAIR, evidence_mb=3.5)) as journal:
            entries = {EVENTS: [Entry(replace(event, seq=k), dossier=dossier) for k in seqs]}
            if seqs[0] == 1:
                entries = {CANDIDATES: [Entry(candidate, dossier=dossier)], **entries}
            journal.append(entries, {})
            assert journal.find(candidate.id)[1].background.shape == (125_000,)
    with closing(sqlite3.connect(tmp_path / "journal")) as database:
        kept = database.execute("SELECT series, seq FROM dossiers ORDER BY 1, 2").fetchall()
    assert kept == [("candidates", candidate.seq), ("events", 3), ("events", 4)]


@pytest.mark.parametrize("release", [FIRST, LATEST], ids=["first", "latest"])
def test_an_old_journal_gives_a_page_without_pictures(release, cli, tmp_path):
    path = tmp_path / "events.sqlite"
    path.write_bytes((release.files / "events.sqlite").read_bytes())
    with reading(path) as journal:
        message = (journal.messages(CANDIDATES) or journal.messages(EVENTS))[0]
    command = "explain", path, "--id", message["id"], "--output"
    assert cli(*command, tmp_path / "e.html").status == 0
    page = (tmp_path / "e.html").read_text()
    assert "No pictures were kept" in page and "d_hat_r2_hat" in page
    cli(*command, tmp_path / "e.png").assert_refused("no pictures")
    cli(*command[:3], "H1-5.000-0", "--output", tmp_path / "e.html").assert_refused("no event")
