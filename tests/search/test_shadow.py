import pytest

from chirpsieve import Template
from chirpsieve.search import cleaning
from chirpsieve.search.shadow import Shadow
from chirpsieve.simulation.detector import Simulation
from chirpsieve.simulation.noise import Noise
from chirpsieve.simulation.transients import Glitch, Signal
from tests.helpers.strain import drain, pipeline

BANK = tuple(Template(mass, mass) for mass in (4, 5, 6, 8, 10, 14, 20, 30, 45))
STRAIN = Simulation(
    34,
    [Glitch(24.3, 22, "blip"), Signal(24.6, 9, BANK[1]), Glitch(29.9, 90, "blip")],
    Noise(rate=1024),
)


@pytest.mark.parametrize("stride", [0.125, 1])
@pytest.mark.parametrize("is_fitted", [True, False])
def test_putting_off_refinements_changes_no_event(monkeypatch, stride, is_fitted):
    def search():
        events = drain(own := pipeline(BANK, stride), STRAIN.chunks())
        return [(each.id, each.verdict) for each in events], own.counters["nominees_refined"]

    if not is_fitted:
        monkeypatch.setattr(cleaning, "fit_glitch", lambda *_: None)
    events, refined = search()
    monkeypatch.setattr(Shadow, "note", lambda *_: None)
    eager, more = search()
    assert events == eager
    assert refined < more
    assert len(events) >= 2
