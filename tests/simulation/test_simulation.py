import numpy as np
import pytest
from scipy import fft, signal

from chirpsieve.conditioning.psd import NoiseSpectrum
from chirpsieve.simulation.noise import CURVES, Noise
from chirpsieve.simulation.transients import GLITCHES, Glitch, Signal, render
from tests.helpers.strain import HEAVY


@pytest.mark.parametrize("curve", CURVES)
def test_noise_has_its_curve(curve):
    noise = Noise(curve)
    frequencies, psd = signal.welch(noise.samples(0, 256 * 2048), 2048, nperseg=8192)
    band = (frequencies > 50) & (frequencies < 900)
    assert np.median(psd[band] / noise.psd[band]) == pytest.approx(1, abs=0.02)


def test_noise_is_the_same_however_it_is_asked_for():
    noise = Noise(drift=0.3, lines=True, seed=4)
    parts = np.concatenate([noise.samples(0, 33_333), noise.samples(33_333, 70_000)])
    np.testing.assert_allclose(parts, noise.samples(0, 70_000), atol=1e-32)


@pytest.mark.parametrize(
    "transient", [Signal(9.3, 20, HEAVY), *(Glitch(9.3, 20, k) for k in GLITCHES)]
)
def test_transients_have_their_snr_at_their_time(transient):
    noise = Noise()
    strain = render(transient, 2048, NoiseSpectrum(noise.frequencies, noise.psd))
    psd = np.interp(fft.rfftfreq(len(strain.data), 1 / 2048), noise.frequencies, noise.psd)
    white = fft.irfft(fft.rfft(strain.data) / np.sqrt(psd * 2048 / 2))
    assert np.linalg.norm(white) == pytest.approx(20, rel=0.01)
    assert (strain.start + np.argmax(np.abs(white))) / 2048 == pytest.approx(9.3, abs=0.4)


def test_a_bent_signal_has_the_match_that_it_asks_for():
    noise = Noise()
    spectrum = NoiseSpectrum(noise.frequencies, noise.psd)
    plain, bent = (
        fft.rfft(render(Signal(9, 1, HEAVY, 1, m), 2048, spectrum).data) for m in (1, 0.9)
    )
    psd = np.interp(np.linspace(0, 1024, len(plain)), noise.frequencies, noise.psd)
    overlaps = np.abs(fft.ifft(plain * bent.conj() / psd, 2**17, norm="forward"))
    assert overlaps.max() / np.sum(np.abs(plain) ** 2 / psd) == pytest.approx(0.9, abs=0.02)
