"""A glitch and a signal are fitted together, and the signal is judged on what is left."""

import pytest

from chirpsieve import Template
from chirpsieve.simulation.transients import FittedShape, Glitch, Signal
from chirpsieve.sinks.console import reason
from tests.helpers.strain import HEAVY, assert_same, drain, near, pipeline, search, uneven, whole
from tests.search.test_glitches import gates, heavy_bank, scene


def blip(snr, time_s=20.3, f0=60):
    return Glitch(time_s, snr, "blip", shape=FittedShape(f0, 2, 1))


@pytest.mark.parametrize(("glitch_snr", "delay_s"), [(20, 0.04), (40, -0.08), (40, 0.25)])
def test_a_signal_on_a_glitch_is_found_as_it_is_without_it_and_says_so(glitch_snr, delay_s):
    signal = Signal(20.3 + delay_s, 13, HEAVY)
    [plain] = near(search(scene(signal).chunks()), 20.3, 0.5)
    searching, both = pipeline(), scene(signal, blip(glitch_snr))
    events = drain(searching, both.chunks())
    glitch, found = sorted(near(events, 20.3, 0.5), key=lambda event: event.accepted)
    assert (found.accepted, found.cleaned > 0.9, plain.cleaned) == (True, True, 0)
    assert (glitch.accepted, glitch.cleaned) == (False, 0)
    assert found.snr == pytest.approx(plain.snr, rel=0.1)
    assert found.stats.keys() == plain.stats.keys()
    assert reason(found) == "(glitch subtracted)"
    assert (searching.counters["glitches_subtracted"], gates(searching)) == (1, [])
    assert_same(search(uneven(whole(both))), events)


def test_an_inspiral_keeps_what_a_gate_would_take():
    light = Template(3, 3, f_low=40)
    signal, strain = Signal(20.6, 30, light), {}
    for name, glitches in ("plain", ()), ("glitchy", (blip(200),)):
        events = search(scene(signal, *glitches).chunks(), (light,))
        [strain[name]] = [event for event in near(events, 20.6, 0.02) if event.accepted]
    assert strain["glitchy"].snr == pytest.approx(strain["plain"].snr, rel=0.02)


def test_what_a_fit_leaves_of_a_tangled_glitch_is_never_accepted():
    chirp = Signal(20.33, 14, HEAVY)  # it stands for a part of the glitch that no shape fits
    tangle = scene(blip(200), blip(60, 20.34, 120), blip(40, 20.27, 35), chirp)
    assert [e.accepted for e in near(search(tangle.chunks(), heavy_bank()), 20.3, 0.5)] == [False]


def test_nothing_is_subtracted_without_gating():
    searching = pipeline(settings={"gating": False})
    events = drain(searching, scene(Signal(20.34, 13, HEAVY), blip(40)).chunks())
    assert not searching.counters["glitches_subtracted"]
    assert [event.accepted for event in near(events, 20.3, 0.5)] == [False]


@pytest.mark.parametrize(("glitch_snr", "delay_s"), [(200, -0.25), (200, 0.3), (1000, -0.3)])
def test_a_signal_that_is_clear_of_a_loud_glitchs_core_is_accepted(glitch_snr, delay_s):
    events = search(scene(Signal(20.3 + delay_s, 13, HEAVY), blip(glitch_snr)).chunks())
    assert [event.accepted for event in near(events, 20.3 + delay_s, 0.02)] == [True]


@pytest.mark.parametrize("stride", [0.125, 0.25, 1])
def test_a_signal_just_before_a_glitch_waits_for_the_fit(stride):
    events = search(scene(Signal(20.62, 13, HEAVY), blip(40, 20.7)).chunks(), stride=stride)
    assert [event.accepted for event in near(events, 20.62, 0.02)] == [True]


@pytest.mark.parametrize("time_s", [20.3503, 20.3506])
def test_a_signal_that_was_first_taken_for_its_glitch_is_published_once(time_s):
    events = near(search(scene(Signal(time_s, 13, HEAVY), blip(25)).chunks()), 20.3, 0.5)
    assert [event.verdict for event in events] == ["accepted"]
