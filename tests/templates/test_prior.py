"""The share of the signals that each template stands for."""

import numpy as np
import pytest

from chirpsieve import InputError, Template, read_bank
from chirpsieve.config import SearchConfig
from chirpsieve.constants import Weights
from chirpsieve.plan import SearchPlan
from chirpsieve.templates.cache import load_or_weigh
from chirpsieve.templates.prior import Prior

PLAIN, ODD = Template(30, 28), Template(75, 9, 0.9, 0.9)


@pytest.fixture(scope="module")
def bank():
    return [template for template in read_bank("bbh") if template.chirp_mass > 19]


def test_plain_sources_weigh_most_and_none_is_ruled_out(bank):
    prior = Prior.of(bank)
    assert prior.weights.sum() == pytest.approx(1)
    assert prior.weights.min() > Weights.EVEN_SHARE / len(bank) / 8
    masses1, masses2, spins1, spins2 = prior.sketches.binaries.T
    spins = (masses1 * spins1 + masses2 * spins2) / (masses1 + masses2)
    assert prior.weights[abs(spins) < 0.3].mean() > 4 * prior.weights[abs(spins) > 0.6].mean()
    snrs = prior.anchor_snrs(6)
    assert (snrs[prior.weights.argmax()], snrs[prior.weights.argmin()] > 5.3) == (5, True)
    assert set(prior.anchor_snrs(4.5)) == {4.5}


def test_a_users_sources_go_to_the_templates_that_match_them():
    sources = [Template(30.5, 27.5)] * 10 + [Template(74.5, 9, 0.9, 0.9)] * 190
    beyond = [Template(1.4, 1.4), Template(2000, 1500, f_low=5)]
    plain, odd = Prior.of([PLAIN, ODD], sources + beyond).weights
    assert (plain, odd) == pytest.approx([0.25 / 2 + 0.75 * share for share in (0.05, 0.95)], 0.05)
    with pytest.raises(InputError, match="no template of the bank matches"):
        Prior.of([PLAIN, ODD], beyond)


@pytest.mark.parametrize(
    "template",
    [
        Template(0.2, 0.2, f_low=60),
        Template(900, 900, f_low=5),
        Template(100, 1, 1, -1, "TaylorF2"),
    ],
)
def test_one_template_of_any_kind_has_all_the_weight(template):
    prior = Prior.of([template])
    assert (prior.weights.tolist(), prior.neighbours(0).tolist()) == ([pytest.approx(1)], [0])


def test_weights_are_cached_for_each_population_and_made_again_if_damaged(bank, cache):
    usual, own = load_or_weigh(bank[:300], ()), load_or_weigh(bank[:300], bank[:1])
    assert (own.weights.argmax(), usual.weights.argmax() > 0) == (0, True)
    for path in cache.glob("banks/*.npz"):
        path.write_bytes(path.read_bytes()[:-99])
    told = []
    for _ in range(2):
        again = load_or_weigh(bank[:300], (), lambda *done: told.append(done))
        assert np.array_equal(again.weights, usual.weights)
    assert told == [(1000, 1200), (1200, 1200)]


def test_a_long_list_is_sampled_whatever_its_order(monkeypatch):
    monkeypatch.setattr(Weights, "MOST_SOURCES", 400)
    assert Prior.of([PLAIN, ODD], [PLAIN, ODD] * 400).weights == pytest.approx(0.5, abs=0.05)


def test_sources_that_the_bank_does_not_match_are_told(tmp_path):
    (path := tmp_path / "prior.csv").write_text("mass1,mass2\n30,28\n" + "1.4,1.4\n" * 3)
    plan = SearchPlan.load(SearchConfig(prior=path), [PLAIN, ODD])
    assert plan.weigh() is plan.prior
    assert "the bank matches 25.00% of the prior's sources" in plan.warnings()[-1]
