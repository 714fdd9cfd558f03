import csv
import json
from dataclasses import replace

import h5py
import numpy as np
import pandas as pd
import pytest

from chirpsieve import __version__
from chirpsieve.sinks.results import Results
from chirpsieve.sinks.tables import write_results
from tests.helpers.strain import SCENE, T0, an_event, whole


@pytest.fixture
def written(cli, recording, tmp_path):
    def write(name):
        command = "replay", recording, "--template", "30,30", "--json", "--output", tmp_path / name
        return tmp_path / name, cli(*command).events

    return write


def test_json_lines_come_with_their_provenance(written):
    path, events = written("out.jsonl")
    assert [json.loads(line) for line in path.read_text().splitlines()] == events
    about = json.loads(path.with_name("out.jsonl.meta.json").read_text())
    assert (about["chirpsieve_version"], about["settings"]["template"]) == (__version__, [30, 30])
    [(start_ns, end_ns)] = about["segments"]["H1"]["analysed"]
    assert T0 < start_ns < events[0]["gps_ns"] < events[-1]["gps_ns"] < end_ns


def test_pandas_reads_the_csv_to_the_nanosecond(written):
    path, events = written("out.csv")
    table = pd.read_csv(path)
    for key in ("gps_ns", "verdict"):
        assert table[key].tolist() == [event[key] for event in events]
    assert table["snr"].tolist() == pytest.approx([event["snr"] for event in events], rel=1e-14)


def test_hdf5_holds_events_segments_and_settings(written):
    path, events = written("out.hdf5")
    with h5py.File(path) as file:
        assert file["events/gps_ns"][:].tolist() == [event["gps_ns"] for event in events]
        assert file["events/verdict"].asstr()[1] == "vetoed"
        assert file["segments/H1/analysed"].shape == (1, 2)
        assert json.loads(file.attrs["settings"])["snr_threshold"] == 6


@pytest.mark.parametrize("name", ["out.xml", "out.xml.gz"])
def test_gwpy_and_igwn_ligolw_read_the_xml(written, name):
    from gwpy.table import EventTable
    from igwn_ligolw import lsctables, utils

    path, events = written(name)
    table = EventTable.read(path, tablename="sngl_inspiral")
    times = [int(row["end_time"]) * 10**9 + int(row["end_time_ns"]) for row in table]
    assert times == [event["gps_ns"] for event in events]
    assert list(table["chisq"] * table["chisq_dof"]) == pytest.approx(
        [e["stats"]["chi2_complex"] for e in events]
    )

    document = utils.load_filename(str(path))
    assert [row.end.ns() for row in lsctables.SnglInspiralTable.get_table(document)] == times
    assert lsctables.ProcessTable.get_table(document)[0].version == __version__
    assert len(lsctables.SegmentTable.get_table(document)) >= 1


@pytest.mark.parametrize("name", ["none.csv", "none.h5", "none.xml", "none.jsonl"])
def test_no_events_is_still_a_result(tmp_path, name):
    write_results(tmp_path / name, Results({}, "", spans={"H1": []}))
    assert (tmp_path / name).exists()


def test_text_stays_text_in_a_spreadsheet(tmp_path):
    event = replace(an_event(), thresholds='=HYPERLINK("x"),\n', phase=-1.5)
    write_results(tmp_path / "out.csv", Results({}, "", [event]))
    with (tmp_path / "out.csv").open(newline="") as file:
        [row] = csv.DictReader(file)
    assert (row["thresholds"], row["phase"]) == ('\'=HYPERLINK("x"),\n', "-1.5")


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (tmp_path / "out.csv").write_text("old")
    with pytest.raises(KeyError):
        write_results(
            tmp_path / "out.csv", Results({}, "", [an_event(), replace(an_event(), stats={})])
        )
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_the_xml_means_to_pycbc_what_it_means_to_us(written):
    from igwn_ligolw import lsctables, utils
    from pycbc.events.ranking import newsnr
    from pycbc.filter import highpass, matched_filter, sigmasq
    from pycbc.types import FrequencySeries, TimeSeries
    from pycbc.waveform import get_fd_waveform

    path, events = written("out.xml")
    document = utils.load_filename(str(path))
    rows = lsctables.SnglInspiralTable.get_table(document)
    parameters = {row.param: row.value for row in lsctables.ProcessParamsTable.get_table(document)}
    assert parameters["--format-version"] == "2"
    reweighted = [float(np.squeeze(newsnr(row.snr, row.chisq))) for row in rows]
    assert reweighted == pytest.approx([event["reweighted_snr"] for event in events], rel=1e-5)

    row, noise = rows[0], SCENE.noise
    strain = highpass(TimeSeries(whole(SCENE).data, 1 / 2048, epoch=SCENE.gps), 15)
    template, _ = get_fd_waveform(
        row, approximant="IMRPhenomD", f_lower=row.alpha6, delta_f=1 / 48, distance=1, coa_phase=0
    )
    template.resize(48 * 1024 + 1)
    psd = FrequencySeries(
        np.interp(template.sample_frequencies, noise.frequencies, noise.psd), 1 / 48
    )
    z = matched_filter(template, strain, psd, row.alpha6).at_time(
        float(row.end), interpolate="quadratic"
    )
    assert (row.snr, row.coa_phase) == pytest.approx((abs(z), np.angle(z)), rel=0.05, abs=0.1)
    assert row.sigmasq == pytest.approx(sigmasq(template, psd, row.alpha6), rel=0.1)
    assert row.eff_distance == pytest.approx(row.sigmasq**0.5 / row.snr)
