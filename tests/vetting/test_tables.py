"""Tables of triggers are read as their searches write them, and go back with our columns added."""

import csv
import json
import pickle

import h5py
import numpy as np
import pandas as pd
import pytest
from astropy.table import Table
from gwpy.table import EventTable

from chirpsieve import InputError, find_candidates, find_events, vet
from chirpsieve.simulation.detector import DEFAULT_GPS
from chirpsieve.vetting.banks import TriggerBank
from chirpsieve.vetting.rows import TriggerRows
from chirpsieve.vetting.tables import read_table, table_of
from tests.helpers.strain import T0

TIMES = DEFAULT_GPS + np.array([38.7, 25.5, 12.3, 900])
VERDICTS = ["accepted", "vetoed", "accepted", "unjudged"]
COLUMNS = {"ifo": ["H1"] * 4, "gps": TIMES, "mass1": [30.0] * 4, "mass2": [30.0] * 4}


def rows_of(table, bank=None):
    rows = TriggerRows(table, bank and TriggerBank(bank), None)
    return [rows[k] for k in range(len(rows))]


@pytest.mark.parametrize("name", ["a.csv", "a.hdf5", "a.jsonl", "a.xml", "a.xml.gz"])
def test_our_own_tables_are_vetted_as_they_are(recording, tmp_path, name):
    events = find_events(recording, template=(30, 30), f_low=27, output=tmp_path / name)
    again = vet(recording, tmp_path / name)
    assert [each.stats for each in again] == [pytest.approx(e.stats, 1e-4) for e in events]
    assert [each.thresholds for each in again] == [each.thresholds for each in events]


def test_a_coinc_file_has_a_trigger_in_each_detector(recordings, tmp_path):
    found = find_candidates(recordings, template=(30, 30), alerts=tmp_path)[0]
    vetted = vet(recordings, tmp_path / f"{found.id}.coinc.xml")
    assert {e.ifo: e.snr for e in vetted} == pytest.approx(
        {ifo: trigger.snr for ifo, trigger in found.triggers.items()}, rel=0.02
    )


@pytest.mark.parametrize("kind", [Table, pd.DataFrame, EventTable, lambda c: Table(c).as_array()])
def test_tables_in_memory(kind):
    assert rows_of(table_of(kind(COLUMNS)))[2].gps_ns == pytest.approx(T0 + 12.3e9, abs=1e3)


def test_a_masked_cell_is_not_read_as_what_it_hides():
    table = Table(COLUMNS, masked=True)
    table["mass1"].mask[1] = True
    assert [bool(row.problem) for row in rows_of(table_of(table))] == [False, True, False, False]


@pytest.mark.parametrize("bank_format", ["hdf", "f4.hdf", "xml"])
def test_pycbcs_hashes_find_their_templates(tmp_path, cli, bank_format):
    from pycbc.waveform.bank import TemplateBank

    (listed := tmp_path / "bank.csv").write_text("mass1,mass2,spin1z\n30.1,29,0.1\n12.3,8,-0.3\n")
    path = tmp_path / f"bank.{bank_format}"
    if bank_format == "f4.hdf":
        with h5py.File(path, "w") as file:
            file["mass1"], file["mass2"] = np.float32([[30.1, 12.3], [29, 8]])
    else:
        assert cli("bank", listed, "--output", path).status == 0
    hashes = [*TemplateBank(str(path)).table.template_hash[::-1], 17]
    with h5py.File(tmp_path / "triggers.hdf", "w") as file:
        file["L1/end_time"], file["L1/template_hash"] = TIMES[:3], hashes
        file["L1/search/end_time"] = [DEFAULT_GPS + 48]
    first, second, lost = rows_of(read_table(tmp_path / "triggers.hdf"), path)
    assert [(r.ifo, r.info.id, r.info.mass2) for r in (first, second)] == [
        ("L1", 1, 8),
        ("L1", 0, 29),
    ]
    assert "no template with the hash 17" in lost.problem


def test_an_hdf5_file_keeps_all_that_it_had(recording, tmp_path, cli):
    (bank := tmp_path / "bank.csv").write_text("mass1,mass2\n-1,1\n30,30\n")
    with h5py.File(path := tmp_path / "triggers.hdf", "w") as file:
        file["H1/end_time"], file["H1/template_id"] = TIMES, [1, 1, 0, 1]
        file["H1/snr"], file["H1/search/start_time"] = np.float32([12, 20, 15, 9]), [5]
        file["L1/end_time"], file["L1/template_id"] = TIMES[:1], [1]
    cli("vet", path, recording).assert_refused("--bank")
    assert cli("vet", path, recording, "--bank", bank, "--output", path).status == 0
    with h5py.File(path) as file:
        assert list(file["H1/verdict"].asstr()) == ["accepted", "vetoed", "unjudged", "unjudged"]
        assert file["L1/reason"].asstr()[0] == "there is no strain from L1"
        assert (file["H1/snr"][1], file["H1/search/start_time"][0]) == (20, 5)
        assert file["H1/chirpsieve_snr"][0] == pytest.approx(12, abs=2)


def test_a_ligolw_file_keeps_all_that_it_had(recording, tmp_path):
    from igwn_ligolw import ligolw, utils

    find_events(recording, template=(30, 30), output=(path := tmp_path / "events.xml"))
    before = EventTable.read(path, tablename="sngl_inspiral")
    for _ in range(2):
        found = vet(recording, path, output=path)
    after = EventTable.read(path, tablename="sngl_inspiral")
    assert (after.colnames, list(after["snr"])) == (before.colnames, list(before["snr"]))
    ours = ligolw.Table.get_table(utils.load_filename(str(path)), "chirpsieve_vetoes")
    assert [(row.verdict, row.snr) for row in ours] == [
        (each.verdict, pytest.approx(each.snr)) for each in found
    ]


def test_a_text_table_goes_back_in_any_format_and_its_text_stays_text(recording, tmp_path, cli):
    notes = ["=1+1", "-1e-3", '<b>"é"</b>', "007"]
    path = tmp_path / "triggers.csv"
    pd.DataFrame(COLUMNS | {"My note": notes, "SNR": 12}).to_csv(path, index=False)
    printed = cli("vet", path, recording, "--json", "--output", tmp_path / "out.csv").events
    assert [(each["row"], each["verdict"]) for each in printed] == list(enumerate(VERDICTS))
    with (tmp_path / "out.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert list(rows[0])[:7] == [*COLUMNS, "My note", "SNR", "verdict"]
    assert [row["My note"] for row in rows] == ["'=1+1", *notes[1:]]
    assert float(rows[0]["chirpsieve_snr"]) == printed[0]["snr"]

    found = vet(recording, path)
    assert (list(found.to_table()["My note"]), list(found.to_table()["SNR"])) == (notes, [12] * 4)
    for name in "out.hdf5", "out.jsonl", "out.xml":
        found[1:].write(tmp_path / name)
    with h5py.File(tmp_path / "out.hdf5") as file:
        assert (list(file["My note"].asstr()), list(file["mass1"])) == (notes[1:], [30] * 3)
    lines = list(map(json.loads, (tmp_path / "out.jsonl").read_text().splitlines()))
    assert [(line["My note"], line["verdict"]) for line in lines] == list(
        zip(notes, VERDICTS, strict=True)
    )[1:]
    assert [each.verdict for each in vet(recording, tmp_path / "out.xml")] == VERDICTS[1:]


@pytest.mark.parametrize("name", ["none.csv", "none.hdf"])
def test_a_search_that_found_nothing(recording, tmp_path, cli, name):
    (tmp_path / "none.csv").write_text("ifo,gps,mass1,mass2\n")
    with h5py.File(tmp_path / "none.hdf", "w") as file:
        file["H1/search/end_time"] = [DEFAULT_GPS]
    outcome = cli("vet", tmp_path / name, recording, "--output", tmp_path / f"out-{name}")
    assert (outcome.status, outcome.out, "Vetted 0 triggers" in outcome.err) == (0, "", True)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (COLUMNS | {"gps": np.float32(TIMES)}, "single precision"),
        (COLUMNS | {"gps": TIMES[:2]}, "one length"),
        ({"ifo": ["H1"], "mass1": [1], "mass2": [1]}, "no column gives the time"),
        ({"ifo": ["H1"], "gps": [1], "mchirp": [1]}, "mass1"),
        ([1, 2], "not of type list"),
    ],
)
def test_a_table_that_cannot_be_read_is_refused(recording, table, cause):
    with pytest.raises(InputError, match=cause):
        vet(recording, table)


def test_what_is_assumed_is_said(recording, caplog):
    vet(recording, COLUMNS | {"gps": TIMES.round(), "chi_eff": [0.5] * 4})
    assert "no column gives spin1z or spin2z" in caplog.text
    assert "every time is a whole second" in caplog.text


def test_every_row_of_a_text_table_is_kept_whatever_it_holds(tmp_path):
    frame = pd.DataFrame({"name": ["#1", "a,\nb", 'c "d"', "total"]} | COLUMNS)
    text = frame.to_csv(index=False) + "# the end\ne,H1,5,30,30,more\n"
    (path := tmp_path / "a.csv").write_text(text)
    table = read_table(path)
    assert list(table.columns["name"]) == [*frame["name"], "e"]
    assert [row.problem for row in rows_of(table)] == [""] * 4 + ["it has 6 cells under 5 columns"]
    path.write_text('ifo,gps,mass1,mass2\nH1,"5,30,30\nH1,6,30,30\nH1,7",30,30\n')
    with pytest.raises(InputError, match="line 2: a quotation mark is never closed"):
        read_table(path)


@pytest.mark.parametrize("name", ["a.csv", "a.hdf5", "a.jsonl"])
def test_a_second_vetting_replaces_the_first(recording, tmp_path, name):
    vet(
        recording,
        COLUMNS | {"snr": [12.0] * 4},
        veto_segments=_all_of(tmp_path),
        output=tmp_path / name,
    )
    vet(recording, tmp_path / name, output=tmp_path / name)
    again = vet(recording, tmp_path / name).to_table()
    assert (list(again["verdict"]), "chirpsieve_verdict" in again.colnames) == (VERDICTS, False)
    assert list(map(float, again["snr"])) == [12] * 4


def _all_of(folder):
    (folder / "segments.txt").write_text(f"{DEFAULT_GPS} {DEFAULT_GPS + 100}\n")
    return folder / "segments.txt"


def test_an_hdf5_file_loses_nothing_to_our_names(recording, tmp_path):
    with h5py.File(path := tmp_path / "a.hdf5", "w") as file:
        file["H1/GPS"], file["H1/mass1"], file["H1/mass2"] = TIMES, 30, 30
        file["H1/f_low"], file["H1/bins"], file["H1/thresholds/low"] = 27, [1, 2], 5
    assert {each.template.f_low for each in vet(recording, path, output=path)} == {27}
    with h5py.File(path, "r+") as file:
        assert (list(file["H1/bins"]), file["H1/thresholds/low"][()]) == ([1, 2], 5)
        assert list(file["H1/verdict"].asstr()) == VERDICTS
        file["L1/when"] = [1.0]
    with pytest.raises(InputError, match="no dataset of L1 gives the time"):
        vet(recording, path)


def test_records_go_back_as_records(recording, tmp_path):
    Table(COLUMNS | {"vector": np.ones((4, 2))}).write(path := tmp_path / "a.hdf5", path="mine")
    vet(recording, path, output=path)
    back = Table.read(path)
    assert (list(back["verdict"]), back["vector"].shape) == (VERDICTS, (4, 2))
    del back["vector"]
    found = vet(recording, back, output=tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text().splitlines()[1].startswith("H1,")
    assert [each.verdict for each in pickle.loads(pickle.dumps(found))] == VERDICTS


def test_fractions_of_a_second_are_not_counted_twice():
    table = {"ifo": ["H1"] * 2, "end_time": [12, 12.3], "end_time_ns": [3 * 10**8] * 2}
    whole, twice = rows_of(table_of(table | {"m1": [30] * 2, "m2": [30] * 2}))
    assert (whole.gps_ns, "whole seconds" in twice.problem) == (12_300_000_000, True)


def test_a_file_that_the_input_links_to_is_left_alone(recording, tmp_path):
    with h5py.File(part := tmp_path / "part.hdf5", "w") as file:
        file["H1/gps"], file["H1/mass1"], file["H1/mass2"] = TIMES, 30, 30
    with h5py.File(tmp_path / "all.hdf5", "w") as file:
        file["H1"] = h5py.ExternalLink("part.hdf5", "/H1")
    before = part.read_bytes()
    vet(recording, tmp_path / "all.hdf5", output=tmp_path / "out.hdf5")
    assert part.read_bytes() == before
    with h5py.File(tmp_path / "out.hdf5") as file:
        assert list(file["H1/verdict"].asstr()) == VERDICTS


def test_astropy_gets_its_units_back(recording, tmp_path):
    table = Table(COLUMNS, units={"mass1": "solMass"})
    table.write(path := tmp_path / "a.hdf5", path="mine", serialize_meta=True)
    for _ in range(2):
        vet(recording, path, output=path)
    back = Table.read(path)
    assert (list(back["verdict"]), back["mass1"].unit) == (VERDICTS, "solMass")


def test_a_blank_between_spaces_shifts_no_cell_unnoticed(tmp_path):
    (path := tmp_path / "a.txt").write_text("ifo gps snr mass1 mass2 chisq\nH1 12 36 32 1.3\n")
    assert rows_of(read_table(path))[0].problem == "it has 5 cells under 6 columns"


def test_a_detector_without_triggers_rounds_none_of_the_others_times(tmp_path):
    with h5py.File(path := tmp_path / "a.hdf5", "w") as file:
        for name, value in {"gps_ns": T0 + 1, "mass1": 30.0, "mass2": 30.0}.items():
            file[f"H1/{name}"], file[f"L1/{name}"] = [value], []
    assert [row.gps_ns for row in rows_of(read_table(path))] == [T0 + 1]


def test_what_was_kept_of_a_vetted_table_is_the_users_own(recording):
    kept = {"snr": [9.0] * 4, "explained_by": [-1] * 4, "snr_disagrees": [False] * 4}
    found = vet(recording, COLUMNS | kept)
    assert (found[0].given_snr, list(found.to_table()["snr"])) == (9, [9] * 4)
    printed = pd.DataFrame(each.to_dict() | vars(each.template) for each in found[:3])
    assert [each.verdict for each in vet(recording, printed)] == VERDICTS[:3]
