import numpy as np
import pytest
from scipy import stats

from chirpsieve.tuning.optimise import Proportion, optimise, thresholds
from chirpsieve.tuning.settings import Criteria


def draw(law, count, seed):
    return law.rvs((count, np.size(law.mean())), random_state=seed)


@pytest.mark.parametrize("tail_cut", [0, 0.05, 0.5])
def test_two_gaussians_give_the_closed_form(tail_cut):
    separations = np.array([2, 3, 4, 3.2, 2.5])
    signals, spurious = (
        draw(stats.norm(0 * separations), 20000, 0),
        draw(stats.norm(separations), 20000, 1),
    )
    optimum = optimise(signals, spurious, Criteria(0.05, tail_cut), np.random.default_rng(0))
    expected = separations + stats.norm.ppf(0.05 * (1 - tail_cut))
    np.testing.assert_allclose(optimum.thresholds, expected, atol=0.05)
    np.testing.assert_allclose(optimum.merits, stats.norm.cdf(expected), atol=0.02)
    assert (optimum.best, optimum.clear) == (2, True)


def test_chi_squared_laws_give_the_closed_form():
    degrees = np.array([3, 7, 30, 300])
    excess = 60 * (1 - np.exp(-degrees / 15))  # more bins resolve more of a glitch, up to a point
    laws = stats.chi2(degrees), stats.ncx2(degrees, excess)
    samples = draw(laws[0], 20000, 0), draw(laws[1], 20000, 1)
    optimum = optimise(*samples, Criteria(), np.random.default_rng(0))
    expected = laws[0].cdf(laws[1].ppf(0.0095))
    np.testing.assert_allclose(optimum.merits, expected, atol=0.03)
    assert optimum.best == np.argmax(expected)


def test_equal_parameters_have_no_clear_optimum():
    samples = draw(stats.norm(np.zeros(6)), 400, 0), draw(stats.norm(np.full(6, 3)), 400, 1)
    assert not optimise(*samples, Criteria(), np.random.default_rng(0)).clear


def test_the_floor_on_detection_overrides_a_strict_alpha():
    signals, spurious = draw(stats.norm(0), 5000, 0), draw(stats.norm(1), 5000, 1)
    assert thresholds(signals, spurious, Criteria()) < -1
    floored = thresholds(signals, spurious, Criteria(min_detection=0.9))
    assert floored == pytest.approx(stats.norm.ppf(0.9), abs=0.06)
    assert np.mean(signals <= floored) >= 0.9


def test_headroom_keeps_a_threshold_from_hugging_distant_spurious_triggers():
    signals, spurious = np.array([[1.0], [3.0]]), np.array([[40.0], [50.0]])
    assert thresholds(signals, spurious, Criteria(headroom=2)) == 6
    assert thresholds(-spurious, -signals, Criteria(headroom=2)) == -20


def test_the_interval_of_none_in_many_is_the_exact_one():
    assert Proportion(0, 100).interval == pytest.approx((0, 1 - 0.025 ** (1 / 100)))
