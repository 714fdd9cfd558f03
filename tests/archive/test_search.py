"""`chirpsieve search` and `find_candidates`."""

import base64
import csv
import io
import json
import re
import shutil
from importlib import resources

import h5py
import jsonschema
import numpy as np
import pytest

from chirpsieve import InputError, find_candidates
from chirpsieve.simulation.transients import Signal
from tests.helpers.browser import CHROMIUM, browse
from tests.helpers.network import SKY, TIMES_S, assert_same_candidates, network
from tests.helpers.strain import HEAVY, seconds, whole, write

ONE = "--template", "30,30", "--stride", 1
OPTIONS = {"template": (30, 30), "stride": 1}


def test_the_command_and_the_function_agree(cli, recordings):
    printed = cli("search", *recordings, *ONE, "--json").events
    assert [seconds(candidate) for candidate in printed] == pytest.approx(TIMES_S, abs=0.03)
    found = find_candidates([whole(each) for each in SKY.detectors.values()], **OPTIONS)
    assert_same_candidates(found, printed)
    assert list(found[1:].to_table()["L1_snr"]) == [c.triggers["L1"].snr for c in found[1:]]
    assert "2 of the search's 3 candidates" in repr(found[1:])
    assert found._repr_html_().count("&lt; 1 in") == 3
    assert len(cli("search", *recordings, *ONE, "--json", "--far-threshold", 1).events) >= 5
    alone = cli("search", *recordings, *ONE, "--json", "--ifos", "l1").events
    assert {tuple(candidate["searched"]) for candidate in alone} == {("L1",)}


@pytest.mark.long
def test_pieces_give_the_candidates_of_the_whole(tmp_path):
    sky = network(760, [Signal(time_s, 12, HEAVY) for time_s in (100, 379.6, 500, 758)], rate=512)
    paths = [write(tmp_path / f"{ifo}.hdf5", each) for ifo, each in sky.detectors.items()]
    options = {"snr_threshold": 4.5, "far_threshold": 1, **OPTIONS}
    found = find_candidates(paths, workers=1, piece=700, **options)
    assert len(found) > 10
    assert_same_candidates(found, find_candidates(paths, **options))


@pytest.mark.long
def test_dask(cli, recordings):
    found = cli("search", *recordings, *ONE, "--json", "--workers", 1, "--piece", 32).events
    assert_same_candidates(found, cli("search", *recordings, *ONE, "--json").events)


def test_final_rates_share_one_background_and_live_ones_grow_with_it(cli, recordings):
    final, live = (
        cli("search", *recordings, *ONE, "--json", *more).events for more in ([], ["--as-live"])
    )
    assert [each["id"] for each in final] == [each["id"] for each in live]
    assert len({each["background_s"] for each in final}) == 1
    assert live[0]["background_s"] < live[2]["background_s"] < final[0]["background_s"]
    assert_same_candidates(find_candidates(recordings, as_live=True, **OPTIONS), live)


@pytest.mark.long
def test_the_reports_plots_show_the_numbers_of_its_table(recordings, tmp_path, monkeypatch):
    figures = []
    monkeypatch.setattr("chirpsieve.archive.report.as_png", lambda own: figures.append(own) or b"")
    found = find_candidates(recordings, far_threshold=1, report=tmp_path / "page.html", **OPTIONS)
    curve, points = figures[0].axes[0].lines
    assert {*map(tuple, points.get_xydata())} == {(c.rank, c.far_hz) for c in found}
    assert list(figures[0].axes[1].lines[1].get_xdata()) == sorted(c.far_hz for c in found)
    for each in found:
        on_curve_hz = curve.get_ydata()[np.searchsorted(curve.get_xdata(), each.rank) - 1]
        assert on_curve_hz == pytest.approx(each.far_hz)


def test_bad_input_is_refused(cli, recordings, tmp_path):
    cli("search").assert_refused("strain files")
    cli("search", *recordings, *ONE, "--ifos", "V1").assert_refused("not from V1")
    cli("search", *recordings, *ONE, "--ifos", "H1,h1").assert_refused("twice")
    cli("search", *recordings, *ONE, "--alerts", recordings[0]).assert_refused("directory")
    strain = whole(SKY.detectors["H1"])
    for ifos, cause in (("H1 X9", "where X9 is"), ("G1 H1 K1 L1 V1", "at most 4")):
        with pytest.raises(InputError, match=cause):
            find_candidates(
                [type(strain)(**vars(strain) | {"ifo": i}) for i in ifos.split()], **OPTIONS
            )
    with pytest.raises(InputError, match="far_threshold"):
        find_candidates(recordings, far_threshold=-1, **OPTIONS)
    with pytest.raises(TypeError, match="treshold"):
        find_candidates(recordings, treshold=1)


def test_every_table_holds_the_candidates(recordings, tmp_path):
    from igwn_ligolw import lsctables, utils

    found = find_candidates(recordings, **OPTIONS)
    for extension in ("jsonl", "csv", "hdf5", "xml"):
        found.write(tmp_path / f"found.{extension}")
    rates = [candidate.far_hz for candidate in found]
    assert json.loads((tmp_path / "found.jsonl").read_text().split("\n")[0]) == found[0].to_dict()
    with (tmp_path / "found.csv").open() as file:
        assert [float(row["far_hz"]) for row in csv.DictReader(file)] == rates
    with h5py.File(tmp_path / "found.hdf5") as file:
        assert list(file["candidates/H1_gps_ns"]) == [c.triggers["H1"].gps_ns for c in found]
    document = utils.load_filename(str(tmp_path / "found.xml"))
    rows = lsctables.CoincInspiralTable.get_table(document)
    assert [row.combined_far for row in rows] == pytest.approx(rates)
    assert len(lsctables.SnglInspiralTable.get_table(document)) == 6


@pytest.mark.long
def test_the_field_reads_the_alert_and_its_sky_map_holds_the_source(cli, tmp_path):
    from astropy.coordinates import SkyCoord
    from astropy.table import Table
    from ligo.skymap.io.events.ligolw import LigoLWEventSource
    from ligo.skymap.postprocess import crossmatch

    sky = network(24, [Signal(19, 30, HEAVY)], ifos=("H1", "L1", "V1"))
    paths = [write(tmp_path / f"{ifo}.hdf5", each) for ifo, each in sky.detectors.items()]
    [found] = cli("search", *paths, *ONE, "--json", "--sky-maps", tmp_path / "new").events
    stem = f"{tmp_path}/new/{found['id']}"

    with open(f"{stem}.alert.json") as file:  # noqa: PTH123
        alert = json.load(file)
    schema = resources.files("igwn_gwalert_schema") / "igwn.alerts.Alert.schema.json"
    jsonschema.validate(alert, json.loads(schema.read_text()))
    assert alert["event"]["time"].startswith("2024-05-17T16:53:2")
    assert sum(alert["event"]["classification"].values()) == pytest.approx(1)
    sky_map = Table.read(f"{stem}.multiorder.fits")
    assert len(Table.read(io.BytesIO(base64.b64decode(alert["event"]["skymap"])))) == len(sky_map)
    match = crossmatch(sky_map, SkyCoord(sky.sources[0].ra, sky.sources[0].dec, unit="rad"), [0.9])
    assert match.searched_prob < 0.99
    assert match.contour_areas[0] < 500

    [event] = LigoLWEventSource(f"{stem}.coinc.xml", psd_file=f"{stem}.coinc.xml").values()
    assert [single.detector for single in event.singles] == found["searched"]
    for single in event.singles:
        series = single.snr_series
        middle = len(series.data.data) // 2
        assert float(series.epoch) + middle * series.deltaT == pytest.approx(single.time, abs=5e-4)
        expected = single.snr * np.exp(1j * single.phase)
        assert series.data.data[middle] == pytest.approx(expected, rel=0.25)  # half a sample off
        truth = sky.noises[single.detector]
        assert single.psd.data.data[400] / truth.psd[400] == pytest.approx(1, rel=0.3)


@pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
def test_the_report_in_a_browser(cli, recordings, tmp_path):
    marked = shutil.copy(recordings[0], tmp_path / "<img src=x onerror=alert(1)>.hdf5")
    report = tmp_path / "report.html"
    assert cli("search", marked, recordings[1], *ONE, "--report", report).status == 0
    assert not re.search(r'(src|href)="(?!data:|#)', report.read_text())
    probe = "<script>onload = () => document.title = [...document.images].map(i => i.naturalWidth)"
    report.write_text(f"{report.read_text()}{probe}</script>")
    page = browse(report.as_uri(), tmp_path / "profile", "--dump-dom")
    assert f"<title>800{',440' * 3 * 8}</title>" in page  # eight pictures for each candidate
    assert page.count("&lt; 1 in") == 2 * 3  # in its row, and in its evidence
    assert "&lt;img src=x" in page


def test_real_mergers_and_a_real_blip(data):
    paths = [*data.glob("events/*-1186741846-32.hdf5"), *data.glob("formats/V-*1186741846-32.hdf5")]
    [found] = find_candidates(paths, template=(33, 29), f_low=25)
    assert found.gps_ns / 1e9 == pytest.approx(1186741861.53, abs=0.01)
    assert (found.searched, found.far_is_limit) == (["H1", "L1", "V1"], True)
    assert found.network_snr > 15


def test_the_summary_says_which_sources_a_bank_lacks(cli, recordings, tmp_path):
    (bank := tmp_path / "bank.csv").write_text("mass1,mass2\n30,30\n21,14\n4,4\n")
    said = cli("search", *recordings, "--bank", bank).err
    assert (
        "does not cover two neutron stars (1.4+1.4), nor a neutron star with a black hole" in said
    )
    assert "black holes" not in said
    cli("search", *recordings, "--bank", "all", "--bank", "bns").assert_refused("all has the other")
