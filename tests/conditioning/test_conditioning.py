from dataclasses import replace

import numpy as np
import pytest
from scipy import fft, signal

from chirpsieve import Template
from chirpsieve.conditioning.prefilter import Prefilter
from chirpsieve.simulation.detector import Simulation
from chirpsieve.simulation.noise import Noise, noise_curve
from chirpsieve.simulation.transients import Glitch, Signal
from chirpsieve.stream.chunk import NS, SampleClock
from chirpsieve.stream.pieces import Samples
from chirpsieve.templates.waveforms import spectrum
from tests.helpers.scanning import white_blocks
from tests.helpers.strain import HEAVY, drain, pipeline, whole


@pytest.mark.parametrize("rate", [512, 880, 1000, 2048, 4096, 16384])
def test_the_prefilter_does_to_a_tone_what_its_response_says(rate):
    prefilter, frequency = Prefilter(SampleClock(rate), 20), 173.0
    times = np.arange(4 * rate) / rate
    rumble = 1e5 * (1 + np.sin(2 * np.pi * 1.3 * times))
    output = prefilter.push(Samples(0, np.cos(2 * np.pi * frequency * times) + rumble))
    when = np.array([prefilter.clock.time_ns(i) for i in range(output.start, output.stop)]) / NS
    expected = prefilter.response(np.array([frequency])) * np.exp(2j * np.pi * frequency * when)
    np.testing.assert_allclose(output.data, expected.real, atol=2e-3)


def test_loud_lines_above_the_band_do_not_alias_into_it():
    tone = 1e4 * np.sin(2 * np.pi * 1948 * np.arange(4 * 16384) / 16384)
    assert np.abs(Prefilter(SampleClock(16384), 20).push(Samples(0, tone)).data).max() < 0.1


def test_whitened_noise_is_flat_and_has_no_lines():
    blocks = list(white_blocks(Simulation(128, noise=Noise(lines=True)).chunks()))
    frequencies, psd = signal.welch(np.concatenate([b.data for b in blocks]), 2048, nperseg=1024)
    inside = psd[(frequencies > 30) & (frequencies < 890)] * 2048 / 2
    assert inside.mean() == pytest.approx(1, abs=0.03)
    assert np.quantile(inside, 0.99) < 1.2
    assert inside.max() < 3  # the lines stood up to 10,000 times above the noise


@pytest.mark.parametrize("template", [HEAVY, Template(5, 5)])
@pytest.mark.parametrize(("duration_s", "runs"), [(32, 16), (512, 1)])
def test_the_mean_of_z_squared_is_two_with_young_and_old_psds(template, duration_s, runs):
    means = []
    for seed in range(runs):
        blocks = list(white_blocks(Simulation(duration_s, noise=Noise(seed=seed)).chunks()))[1:]
        data = np.concatenate([block.data for block in blocks])
        white = spectrum(template, len(blocks), 900)
        white *= blocks[-1].whitener.response(len(data))[: len(white)]
        z = fft.ifft(fft.rfft(data)[: len(white)] * white.conj(), len(data), norm="forward")
        means.append(2 * np.mean(np.abs(z) ** 2) / len(data) / np.sum(np.abs(white) ** 2))
    assert np.mean(means) == pytest.approx(2, rel=0.03)


def sensitivity(psd):
    """The SNR squared of an inspiral, up to a constant."""
    band = psd.frequencies >= 30
    return np.sum(psd.frequencies[band] ** (-7 / 3) / psd.psd[band])


def final_psd(simulation):
    searching = pipeline(stride=1)
    drain(searching, simulation.chunks())
    return searching.spectrum


def test_the_psd_is_right_after_sixteen_seconds():
    psds = [final_psd(Simulation(16, noise=Noise(seed=seed))) for seed in range(8)]
    truth = sensitivity(replace(psds[0], psd=noise_curve("ligo", psds[0].frequencies)))
    assert np.mean([sensitivity(psd) for psd in psds]) == pytest.approx(truth, rel=0.04)


@pytest.mark.parametrize(
    "transient", [Glitch(9, 2000, "burst"), Glitch(9, 300, "scattering"), Signal(9, 200, HEAVY)]
)
def test_transients_do_not_move_a_young_psd(transient):
    quiet, loud = (final_psd(Simulation(24, added)) for added in ([], [transient]))
    assert sensitivity(loud) == pytest.approx(sensitivity(quiet), rel=0.04)


def test_whitening_needs_no_future():
    chunk = whole(Simulation(32))
    changed = replace(chunk, data=np.where(np.arange(32 * 2048) < 30.5 * 2048, chunk.data, 1e-20))
    one, other = (
        np.concatenate([b.data for b in white_blocks([c])][:28]) for c in (chunk, changed)
    )
    np.testing.assert_allclose(one[:-1024], other[:-1024], atol=1e-9)
    assert not np.allclose(one[-1024:], other[-1024:])
