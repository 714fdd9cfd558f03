from dataclasses import replace

import numpy as np
import pytest
from scipy import fft

from chirpsieve import Template
from chirpsieve.search import triage
from chirpsieve.search.kernel import PAIR, StrideData, peak_power
from chirpsieve.search.scan import Candidate
from chirpsieve.simulation.detector import Simulation
from chirpsieve.simulation.transients import Signal
from chirpsieve.templates.prepared import prepare
from chirpsieve.templates.tiles import band_count
from tests.support.scanning import scan_against_exact
from tests.support.strain import whole

BANK = [Template(m, m / 1.3, 0.3, 0, f_low=25 + m % 7) for m in np.geomspace(3, 70, 11)]


@pytest.mark.parametrize(("stride_s", "rate"), [(1, 512), (1, 2048), (0.125, 512), (0.25, 512)])
def test_the_kernel_equals_numpy(stride_s, rate):
    bank, rng = prepare(BANK, stride_s), np.random.default_rng(0)
    bands, lags = band_count(stride_s), int(bank.tiles.places[:, 1].max()) + 1
    data = StrideData(
        rng.standard_normal((bands, lags + 3, PAIR), np.float32),
        3,
        rng.random(8 * bands, np.float32),
        rng.random(lags, np.float32),
    )
    rows = rng.permutation(len(BANK))
    peaks, variances = peak_power(bank, rows, data, rate, 4)

    size = round(2 * stride_s * rate)
    for row, peak, variance in zip(rows, peaks, variances, strict=True):
        own = slice(*bank.offsets[row : row + 2])
        band, lag = bank.tiles.places[own].astype(int).T
        h = bank.tiles.coefficients[own] * bank.tiles.amplitudes[own, None].astype(float)
        h, x = (a[:, :8] + 1j * a[:, 8:] for a in (h, data.spectra[band, lag + 3]))
        bins, total = 8 * band[:, None] + np.arange(8), np.zeros(size, complex)
        np.add.at(total, bins % size, h * x)
        power = np.abs(fft.ifft(total, norm="forward")[size // 2 :]) ** 2
        np.testing.assert_allclose(peak, power.reshape(4, -1).max(axis=1), rtol=1e-4)
        weights = data.noise[bins] * data.coverage[lag, None]
        assert variance == pytest.approx(np.sum(np.abs(h) ** 2 * weights), rel=1e-4)


def injections(snr, count, first_s):
    rng = np.random.default_rng(0)
    rows = np.arange(count) % len(BANK)
    signals = [
        Signal(first_s + 3 * i + rng.random(), snr, BANK[row], rng.uniform(0, 7))
        for i, row in enumerate(rows)
    ]
    return Simulation(round(signals[-1].time_s) + 4, signals), rows


@pytest.mark.parametrize("stride_s", [1, 0.125])
def test_signals_just_above_threshold_are_nominated(stride_s):
    simulation, rows = injections(6.3, 100, 30)
    pairs = scan_against_exact(simulation, prepare(BANK, stride_s), rows)
    assert len(pairs) > 50
    assert all(scanned for _, scanned in pairs)


def test_the_scan_follows_a_change_of_the_noise_curve():
    simulation, rows = injections(25, 44, 60)
    chunk = whole(simulation)
    frequencies = fft.rfftfreq(len(chunk.data), 1 / 2048)
    louder = 1 + 0.3 * np.exp(-(((frequencies - 70) / 30) ** 4))
    changed = fft.irfft(fft.rfft(chunk.data) * louder)
    chunk = replace(chunk, data=np.concatenate([chunk.data[: 40 * 2048], changed[40 * 2048 :]]))
    steady, drifting = (
        np.array([s / e for e, s in scan_against_exact(simulation, prepare(BANK), rows, chunks)])
        for chunks in (None, [chunk])
    )
    assert len(drifting) == 44
    assert drifting.mean() > 0.99
    assert (drifting / steady).min() > 0.98


def test_a_storm_cannot_push_a_signal_down_the_queue():
    durations_s = np.array([0.5] * 500 + [60.0] * 501)
    storm = [Candidate(row, 128 * (row % 16), 20 + row / 100, 1.0) for row in range(1000)]
    signal = Candidate(1000, 128 * 5, 8, 2.7)
    queue = triage.shortlist([*storm, signal], durations_s, 128)
    spent = sum(triage.cost(durations_s[c.row]) for c in queue[: queue.index(signal)])
    assert spent < triage.budget(1) / 4
