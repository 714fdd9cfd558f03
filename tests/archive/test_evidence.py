"""The evidence from strain: in a report, from `explain`, and in a notebook."""

import subprocess
import sys

import numpy as np
import pytest

from chirpsieve import InputError, Template, find_candidates, vet
from chirpsieve.archive.lookup import candidate_dossiers
from chirpsieve.plots.panels import track
from chirpsieve.simulation.detector import DEFAULT_GPS
from chirpsieve.templates.waveforms import spectrum
from tests.helpers.browser import CHROMIUM, fits, phone

MARKUP = "<img src=x onerror=alert(1)>"
DRAW = """
import sys
import matplotlib
from chirpsieve import find_events
from chirpsieve.plots.style import as_png
events = find_events(sys.argv[1], template=(30, 30))
plain, early = as_png(events.explain(0)), events.explain(0)
import gwpy.plot, gwpy.timeseries
matplotlib.rcParams.update({"font.size": 30, "axes.grid": True, "savefig.bbox": "tight"})
assert as_png(events.explain(0)) == plain == as_png(early)
assert matplotlib.rcParams["font.size"] == 30
"""


@pytest.fixture(scope="module")
def candidates(recordings):
    return find_candidates(recordings, template=(30, 30), far_threshold=1)


def test_each_candidate_is_drawn_on_the_data_that_it_was_judged_on(candidates):
    replay = candidates._replay
    verdicts = set()
    for each, dossier in zip(
        candidates, candidate_dossiers(replay.detections, replay), strict=True
    ):
        assert list(dossier.excerpts) == each.searched
        for ifo, trigger in each.triggers.items():
            own = dossier.excerpts[ifo]
            assert [own.snr, own.peak.max(), own.sums[1, -1] * own.snr] == pytest.approx(
                [trigger.snr] * 3, rel=0.03
            )
            verdicts.add(trigger.verdict)
    assert verdicts == {"accepted", "vetoed"}


def test_a_list_has_its_events_and_its_figures(candidates):
    best = max(candidates, key=lambda each: each.rank)
    assert best.event in [event.id for event in candidates.events.accepted]
    assert {"H1", "L1"} == set(candidates.events.to_table()["ifo"])
    titles = [axes.get_title() for axes in candidates.explain(best).axes]
    assert titles.count("Time and frequency") == 2 and "Its place in the background" in titles
    with pytest.raises(InputError, match="a Candidate or an index"):
        candidates.explain(candidates.events[0])


def test_a_track_passes_each_frequency_when_the_waveform_does():
    template, frequencies = Template(10, 8, 0.5), np.array([40.0, 60, 90])
    waveform = spectrum(template, 16, 512)
    for frequency, time_s in zip(frequencies, track(template, frequencies), strict=True):
        window = np.exp(-(((np.arange(len(waveform)) / 16 - frequency) / 3) ** 2))
        peak = np.argmax(np.abs(np.fft.ifft(waveform * window)))
        assert time_s == pytest.approx(peak / 512 - 16, abs=0.02)


@pytest.mark.long
def test_explain_finds_an_id_in_strain_and_changes_no_background(
    candidates, recordings, cli, tmp_path
):
    best = max(candidates, key=lambda each: each.rank)
    command = "explain", *recordings, "--template", "30,30", "--output", tmp_path / "e.html"
    for name in best.id, best.event:
        assert cli(*command, "--id", name, "--background", tmp_path / "b.npz").status == 0
        assert f" {name}</h1>" in (tmp_path / "e.html").read_text()
    assert not (tmp_path / "b.npz").exists()
    cli(*command, "--id", f"{best.event}7").assert_refused(f"finds {best.event},")
    cli(*command, "--id", "GW150914").assert_refused("is not an id")


@pytest.mark.long
def test_figures_do_not_depend_on_others_settings(recording):
    subprocess.run([sys.executable, "-c", DRAW, recording], check=True)


@pytest.mark.long
@pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
@pytest.mark.parametrize("kind", ["candidates", "triggers"])
def test_one_click_leads_from_a_reports_row_to_its_evidence(kind, recordings, tmp_path):
    path, times = tmp_path / "report.html", [DEFAULT_GPS + 100.0] * 2
    found = find_candidates(recordings, template=(30, 30))
    if kind == "candidates":
        found.write_report(path)
    else:
        times[0] = found[0].gps_ns / 1e9
        table = {"ifo": ["H1", MARKUP], "gps": times, "mass1": [30, MARKUP], "mass2": [30, 30]}
        vet(recordings, table, report=path)
    with phone(path.as_uri()) as page:
        page.locator(f"#{kind} a").first.click()
        assert page.locator("section:target img").count() == (8 if kind == "candidates" else 3)
        assert abs(page.locator("section:target").bounding_box()["y"]) < 50 and fits(page)
        assert (MARKUP in page.inner_text("body")) == (kind == "triggers")
