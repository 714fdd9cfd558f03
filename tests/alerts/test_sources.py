"""Which records make which alerts, under which name."""

import json
import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace

import pytest

from chirpsieve import Retraction
from chirpsieve.alerts.options import AlertOptions
from chirpsieve.alerts.outbox import Outbox
from chirpsieve.alerts.superevents import Superevents
from chirpsieve.alerts.writer import AlertWriter
from chirpsieve.sinks.console import Console
from chirpsieve.storage.tail import JournalTail
from chirpsieve.stream.chunk import NS


@pytest.fixture(scope="module")
def records(journal):
    """The first source's early warnings, and its candidate."""
    with closing(JournalTail(journal)) as tail:
        found = [record for record, _ in tail.news()]
    [candidate] = [each for each in found if each.topic.startswith("candidate")]
    early = [each for each in found[: found.index(candidate)] if each.topic == "warning.H1L1"]
    return [each for each in early if each.lead_s > 0], candidate


def moved(record, by_s, **changes):
    return replace(
        record, id=f"{record.id}{by_s}", gps_ns=record.gps_ns + int(by_s * NS), **changes
    )


def retracted(warning):
    return Retraction(f"{warning.id}-retracted", 0, warning.id, warning.gps_ns, ["H1", "L1"], "")


def written(folder, records, mode="once", **options):
    """Return the type and the name of each alert in the folder, in their order."""
    with AlertWriter(AlertOptions(folder, **options), {}, mode) as writer:
        for record in records:
            writer.take(record, dict)
        while writer.work():
            pass
    with closing(Outbox(folder)) as outbox:
        return [(each.alert_type, each.superevent_id) for each in outbox.undelivered("")]


def test_warnings_on_either_side_of_a_merger_and_its_candidates_have_one_name(records):
    (*_, late, early), candidate = records
    weak = replace(candidate, id="weak", network_snr=7, searched=["H1"])
    story = moved(late, 0.7), moved(early, -0.45), weak, replace(candidate, supersedes="weak")
    assert len(set(map(Superevents().name, story))) == 1


def test_two_mergers_at_once_have_two_names(records):
    _, candidate = records
    assert len(set(map(Superevents().name, (candidate, replace(candidate, id="other"))))) == 2


def test_a_source_is_retracted_with_its_last_warning_unless_it_has_a_candidate(records, tmp_path):
    (first, second, *_), candidate = records
    types = [kind for kind, _ in written(tmp_path / "a", [first, second, retracted(first)])]
    assert types == ["EARLYWARNING"] * 2
    story = [first, second, retracted(first), retracted(second)]
    assert written(tmp_path / "a", story)[2][0] == "RETRACTION"
    story = [first, candidate, second, retracted(first)]
    assert [kind for kind, _ in written(tmp_path / "b", story)] == ["EARLYWARNING", "PRELIMINARY"]


def test_a_threshold_only_holds_back_a_sources_first_alert(records, tmp_path):
    warnings, candidate = records
    rates = 1e-3, 1e-6, 1e-3, 1e-3
    story = [
        replace(each, far_hz=rate, far_is_limit=False)
        for each, rate in zip([*warnings[:3], candidate], rates, strict=True)
    ]
    alerts = written(tmp_path / "a", story, far_threshold_hz=1e-5)
    assert [kind for kind, _ in alerts] == ["EARLYWARNING", "EARLYWARNING", "PRELIMINARY"]
    assert written(tmp_path / "a", story) == alerts  # the first warning is no news now
    assert written(tmp_path / "b", [story[0], retracted(story[0])], far_threshold_hz=1e-5) == []


def test_a_restart_does_not_send_what_a_better_candidate_has_replaced(records, tmp_path):
    _, candidate = records
    weak = replace(candidate, id="weak", far_hz=1e-4, far_is_limit=False)
    story = weak, replace(candidate, far_hz=1e-9, supersedes="weak")
    first, second = (written(tmp_path, story, far_threshold_hz=1e-6) for _ in range(2))
    assert len(first) == 1
    assert second == first


def test_a_chance_candidate_does_not_keep_a_warnings_name_from_its_merger(records):
    (warning, *_), candidate = records
    story = warning, moved(candidate, -1, network_snr=5), candidate, moved(candidate, 0.5)
    first, *later = map(Superevents().name, story)
    assert [name == first for name in later] == [True, True, False]


def test_a_followers_news_overtakes_its_backlog(records, tmp_path):
    (warning, *_), candidate = records
    story = [moved(candidate, -200), moved(candidate, -100), warning, candidate]
    types = [kind for kind, _ in written(tmp_path, story, "follow")]
    assert types == ["EARLYWARNING"] + ["PRELIMINARY"] * 3


@pytest.mark.long
def test_damaged_evidence_costs_only_its_own_map(cli, journal, tmp_path):
    copy = shutil.copy(journal, tmp_path / "events.sqlite")
    with closing(sqlite3.connect(copy)) as database, database:
        database.execute("UPDATE candidates SET evidence = substr(evidence, 1, 100)")
    done = cli("alerts", copy, "--sky-maps", "--output", tmp_path)
    assert (done.status, "cannot be read" in done.err) == (1, True)
    events = [json.loads(path.read_text())["event"] for path in tmp_path.glob("*.alert.json")]
    assert [event["search"] for event in events if event and not event["skymap"]] == ["AllSky"]
    assert len(events) == 9


@pytest.mark.parametrize("damage", ["substr(message, 1, 50)", "CAST(x'ff' AS TEXT) || message"])
def test_a_damaged_record_costs_only_its_own_alert(cli, journal, tmp_path, damage):
    copy = shutil.copy(journal, tmp_path / "events.sqlite")
    with closing(sqlite3.connect(copy)) as database, database:
        database.execute(f"UPDATE candidates SET message = {damage}")
    done = cli("alerts", copy, "--output", tmp_path)
    assert (done.status, "number 1 of its candidates is damaged" in done.err) == (1, True)
    assert len(list(tmp_path.glob("*.alert.json"))) == 8


def test_a_journal_is_read_to_its_end_before_the_one_that_replaces_it(journal, tmp_path, caplog):
    copy = shutil.copy(journal, tmp_path / "events.sqlite")
    with closing(sqlite3.connect(copy, isolation_level=None)) as database:
        [(message,)] = database.execute("SELECT message FROM warnings ORDER BY seq DESC LIMIT 1")
        with closing(JournalTail(copy)) as tail:
            list(tail.news())
            database.execute("DELETE FROM candidates")  # as its retention does
            assert (list(tail.news()), caplog.text) == ([], "")
            last = json.dumps(json.loads(message) | {"id": "last"})
            database.execute("INSERT INTO warnings (written, message) VALUES (9e9, ?)", [last])
            for path in list(tmp_path.iterdir()):
                path.rename(path.with_name(f"old-{path.name}"))
            shutil.copy(journal, copy)
            assert next(tail.news())[0].id == "last"


def test_a_backup_that_uses_a_number_again_is_read(journal, tmp_path):
    copy = shutil.copy(journal, tmp_path / "events.sqlite")
    with closing(JournalTail(copy)) as tail:
        before = {record.id for record, _ in tail.news()}
        assert list(tail.news()) == []
        with closing(sqlite3.connect(copy)) as database, database:
            database.execute("UPDATE candidates SET message = json_set(message, '$.id', 'new')")
        assert {record.id for record, _ in tail.news()} - before == {"new"}


@pytest.mark.parametrize("suffix", ["jsonl", "csv", "hdf5"])
def test_warnings_are_exported_with_their_rates(cli, journal, tmp_path, suffix):
    done = cli("export", journal, "--warnings", "--output", path := tmp_path / f"w.{suffix}")
    assert done.status == 0
    assert all(word in path.read_bytes() for word in (b"far_hz", b"-retracted"))


def test_old_news_says_how_old_it_is(records, capsys):
    (warning, *_), candidate = records
    for record in warning, candidate:
        Console(False).show(replace(record, published_ns=record.published_ns - 30 * 3600 * NS))
    out = capsys.readouterr().out
    assert "merged 30 h ago" in out
    assert "(30 h old)" in out
