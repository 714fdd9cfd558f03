import json
from dataclasses import replace

import pandas as pd
import pytest

from chirpsieve import InputError, Thresholds, find_events
from chirpsieve.api import eventlist
from chirpsieve.simulation.detector import Simulation
from chirpsieve.simulation.noise import Noise
from chirpsieve.simulation.transients import Glitch, Signal
from tests.helpers.strain import HEAVY, SCENE, whole


@pytest.fixture(scope="module")
def events(recording):
    return find_events(recording, template=(30, 30))


def test_it_is_a_sequence_whose_parts_are_event_lists(events):
    first, glitch, last = events
    assert (events[-1], events[1:], events.index(glitch)) == (last, [glitch, last], 1)
    assert (events.accepted, events.vetoed, events[:1].vetoed) == ([first, last], [glitch], [])
    assert "2 of the search's 3 events.\nSearched 43.5 s" in repr(events.accepted)


def test_the_table_has_the_columns_of_the_files(events, tmp_path):
    events.vetoed.write(tmp_path / "e.csv")
    table, stored = events.vetoed.to_table(), pd.read_csv(tmp_path / "e.csv")
    assert table.colnames == list(stored) == events[:0].to_table().colnames
    assert (table["gps_ns"][0], table["verdict"][0]) == (events[1].gps_ns, "vetoed")
    for name in ("gps", "snr", "d_hat_r2_hat"):
        assert table[name].tolist() == pytest.approx(stored[name].tolist(), rel=1e-15)
    about = json.loads((tmp_path / "e.csv.meta.json").read_text())
    assert table.meta["settings"] == about["settings"]


def test_a_notebook_gets_a_table_in_which_text_stays_text(events, monkeypatch):
    marked = eventlist.EventList([replace(events[1], vetoed_by=["<b>"])], events._replay)
    assert "by &lt;b&gt;" in marked._repr_html_()
    monkeypatch.setattr("chirpsieve.api.records._SHOWN", 2)
    rows = events._repr_html_().split("<tr>")[2:]
    assert [row[:12] for row in rows] == ["<td>0</td><t", "<td>...</td>", "<td>2</td><t"]
    assert repr(events).splitlines()[2] == "..."


def test_any_event_is_explained_on_the_arrays_that_it_came_from():
    transients = [Signal(20, 14, HEAVY), Glitch(300.4, 400, "blip"), Signal(390, 9, HEAVY)]
    strain = whole(Simulation(400, transients, Noise(rate=1024, drift=0.3)))
    events = find_events(strain, template=HEAVY, stride=1, thresholds=Thresholds.packaged("paper"))
    assert len(events) == 3
    for event, figure in zip(events, map(events.explain, (events[0], 1, -1)), strict=True):
        assert event.verdict in figure.get_suptitle()
        cumulative_snr = figure.axes[0].lines[0].get_ydata()
        assert cumulative_snr[-1] == pytest.approx(event.snr, rel=1e-3)
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_explain_refuses_what_it_cannot_show(events):
    for wrong in (3, "first", replace(events[0], snr=1.0)):
        with pytest.raises(InputError, match=r"^event"):
            events.explain(wrong)
    strain = whole(SCENE)
    found = find_events(strain, template=HEAVY)
    strain.data[:] = strain.data[::-1]
    with pytest.raises(InputError, match="strain has changed"):
        found.explain(0)
