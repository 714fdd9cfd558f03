"""Another search's triggers go through the same code as our own events."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest

from chirpsieve import InputError, Template, find_events, vet
from chirpsieve.simulation.detector import DEFAULT_GPS, Simulation
from chirpsieve.simulation.noise import Noise
from chirpsieve.simulation.transients import Glitch, Signal
from chirpsieve.sources.archive import Archive
from tests.helpers.strain import HEAVY, SCENE, assert_same, whole, write
from tests.search.test_glitches import heavy_bank, scene
from tests.search.test_subtraction import blip


def triggers(times_s, templates=(HEAVY,), **more):
    """Return a table with each template at each time."""
    pairs = [(time_s, template) for time_s in times_s for template in templates]
    names = "mass1", "mass2", "spin1z", "spin2z", "f_low"
    columns = {name: [getattr(template, name) for _, template in pairs] for name in names}
    times = [DEFAULT_GPS + time_s for time_s, _ in pairs]
    return {"ifo": ["H1"] * len(pairs), "gps": times, **columns, **more}


@pytest.mark.parametrize(
    "options", [{"template": HEAVY}, {"bank": heavy_bank}], ids=["one", "bank"]
)
def test_our_own_events_come_out_again(options):
    transients = [Signal(12.3, 15, HEAVY), blip(40), Signal(20.55, 13, HEAVY)]
    strain = whole(scene(*transients, Glitch(26.2, 400, "blip"), duration_s=32))
    options = {key: list(own()) if callable(own) else own for key, own in options.items()}
    events = find_events(strain, **options)
    assert {(e.verdict, e.cleaned > 0) for e in events} >= {("accepted", True), ("vetoed", False)}
    again = vet(strain, events)
    assert_same(again, events, 1e-2)  # a glitch has a flat peak, whose phase is not sharp
    assert [each.row for each in again] == list(range(len(events)))


def test_it_reads_only_the_strain_that_its_triggers_depend_on(monkeypatch):
    strain = whole(Simulation(700, [Signal(650.4, 12, HEAVY)], Noise(rate=512, drift=0.3)))
    [event] = [each for each in find_events(strain, template=HEAVY, stride=1) if each.snr > 8]
    read_s, chunks = [], Archive.chunks
    monkeypatch.setattr(Archive, "chunks", lambda a, c: read_s.append(a.duration_s) or chunks(a, c))
    table = triggers([650.4], thresholds=[event.thresholds])
    assert_same(vet(strain, table), [event], 1e-3)
    assert 150 < sum(read_s) < 230


def test_the_peak_is_found_near_the_given_time_and_another_snr_is_told(recording):
    [exact] = vet(recording, triggers([12.3]))
    found = vet(recording, triggers([12.22, 12.39, 12.3, 12.6], snr=[15, 15, 40, 15]))
    assert [each.snr == pytest.approx(exact.snr) for each in found] == [True] * 3 + [False]
    assert [each.offset_s for each in found[:2]] == pytest.approx([0.08, -0.09], abs=0.003)
    assert [each.snr_disagrees for each in found] == [False, False, True, True]
    assert (found[2].verdict, "not the given 40.0" in found[2].reason) == ("accepted", True)
    assert "2 of 4 disagree" in found.summary
    assert vet(recording, triggers([12.6]), within=0.5)[0].snr == pytest.approx(exact.snr)


def test_every_template_shares_the_verdict_of_its_cause():
    templates = [*heavy_bank()[::4], Template(12, 9), Template(5, 5)]
    strain = whole(scene(Signal(12.3, 30, HEAVY), blip(60)))
    found = vet(strain, triggers([12.3, 20.3], templates))
    signal, glitch = found[: len(templates)], found[len(templates) :]
    best = max(signal, key=lambda each: each.snr)
    assert all(each.accepted for each in signal if each.snr > 8)
    assert {each.explained_by for each in signal if each.snr > 8} == {None, best.row}
    assert any(f"worse fit to the signal in row {best.row}" in each.reason for each in signal)
    assert len(loud := [each for each in glitch if each.snr > 6]) > len(templates) / 2
    assert {each.verdict for each in loud} == {"vetoed"}


def test_a_trigger_keeps_the_snr_that_a_glitch_gave_it_though_that_is_gone():
    light, strain = Template(4, 4), whole(scene(blip(400)))
    table = triggers([21.0, 21.5], [light])
    found, raw = vet(strain, table), vet(strain, table, gating=False)
    assert [each.snr for each in found] == pytest.approx([each.snr for each in raw])
    assert [(each.snr > 10, each.verdict) for each in found] == [(True, "vetoed")] * 2


def test_a_peak_of_noise_explains_no_other(recording):
    found = vet(recording, triggers([31.0], heavy_bank()[::8]))
    assert max(each.snr for each in found) < 5
    assert {each.explained_by for each in found} == {None}


def test_a_signal_on_a_glitch_is_judged_without_it():
    [found] = vet(whole(scene(Signal(20.34, 13, HEAVY), blip(30))), triggers([20.34]))
    assert (found.verdict, found.cleaned > 0.9) == ("accepted", True)
    assert found.snr == pytest.approx(13, abs=2.5)


def test_no_row_is_dropped_and_each_that_is_unjudged_says_why():
    strain = whole(SCENE)
    strain.data[30 * strain.sample_rate : 32 * strain.sample_rate] = np.nan
    table = triggers([12.3, 100, -5000, 31, 1, 12.3, 12.3, 12.3, 12.3, 12.3, 12.3, 12.3])
    table["mass1"][5], table["spin1z"][6], table["ifo"][7], table["gps"][8] = -3, 2, "V1", "soon"
    table["mass2"][9], table["approximant"] = math.nan, [""] * 10 + ["Nonsense", "IMRPhenomD"]
    found = vet(strain, table)
    causes = "not cover", "not cover", "NaN", "too near", "mass1", "spin1z", "from V1", "'soon'"
    for record, cause in zip(found[1:-1], (*causes, "mass2", "Nonsense"), strict=True):
        assert (record.verdict, cause in record.reason) == ("unjudged", True), record.reason
        assert json.loads(json.dumps(record.to_dict(), allow_nan=False))["snr"] is None
    assert (len(found.accepted), len(found.vetoed), found[-1].row) == (2, 0, 11)
    assert "2 accepted, 0 vetoed, 10 unjudged" in repr(found)
    with pytest.raises(InputError, match="row 1 is unjudged"):
        found.explain(1)


def test_a_template_without_a_waveform_spoils_only_its_own_row(recording):
    table = triggers([12.3, 12.3], approximant=["IMRPhenomD", "IMRPhenomNSBH"])
    good, bad = vet(recording, table)
    assert (good.verdict, bad.verdict, "LALSimulation" in bad.reason) == (
        "accepted",
        "unjudged",
        True,
    )


@pytest.mark.long
def test_workers_and_pieces_change_nothing(tmp_path):
    times_s = [20.3, 47.95, 48.02, 70.5, 71.2]
    transients = [Signal(20.3, 12, HEAVY), Signal(48, 20, HEAVY), Glitch(70.5, 80, "blip")]
    path = write(tmp_path / "strain.hdf5", replace(SCENE, duration_s=90, transients=transients))
    table = triggers(times_s[::-1], [HEAVY, Template(8, 8)])
    alone, shared = vet(path, table), vet(path, table, workers=2, piece=16)
    assert_same(shared, alone, 1e-9)
    assert [each.explained_by for each in shared] == [each.explained_by for each in alone]


def test_noise_does_not_stand_in_for_a_signal_that_is_just_beyond_the_searched_time():
    strain = whole(Simulation(24, [Signal(4.19, 20, HEAVY), Signal(23.78, 20, HEAVY)]))
    assert [each.verdict for each in vet(strain, triggers([4.19, 23.78]))] == ["unjudged"] * 2


def test_a_row_outside_the_strain_changes_no_other(recording):
    both = vet(recording, triggers([12.3, 900], f_low=[30, 10]))
    assert both[0] == vet(recording, triggers([12.3]))[0]
