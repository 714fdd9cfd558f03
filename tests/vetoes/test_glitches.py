import numpy as np
import pytest
from scipy import fft

from chirpsieve import GlitchStatistics, Samples, ThresholdClass, Thresholds, veto_statistics
from chirpsieve.vetoes.glitches import xi2
from chirpsieve.vetoes.rival import best_rival

RATE = 1024
HERTZ = np.arange(RATE // 2 + 1)
# A causal filter that passes little below 30 Hz, as a whitener does.
RESPONSE = (1j * HERTZ / (30 + 1j * HERTZ)) ** 6 * (HERTZ >= 20) * 1e22


def glitch(f0, gbw, time_s=0.5, phase=1.0):
    exponent = -gbw * np.log(np.maximum(HERTZ, 1) / f0) ** 2 / 2
    white = fft.irfft(RESPONSE * np.exp(exponent + 1j * (phase - 2 * np.pi * HERTZ * time_s)))
    return white / np.linalg.norm(white)


def rival_of(data, template):
    return best_rival(Samples(0, data), template / (template @ data), RESPONSE, 512)


@pytest.mark.parametrize("seed", range(30))
def test_a_loud_glitch_anywhere_in_the_family_is_fitted_closely(seed):
    rng = np.random.default_rng(seed)
    gbw = np.exp(rng.uniform(np.log(0.25), np.log(200)))
    f0 = np.exp(rng.uniform(np.log(11 if gbw < 8 else 35), np.log(350)))
    shape = glitch(f0, gbw, rng.uniform(0.42, 0.58), rng.uniform(0, 7))
    rival = rival_of(500 * shape + rng.standard_normal(RATE), shape)
    assert rival.snr == pytest.approx(500, rel=0.01)
    assert rival.waveform.data @ shape > 0.998
    assert np.linalg.norm(rival.waveform.data) == pytest.approx(1)
    assert rival.share == pytest.approx(1, abs=0.01)


def test_a_louder_bystander_does_not_hide_the_glitch_that_caused_a_trigger():
    cause, bystander = glitch(60, 2), glitch(400, 60, 0.58)
    rival = rival_of(15 * cause + 100 * bystander, cause)
    assert (rival.snr, rival.share) == pytest.approx((15, 1), rel=0.1)


def test_xi2_is_the_misfit_of_the_snr_series_to_the_autocorrelation():
    rng, width = np.random.default_rng(0), 4
    power = rng.dirichlet(np.ones(200))
    correlation = 9 * power + np.sqrt(power) * ([1, 1j] @ rng.standard_normal((2, 200)))
    series, expected, window = (1024 * fft.ifft(x, 1024) for x in (correlation, power, [1] * width))
    misfit = np.abs(window * (series - series[0] * expected)) ** 2
    variance = np.abs(window) ** 2 * (2 - 2 * np.abs(expected) ** 2)
    assert xi2(correlation, power, width) == pytest.approx(misfit.sum() / variance.sum())


def test_xi2_has_a_mean_of_one_for_signals():
    rng, power = np.random.default_rng(1), np.hanning(42)[1:-1] / np.hanning(42).sum()
    noise = np.sqrt(power) * ([1, 1j] @ rng.standard_normal((2000, 2, 40)))
    assert np.mean([xi2(20 * power + n, power, 3) for n in noise]) == pytest.approx(1, abs=0.02)


def test_the_glitch_tests_veto_only_where_a_file_enforces_them():
    power = np.full(100, 0.01)
    stats, beaten = veto_statistics(10 * power + 0j, power), GlitchStatistics(20, 2, 9, 0.08)
    assert Thresholds.packaged("paper").classes[0].judge(stats, 10, beaten).accepted
    limits = {"rival_ratio": 1.0, "xi2_hat": 0.01}
    strict = ThresholdClass(bins=20, enforce=("rival_ratio",), thresholds=limits)
    judgement = strict.judge(stats, 10, beaten)
    assert (judgement.exceeded, judgement.vetoed_by) == (tuple(limits), ("rival_ratio",))


@pytest.mark.parametrize("name", ["single", "bank"])
def test_every_packaged_class_enforces_the_rival(name):
    assert all("rival_ratio" in each.enforce for each in Thresholds.packaged(name).classes)
