from dataclasses import astuple, replace

import numpy as np
import pytest
from scipy import fft

from chirpsieve import Template
from chirpsieve.scan.kernel import BankData, StrideData, peak_power, power_series
from chirpsieve.scan.nominees import Nominee, Nominees
from chirpsieve.scan.transform import PAIR, plan
from chirpsieve.search import budget
from chirpsieve.simulation.detector import Simulation
from chirpsieve.simulation.transients import Signal
from chirpsieve.templates.prepared import prepare
from chirpsieve.templates.tiles import band_count
from tests.helpers.scanning import scan_against_exact
from tests.helpers.strain import whole

BANK = [Template(m, m / 1.3, 0.3, 0, f_low=25 + m % 7) for m in np.geomspace(3, 70, 11)]


class Stride:
    """Random data for the kernels, and what NumPy makes of them."""

    def __init__(self, stride_s):
        bank, rng = prepare(BANK, stride_s), np.random.default_rng(0)
        bands, lags = band_count(stride_s), int(bank.tiles.places[:, 1].max()) + 1
        spectra = rng.standard_normal((bands, lags, PAIR), np.float32)
        noise, coverage = rng.random(8 * bands, np.float32), rng.random(lags, np.float32)
        size = round(1024 * stride_s)
        self.bank, self.fft = bank, plan(size)
        self.data = StrideData(spectra.ravel(), lags, noise, coverage)
        snr_squared = []
        for own in map(slice, bank.offsets, bank.offsets[1:]):
            band, lag = bank.tiles.places[own].astype(int).T
            h = bank.tiles.coefficients[own] * bank.tiles.amplitudes[own, None].astype(float)
            h, x = (a[:, :8] + 1j * a[:, 8:] for a in (h, spectra[band, lag]))
            bins, total = 8 * band[:, None] + np.arange(8), np.zeros(8 * size, complex)
            np.add.at(total, bins, h * x)
            variance = np.sum(np.abs(h) ** 2 * noise[bins] * coverage[lag, None])
            snr_squared.append(np.abs(fft.ifft(total, norm="forward")[4 * size :]) ** 2 / variance)
        self.fine = np.array(snr_squared)
        self.coarse = self.fine[:, ::8]

    def tiles(self, coarse_limits, fine_limits):
        tiles, zeros = self.bank.tiles, np.zeros((2, len(BANK)))
        by_row = np.float32([*zeros, zeros[0] + coarse_limits, zeros[0] + fine_limits])
        return BankData(
            self.bank.offsets, tiles.places, tiles.amplitudes, tiles.coefficients, *by_row
        )


def counter():
    return np.zeros(1, np.int64)


@pytest.mark.parametrize("stride_s", [0.0625, 0.125, 0.5, 1, 4])
def test_the_kernels_equal_numpy(stride_s):
    stride, peaks = Stride(stride_s), np.zeros(len(BANK), np.float32)
    closer = np.arange(len(BANK)) % 3 == 0
    tiles = stride.tiles(np.where(closer, 0, 1e9), 1e9)
    expected = np.where(closer, stride.fine.max(axis=1), stride.coarse.max(axis=1))
    for renormalise in (True, False):
        assert peak_power(tiles, stride.data, stride.fft, renormalise, True, counter(), peaks) == -1
        np.testing.assert_allclose(peaks, expected, rtol=1e-4)

    rows, series = np.array([9, 2, 4]), np.zeros_like(stride.coarse[:3], np.float32)
    power_series(tiles, stride.data, stride.fft, rows, counter(), series)
    np.testing.assert_allclose(series, stride.fine[rows].reshape(3, -1, 8).max(axis=2), atol=1e-3)


def test_the_kernel_pauses_where_a_template_passes_and_then_goes_on():
    stride, peaks, claimed = Stride(1), np.zeros(len(BANK), np.float32), counter()
    tiles = stride.tiles(1e9, np.where(np.arange(len(BANK)) == 5, 0, 1e9))
    assert peak_power(tiles, stride.data, stride.fft, True, True, claimed, peaks) == 0
    assert np.count_nonzero(peaks) == 8
    assert peak_power(tiles, stride.data, stride.fft, True, True, claimed, peaks) == -1
    np.testing.assert_allclose(peaks, stride.coarse.max(axis=1), rtol=1e-4)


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


def test_a_trigger_burst_cannot_push_a_signal_down_the_queue():
    durations_s = np.array([0.5] * 500 + [60.0] * 501)
    burst = [Nominee(row, 128 * (row % 16), 20 + row / 100, 1.0) for row in range(1000)]
    signal = Nominee(1000, 128 * 5, 8, 2.7)
    columns = zip(*map(astuple, [*burst, signal]), strict=True)
    queue = budget.shortlist(Nominees(*map(np.array, columns)), durations_s, 128)
    spent = sum(budget.cost(durations_s[c.row]) for c in queue[: queue.index(signal)])
    assert spent < budget.allowance(1) / 4
