"""What users stored with a release opens, whole."""

import csv
import json
import shutil
import tomllib
from dataclasses import replace

import h5py
import numpy as np
import pytest
from igwn_ligolw import lsctables, utils

from chirpsieve import Thresholds, read_bank
from chirpsieve.storage.backgroundfile import read_background
from tests.compatibility import surface
from tests.compatibility.compare import losses
from tests.compatibility.release import BANKS, FIRST, LATEST, RELEASES, STOPPED_S, options_for
from tests.helpers.processes import take
from tests.helpers.strain import seconds, write

BACKGROUND = "events.sqlite.background.npz"
IDENTIFIERS = {FIRST: "released-07d93be4", LATEST: "released-9ace7a5b"}
XML_TABLES = (
    "SnglInspiral",
    "Segment",
    "SegmentDef",
    "SegmentSum",
    "Coinc",
    "CoincDef",
    "CoincInspiral",
    "CoincMap",
    "TimeSlide",
)


def test_the_comparison_allows_additions_and_nothing_else():
    old = {"a": [{"b": 1}], "c": 2}
    assert losses(old, {"a": [{"b": 1, "new": 0}], "c": 2, "new": 0}) == []
    assert losses(old, {"a": [{"b": 3}]}) == ["/c is gone", "/a/0/b was 1, and is 3"]
    assert losses(old, {"a": [], "c": 2}) == ["/a was [{'b': 1}], and is []"]


@pytest.mark.parametrize("first_s", [STOPPED_S, 0], ids=["continued", "sent again"])
def test_the_daemon_continues_a_journal_its_cursors_and_its_state(release, stored, rig, first_s):
    """Ten more seconds are too few for a warm-up, so the new signal needs the checkpoint."""
    before = {series: rig.journalled(series) for series in release.cursors}
    release.configure(rig)
    rig.start()
    feeder = rig.feeder()
    for chunk in release.strain(first_s):
        feeder.send(chunk)
    for series, name in release.cursors.items():
        old, published = before[series], release.published(series)
        assert losses(published, old[: len(published)]) == []
        everything = take(rig.subscribe(since=0, **options_for(series)), len(old) + 1)
        *same, new = everything
        assert losses(old, [each.to_dict() for each in same]) == []
        assert (new.seq, seconds(new)) == (len(old) + 1, pytest.approx(47.2, abs=0.05))
        unread = everything[release.recorded(name)["seq"] :]
        resumed = rig.subscribe(cursor=stored / name, **options_for(series))
        assert take(resumed, len(unread)) == unread
        numbers = [message["seq"] for message in rig.journalled(series)]
        assert numbers == list(range(1, len(numbers) + 1))
    if release.is_network:
        assert (stored / BACKGROUND).read_bytes() == (release.files / BACKGROUND).read_bytes()
        assert "a new background begins" in rig.log.read_text()


def test_a_background_opens_whole(cli):
    [about] = cli("background", LATEST.files / BACKGROUND, "--json").events
    background = read_background(LATEST.files / BACKGROUND)
    with np.load(LATEST.files / BACKGROUND) as old:
        for name in set(old.files) - {"header"}:
            generation, own = name.split(".", 1)
            assert list(getattr(background, generation)[own][: len(old[name])]) == list(old[name])
        assert about["detectors"]["H1"]["searched_s"] == old["present.seconds.H1.H1"].item()
    assert about["settings"]["rank"] == 1


def test_a_search_leaves_a_background_as_it_is_and_begins_another(tmp_path, cli):
    def search(day, *options):
        moved = {
            i: replace(each, gps=each.gps + 86400 * day) for i, each in LATEST.detectors.items()
        }
        files = [write(tmp_path / f"{ifo}.hdf5", each) for ifo, each in moved.items()]
        return cli(
            "search", *files, "--template", "30,30", "--json", "--background", path, *options
        )

    path = shutil.copy(LATEST.files / BACKGROUND, tmp_path / BACKGROUND)
    search(1, "--frozen-background").assert_refused("an earlier rank")
    first, second = search(1), search(2)
    assert ["a new background begins" in each.err for each in (first, second)] == [True, False]
    assert second.events[0]["background_s"] == pytest.approx(2 * first.events[0]["background_s"])
    [new] = tmp_path.glob("*.rank*.npz")
    assert new.name in cli("background", path).err
    cli("background", path, new).assert_refused("rank was 1")
    cli("background", path, "--output", path).assert_refused("another name")
    assert path.read_bytes() == (LATEST.files / BACKGROUND).read_bytes()


def test_a_configuration_means_the_same(release):
    for name, meaning in release.recorded("configurations.json").items():
        assert losses(meaning, surface.settings(release.files / name)) == []


def test_thresholds_are_read_whole_and_keep_their_identifier(release, cli, recording):
    path = release.files / "thresholds.toml"
    thresholds = Thresholds.load(path)
    assert losses(tomllib.loads(path.read_text()), thresholds.model_dump(mode="json")) == []
    events = cli("replay", recording, "--template", "30,30", "--thresholds", path, "--json").events
    assert [event["verdict"] for event in events] == ["accepted", "vetoed", "accepted"]
    assert {event["thresholds"] for event in events} == {IDENTIFIERS[release]}


@pytest.mark.parametrize("name", BANKS)
def test_a_bank_is_read_whole(name):
    with h5py.File(LATEST.files / "bank.hdf") as file:
        columns = {key: file[key][:] for key in ("mass1", "mass2", "spin1z", "spin2z")}
    templates = read_bank(LATEST.files / name)
    assert {(each.approximant, each.f_low) for each in templates} == {("IMRPhenomD", 25)}
    for key, column in columns.items():
        assert [getattr(each, key) for each in templates] == pytest.approx(column, abs=1e-4)


def test_a_journal_gives_the_alerts_that_readers_know(rig, tmp_path):
    shutil.copy(LATEST.files / rig.journal.name, rig.journal)
    assert rig.spawn("alerts", rig.journal, "--output", tmp_path).wait(120) == 0
    first, second = LATEST.files.glob("*.alert.json")
    for path in (first, second):
        old, new = (json.loads(each.read_text()) for each in (path, tmp_path / path.name))
        # Consumers dropped the old name, and the old classes went by the template alone.
        assert new["urls"]["chirpsieve"].startswith(old.pop("superevent_id"))
        classes = old["event"].pop("classification")
        assert new["event"]["classification"] == pytest.approx(classes, abs=0.01)
        del old["time_created"]
        assert losses(old, new) == []


def read_table(path):
    """Return what a table tells its readers, less the release and the machine that wrote it."""
    if path.suffix == ".hdf5":
        content = {}
        with h5py.File(path) as file:
            file.visit(lambda name: content.update({name: getattr(file[name], "dtype", None)}))
            content = {
                n: (str(t), file[n][:].tolist()) for n, t in content.items() if t is not None
            }
            return content | {"settings": json.loads(file.attrs["settings"])}
    if ".xml" in path.suffixes:
        document = utils.load_filename(str(path))
        kinds = (getattr(lsctables, f"{name}Table") for name in XML_TABLES)
        return {
            table.Name: [{name: getattr(row, name) for name in table.columnnames} for row in table]
            for kind in kinds
            for table in kind.getTablesByName(document, kind.tableName)
        }
    lines = path.read_text().splitlines()
    about = json.loads(path.with_name(f"{path.name}.meta.json").read_text())
    rows = csv.DictReader(lines) if path.suffix == ".csv" else map(json.loads, lines)
    return {"rows": list(rows), **about, "chirpsieve_version": "", "command": ""}


@pytest.mark.parametrize(
    ("release", "name"), [(each, name) for each in RELEASES for name in each.tables], ids=str
)
def test_a_journal_is_exported_to_the_tables_that_readers_know(rig, release, stored, name):
    output, which = stored / f"new-{name}", ["--candidates"] if "candidates" in name else []
    assert rig.spawn("export", rig.journal, *which, "--output", output).wait(120) == 0
    old = read_table(stored / name)
    if release is FIRST:  # version 2 of LIGO_LW output reduces chisq, and fills these zeros
        for row in old.get("sngl_inspiral", ()):
            row["chisq"] = pytest.approx(row["chisq"] / row["chisq_dof"])
            assert {row.pop(k) for k in ("f_final", "template_duration", "end_time_gmst")} == {0}
    assert old
    assert losses(old, read_table(output)) == []
