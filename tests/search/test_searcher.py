import numpy as np
import pytest

from chirpsieve import SearchSettings, Template
from chirpsieve.constants import Refinement
from chirpsieve.errors import InputError
from chirpsieve.simulation.detector import Simulation
from chirpsieve.simulation.transients import Glitch, Signal
from chirpsieve.stream.chunk import NS
from tests.helpers.strain import HEAVY, T0, assert_same, drain, near, pipeline, search

BANK = tuple(Template(m, m * q) for m in np.geomspace(4, 45, 60) for q in (1, 0.6))


def gates(searching):
    spans = [span for span in searching.take_spans() if span.kind == "gate"]
    return [((span.start_ns - T0) / NS, (span.end_ns - T0) / NS) for span in spans]


@pytest.mark.parametrize("snr", [12, 40, 200])
@pytest.mark.parametrize("source", [HEAVY, BANK[20]])
def test_one_signal_is_one_accepted_event_and_is_not_gated(source, snr):
    searching = pipeline(BANK)
    events = drain(searching, Simulation(40, [Signal(30.7, snr, source)]).chunks())
    [event] = [event for event in events if event.accepted]
    assert near([event], 30.7, 0.02)
    assert event.snr > 0.8 * snr
    assert gates(searching) == []


@pytest.mark.parametrize("snr", [40, 200])
def test_a_loud_heavy_signal_between_the_shortest_templates_is_not_gated(snr):
    heavy = [Template(mass, mass, f_low=20) for mass in (60, 70, 80)]
    searching = pipeline(heavy)
    events = drain(searching, Simulation(34, [Signal(30.7, snr, heavy[1], match=0.97)]).chunks())
    assert [event.verdict for event in near(events, 30.7)] == ["accepted"]
    assert gates(searching) == []


@pytest.mark.parametrize("kind", ["burst", "blip", "sine_gaussian", "scattering"])
@pytest.mark.parametrize("snr", [24, 1000])
def test_a_glitch_is_a_few_vetoed_events_and_hides_no_signal(kind, snr):
    transients = [Glitch(27.4, snr, kind, 4), Signal(30.4, 12, BANK[10])]
    events = search(Simulation(40, transients).chunks(), BANK)
    assert [bool(near([event], 30.4, 0.02)) for event in events if event.accepted] == [True]
    assert 1 <= sum(not event.accepted for event in events) <= 6


def test_a_slow_glitch_that_is_not_gated_is_a_few_events_too():
    searching = pipeline(BANK)
    events = drain(searching, Simulation(40, [Glitch(27.4, 60, "scattering", 4)]).chunks())
    assert gates(searching) == []
    assert [event.verdict for event in events] in (["vetoed"], ["vetoed"] * 2)


def test_a_faint_signal_is_not_taken_for_the_ringing_of_a_loud_one():
    transients = [Signal(24, 25, BANK[-2]), Signal(30, 8.5, BANK[0])]
    loud, faint = (e for e in search(Simulation(34, transients).chunks(), BANK) if e.accepted)
    assert BANK[0].duration_s > 6
    assert near([loud], 24) + near([faint], 30) == [loud, faint]


@pytest.mark.parametrize("stride", [0.125, 1])
def test_gating_frees_a_signal_from_a_glitch_within_it(stride):
    template = Template(2, 2, f_low=40)
    chunks = list(Simulation(48, [Signal(40.6, 15, template), Glitch(39.7, 800, "blip")]).chunks())
    assert not any(
        e.accepted for e in search(chunks, [template], stride, settings={"gating": False})
    )

    searching = pipeline([template], stride)
    glitch, signal = drain(searching, chunks)
    gated = gates(searching)
    assert 39.4 < gated[0][0] < 39.7 < gated[0][1] <= gated[-1][1] < 40.5
    assert (glitch.verdict, glitch.gated) == ("vetoed", False)
    assert (signal.verdict, signal.gated) == ("accepted", True)
    assert signal.snr == pytest.approx(15 * np.sqrt(signal.coverage), abs=2.5)


def test_a_template_longer_than_the_data_is_judged_on_what_there_is():
    template = Template(1.4, 1.4)
    [event] = search(Simulation(24, [Signal(10, 40, template)]).chunks(), [template])
    assert event.accepted
    assert 0.5 < event.coverage < 0.9
    assert event.snr == pytest.approx(40 * np.sqrt(event.coverage), rel=0.1)
    assert event.p_values["chi2_complex"] > 0.001


def test_threads_change_nothing():
    transients = [Signal(20, 6.5, BANK[3]), Glitch(25, 20, "blip"), Signal(30, 12, BANK[50])]
    chunks = list(Simulation(36, transients).chunks())
    searches = [pipeline(BANK, settings={"threads": n, "snr_threshold": 5}) for n in (1, 2, 5)]
    one, two, five = ((drain(searching, chunks), searching.counters) for searching in searches)
    assert len(one[0]) > 3
    assert one == two == five


def test_no_threads_are_refused():
    with pytest.raises(InputError, match="threads must be at least 1"):
        SearchSettings(threads=0)


def test_refinements_over_the_budget_are_counted(monkeypatch):
    monkeypatch.setattr(Refinement, "BUDGET", 20)
    searching = pipeline(BANK, settings={"gating": False})
    drain(searching, Simulation(30, [Glitch(20, 22, "blip")]).chunks())
    assert searching.counters["nominees_over_budget"] > 0


def test_templates_keep_their_own_f_low_in_either_order():
    pair = Template(10, 10, f_low=25), Template(25, 20, f_low=45)
    chunks = list(Simulation(40, [Signal(20, 14, pair[0]), Signal(30, 14, pair[1])]).chunks())
    forward, backward = search(chunks, pair), search(chunks, pair[::-1])
    assert [event.template.f_low for event in forward] == [25, 45]
    assert_same(*([{**e.to_dict(), "id": ""} for e in events] for events in (forward, backward)))
