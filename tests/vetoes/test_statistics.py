from dataclasses import asdict

import numpy as np
import pytest
from scipy import stats

from chirpsieve import InputError, Template, Thresholds, d_survival, reweighted_snr, veto_statistics
from chirpsieve.simulation.noise import noise_curve
from chirpsieve.templates.waveforms import spectrum
from chirpsieve.vetoes.laws import kuiper_survival
from chirpsieve.vetoes.statistics import bridge
from tests.helpers import reference


def power_of(template, span_s):
    waveform = spectrum(template, span_s, 900)
    power = np.abs(waveform) ** 2 / noise_curve("ligo", np.arange(len(waveform)) / span_s)
    return power[30 * span_s :] / power.sum()


def noisy(power, snr, rng):
    return snr * power + np.sqrt(power) * ([1, 1j] @ rng.standard_normal((2, len(power))))


@pytest.mark.parametrize(("samples", "bins"), [(5000, 20), (300, 86), (12, 20), (2, 2)])
def test_every_statistic_equals_its_literal_definition(samples, bins):
    rng = np.random.default_rng(samples)
    power = rng.dirichlet(np.ones(samples))
    correlation = noisy(power, 9, rng) * np.exp(2.1j)
    expected = reference.statistics(correlation, power, bins, 10)
    assert asdict(veto_statistics(correlation, power, bins, 10)) == pytest.approx(expected, 1e-9)


def test_samples_without_power_make_no_bins():
    power = np.array([0, 0, 0.5, 0, 0.5, 0, 0])
    result = veto_statistics(np.array([0, 0, 3, 0, 5, 0, 0], complex), power)
    assert (result.bins, result.chi2) == (2, pytest.approx(4))


def test_unusable_arrays_are_refused():
    with pytest.raises(InputError, match="sum to one"):
        veto_statistics(np.ones(4, complex), np.ones(4))
    with pytest.raises(InputError, match="zero"):
        veto_statistics(np.zeros(4, complex), np.full(4, 0.25))


def test_reweighting_only_ever_lowers_the_snr():
    assert reweighted_snr(10, 30, 20) == 10
    assert reweighted_snr(10, 76, 20) == pytest.approx(10 * 4.5 ** (-1 / 6))


def test_the_bridge_has_the_covariance_of_the_appendix():
    rng, power = np.random.default_rng(0), np.array([0.1, 0.3, 0.05, 0.25, 0.3])
    paths = np.array([bridge(noisy(power, 13, rng).real, power) for _ in range(20000)])
    psi = np.cumsum(power)[:-1]
    expected = np.minimum.outer(psi, psi) * (1 - np.maximum.outer(psi, psi))
    np.testing.assert_allclose(np.cov(paths.T), expected, atol=0.007)


@pytest.mark.parametrize("samples", [2, 3, 6, 10])
@pytest.mark.parametrize("d", [0.3, 0.8, 1.4])
def test_the_law_of_d_is_the_multivariate_normal_integral(samples, d):
    power = np.random.default_rng(samples).dirichlet(np.full(samples, 2))
    psi, limits = np.cumsum(power)[:-1], np.full(samples - 1, d)
    covariance = np.minimum.outer(psi, psi) * (1 - np.maximum.outer(psi, psi))
    law = stats.multivariate_normal(cov=covariance, seed=0)
    assert d_survival(d, power) == pytest.approx(1 - law.cdf(limits, lower_limit=-limits), abs=1e-4)


@pytest.mark.parametrize(("template", "span_s"), [(Template(60, 60), 1), (Template(10, 10), 3)])
def test_the_laws_match_simulation_for_real_templates(template, span_s):
    power, rng = power_of(template, span_s), np.random.default_rng(1)
    paths = np.array([bridge(noisy(power, 13, rng).real, power) for _ in range(10000)])
    for law, values in ((d_survival, np.abs(paths).max(1)), (kuiper_survival, np.ptp(paths, 1))):
        for p, tolerance in ((0.9, 0.015), (0.5, 0.02), (0.1, 0.01), (0.01, 0.003)):
            assert law(np.quantile(values, 1 - p), power) == pytest.approx(p, abs=tolerance)


def test_the_law_of_d_falls_smoothly_into_its_far_tail():
    power = power_of(Template(30, 30), 2)
    logs = np.log([d_survival(d, power) for d in np.arange(1, 4, 0.1)])
    assert np.diff(logs, 2) == pytest.approx(-0.04, abs=0.15)
    assert (np.diff(logs) < 0).all()


def test_the_paper_set_has_its_published_and_its_gaussian_thresholds():
    [limits] = Thresholds.packaged("paper").classes
    published = {"r2_hat": 16.47, "d_hat": 0.21, "d_hat_r2_hat": 4.7}
    power, rng = power_of(Template(5, 5), 8), np.random.default_rng(2)
    trials = [asdict(veto_statistics(noisy(power, 8, rng), power)) for _ in range(2000)]
    for name, limit in limits.thresholds.items():
        gaussian = pytest.approx(np.quantile([trial[name] for trial in trials], 0.99), rel=0.08)
        assert limit == published.get(name, gaussian)
