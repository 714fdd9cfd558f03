"""Nominate the templates and times that the exact filter might put above threshold."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import count

import numpy as np

from chirpsieve.conditioning.history import History
from chirpsieve.conditioning.whitening import Whitener
from chirpsieve.scan.kernel import BankData, StrideData, peak_power, power_series
from chirpsieve.scan.nominees import CELL_S, NO_NOMINEES, Nominee, Nominees
from chirpsieve.scan.simd import WIDTH
from chirpsieve.scan.spectra import BlockSpectra, Correction
from chirpsieve.scan.transform import plan
from chirpsieve.support.arrays import FloatArray, IntArray, SingleArray, rank_in_groups
from chirpsieve.support.threads import ThreadPool
from chirpsieve.templates.prepared import PreparedBank, prepare
from chirpsieve.templates.tiles import LOOK_AHEAD_S, PROFILE_EDGES_HZ
from chirpsieve.templates.waveforms import Template

MIN_COVERAGE = 0.25  # of a template's power; with less on valid data, it is not searched

_COARSE_RATE = 512
_FINE_RATE = WIDTH * _COARSE_RATE
_GROUP = 1000  # neighbouring rows of the bank
_MOST_PER_GROUP = 192  # in a trigger burst, only the loudest are nominated
_NOISE_SIGMAS = 2.0
_LEAKAGE_S = 0.003  # divided by the stride: the error in a norm that slicing causes
_EARLY_BATCHES = 12  # that each thread hands over in one stride


@dataclass(frozen=True, eq=False)
class Probe:
    """One template in one stride."""

    peak: Nominee  # however low it is
    power: SingleArray  # the SNR squared, at 512 Hz
    watched: bool  # whether a higher peak would have been nominated
    uncovered: bool  # whether too little of the template lay on data for it to be searched


class Scanner:
    """Filters the whole bank at a coarse rate, and what survives that at a fine one."""

    def __init__(
        self,
        bank: PreparedBank,
        rate: int,
        snr_threshold: float,
        pool: ThreadPool,
        counters: Counter[str],
    ) -> None:
        self._bank = bank
        self._rate = rate
        self._stride = round(bank.stride_s * rate)
        self._look_ahead = round(LOOK_AHEAD_S * rate)
        self._snr_threshold = snr_threshold
        self._pool = pool
        self._counters = counters
        self._f_low = min(template.f_low for template in bank.templates)
        self._spectra = BlockSpectra(rate, bank.stride_s, float(bank.durations_s.max()))
        self._fft = plan(round(2 * bank.stride_s * _COARSE_RATE))
        self._whitener: Whitener | None = None
        self._coverage: SingleArray | None = None  # what the variances were computed for

    def update(self, history: History, whitener: Whitener, changed: int) -> None:
        """Take in the data from index `changed` on, and follow the PSD."""
        if whitener is not self._whitener:
            self._whitener = whitener
            self._correction = Correction(whitener, self._f_low)
            self._noise = self._correction.bin_gains(self._bank.stride_s)
            self._calibrate(self._correction.profile_gains())
        self._spectra.update(history, self._correction, changed)

    def nominate(
        self, start: int, stop: int, early: Callable[[Nominees], None] | None = None
    ) -> Nominees:
        """Return the nominees that coalesce from index `start` to `stop`.

        `early` gets some of them before the scan ends, in the thread that found them.
        """
        found = []
        first, last = ((i + self._look_ahead) // self._stride for i in (start, stop - 1))
        for stride_index in range(first, last + 1):
            data = self._spectra.at(stride_index, self._noise)
            origin = stride_index * self._stride - self._look_ahead
            locate = partial(self._locate, data, origin, range(start, stop))
            found.append(locate(self._passing_rows(data, locate, early)))
            self._last_stride = data, origin
        return Nominees.joined(found)

    def probe(self, row: int) -> Probe:
        """Return all that the scan saw of one template in the last stride."""
        data, origin = self._last_stride
        step, tiles = self._rate // _COARSE_RATE, self._tiles
        series = np.empty((1, self._stride // step), np.float32)
        power_series(tiles, data, self._fft, np.array([row]), np.zeros(1, np.int64), series)
        best = int(series.argmax())
        snr = float(np.sqrt(series[0, best]))
        # The first pass samples coarsely, and may miss the top of the peak by this much.
        watched = (
            self._peaks[row] > snr**2 / 4 and tiles.coarse_limits[row] <= self._snr_threshold**2
        )
        return Probe(
            Nominee(row, origin + best * step + step // 2, snr, 0),
            series[0],
            bool(watched and tiles.fine_limits[row] <= self._snr_threshold**2),
            bool(tiles.variances[row] <= tiles.least_variances[row]),
        )

    def _calibrate(self, gains: FloatArray) -> None:
        """Lower each template's thresholds by what it can lose under the current PSD."""
        centres = (PROFILE_EDGES_HZ[1:] + PROFILE_EDGES_HZ[:-1]) / 2
        turns = np.exp(1j * np.pi * centres / np.array([[_COARSE_RATE], [_FINE_RATE]]))
        weights = (np.vstack([np.ones_like(centres), turns.real, turns.imag]) * gains).T
        tiles = self._bank.tiles
        sums = tiles.profiles.reshape(-1, len(gains)) @ weights.astype(np.float32)
        kept, dropped = sums[0::2], sums[1::2, 0]
        energy = np.maximum(kept[:, 0], 1e-30)

        # Dropped tiles take away some signal, and some noise that may have helped it.
        overlap = np.sqrt(energy / (energy + dropped))
        level = _lowered(self._snr_threshold, overlap) * (1 - _LEAKAGE_S / self._bank.stride_s)
        # A peak can lie half a sample from the nearest output; noise there is mostly shared.
        between = np.minimum(np.hypot(kept[:, 1:3], kept[:, 3:5]) / energy[:, None], 1)
        self._tiles = BankData(
            self._bank.offsets,
            tiles.places,
            tiles.amplitudes,
            tiles.coefficients,
            variances=np.empty_like(energy),
            least_variances=MIN_COVERAGE * energy,
            coarse_limits=_lowered(level, between[:, 0], _NOISE_SIGMAS / 2) ** 2,
            fine_limits=(level * between[:, 1]) ** 2,
        )
        self._coverage = None

    def _passing_rows(
        self,
        data: StrideData,
        locate: Callable[[IntArray], Nominees],
        early: Callable[[Nominees], None] | None,
    ) -> IntArray:
        """Return the rows that pass somewhere in a stride."""
        renormalise = self._coverage is None or not np.array_equal(self._coverage, data.coverage)
        self._coverage, limits = data.coverage, self._tiles.fine_limits
        peaks, claimed = np.empty_like(limits), np.zeros(1, np.int64)

        def work() -> None:
            for pauses in count():
                pause = early is not None and pauses < _EARLY_BATCHES
                first = peak_power(self._tiles, data, self._fft, renormalise, pause, claimed, peaks)
                if early is None or first < 0:
                    return
                batch = slice(first, first + WIDTH)
                early(locate(first + np.flatnonzero(peaks[batch] >= limits[batch])))

        self._pool.run_on_all(work)
        self._peaks = peaks
        passed = np.flatnonzero(peaks >= limits)
        if len(passed) <= _MOST_PER_GROUP:
            return passed
        groups = passed * -(-len(peaks) // _GROUP) // len(peaks)
        kept = passed[rank_in_groups(groups, -peaks[passed]) < _MOST_PER_GROUP]
        if skipped := len(passed) - len(kept):
            self._counters["templates_skipped_in_storms"] += skipped
        return kept

    def _locate(self, data: StrideData, origin: int, wanted: range, rows: IntArray) -> Nominees:
        """Return the peaks of some templates, at most one in each cell."""
        if not len(rows):
            return NO_NOMINEES
        step = self._rate // _COARSE_RATE
        indices = np.arange(origin, origin + self._stride, step) + step // 2
        series, claimed = np.empty((len(rows), len(indices)), np.float32), np.zeros(1, np.int64)
        work = partial(power_series, self._tiles, data, self._fft, rows, claimed, series)
        if len(rows) > WIDTH:
            self._pool.run_on_all(work)
        else:  # too little to wake a worker for, and this thread may be one
            work()
        series[:, (indices < wanted.start) | (indices >= wanted.stop)] = 0
        per_cell = round(CELL_S * _COARSE_RATE)
        cells = series.reshape(len(rows), -1, per_cell)
        peaks = cells.max(axis=2)
        chosen = peaks >= self._tiles.fine_limits[rows, None]
        chosen[:, 1:] &= peaks[:, 1:] > peaks[:, :-1]
        chosen[:, :-1] &= peaks[:, :-1] >= peaks[:, 1:]
        which, cell = np.nonzero(chosen)
        ringing = np.maximum(np.median(peaks, axis=1), 9)  # Gaussian noise stays below this
        return Nominees(
            rows[which],
            indices[cell * per_cell + cells[which, cell].argmax(axis=1)],
            np.sqrt(peaks[which, cell]),
            np.sqrt(peaks[which, cell] / ringing[which]),
        )


def compile_scan() -> None:
    """Compile the kernels now, which takes a while once after installing, by scanning nothing."""
    tiles = prepare([Template(30, 30)], 1.0).tiles
    no_rows, ones = np.zeros(0, np.int64), np.ones((4, 0), np.float32)
    bank = BankData(no_rows, tiles.places, tiles.amplitudes, tiles.coefficients, *ones)
    data = StrideData(ones[0], 1, ones[0], ones[0])
    peak_power(bank, data, plan(_COARSE_RATE), False, False, np.zeros(1, np.int64), ones[0])
    power_series(bank, data, plan(_COARSE_RATE), no_rows, np.zeros(1, np.int64), ones)


def _lowered(
    snr: float | SingleArray, overlap: SingleArray, sigmas: float = _NOISE_SIGMAS
) -> SingleArray:
    """Return the least that a filter reads when another, with this overlap, reads `snr`."""
    return np.asarray(np.maximum(snr * overlap - sigmas * np.sqrt(1 - overlap**2), 0))
