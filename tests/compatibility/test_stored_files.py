"""What users stored with the release opens, whole."""

import csv
import json
import tomllib

import h5py
import pytest
from igwn_ligolw import lsctables, utils

from chirpsieve import Thresholds
from tests.compatibility import surface
from tests.compatibility.compare import losses, recorded
from tests.compatibility.release import FILES, STOPPED_S, TABLES, seconds_of_strain
from tests.helpers.processes import take
from tests.helpers.strain import seconds

EVENTS = [json.loads(line) for line in (FILES / "events.jsonl").read_text().splitlines()]
CONFIGURATIONS = recorded("configurations.json")


def test_the_comparison_allows_additions_and_nothing_else():
    old = {"a": [{"b": 1}], "c": 2}
    assert losses(old, {"a": [{"b": 1, "new": 0}], "c": 2, "new": 0}) == []
    assert losses(old, {"a": [{"b": 3}]}) == ["/c is gone", "/a/0/b was 1, and is 3"]
    assert losses(old, {"a": [], "c": 2}) == ["/a was [{'b': 1}], and is []"]


@pytest.mark.parametrize("first_s", [STOPPED_S, 0], ids=["continued", "sent again"])
def test_the_daemon_continues_a_journal_and_a_checkpoint(stored, rig, first_s):
    """Ten more seconds are too few for a warm-up, so the new event needs the checkpoint."""
    rig.start()
    everything, resumed = rig.subscribe(since=0), rig.subscribe(cursor=stored / "alerts.cursor")
    feeder = rig.feeder()
    for chunk in seconds_of_strain()[first_s:]:
        feeder.send(chunk)
    *old, new = take(everything, 4)
    assert losses(EVENTS, [event.to_dict() for event in old]) == []
    assert (new.seq, new.verdict, round(seconds(new), 1)) == (4, "accepted", 47.2)
    assert take(resumed, 2) == [old[-1], new]
    assert [message["seq"] for message in rig.journalled()] == [1, 2, 3, 4]


@pytest.mark.parametrize("name", CONFIGURATIONS)
def test_a_configuration_means_the_same(name):
    assert losses(CONFIGURATIONS[name], surface.settings(FILES / name)) == []


def test_thresholds_are_read_whole_and_keep_their_identifier(cli, recording):
    path = FILES / "thresholds.toml"
    thresholds = Thresholds.load(path)
    assert losses(tomllib.loads(path.read_text()), thresholds.model_dump(mode="json")) == []
    events = cli("replay", recording, "--template", "30,30", "--thresholds", path, "--json").events
    assert [event["verdict"] for event in events] == ["accepted", "vetoed", "accepted"]
    assert {event["thresholds"] for event in events} == {"released-07d93be4"}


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
        kinds = lsctables.SnglInspiralTable, lsctables.SegmentTable, lsctables.SegmentDefTable
        kinds += (lsctables.SegmentSumTable,)
        return {
            table.Name: [{name: getattr(row, name) for name in table.columnnames} for row in table]
            for table in (kind.get_table(document) for kind in kinds)
        }
    lines = path.read_text().splitlines()
    about = json.loads(path.with_name(f"{path.name}.meta.json").read_text())
    rows = csv.DictReader(lines) if path.suffix == ".csv" else map(json.loads, lines)
    return {"rows": list(rows), **about, "chirpsieve_version": "", "command": ""}


@pytest.mark.parametrize("name", TABLES)
def test_a_journal_is_exported_to_the_tables_that_readers_know(rig, stored, name):
    output = stored / f"new-{name}"
    assert rig.spawn("export", rig.journal, "--output", output).wait(120) == 0
    old = read_table(stored / name)
    for row in old.get("sngl_inspiral", ()):  # version 2 reduces chisq, and fills these zeros
        row["chisq"] = pytest.approx(row["chisq"] / row["chisq_dof"])
        assert {row.pop(key) for key in ("f_final", "template_duration", "end_time_gmst")} == {0}
    assert losses(old, read_table(output)) == []
