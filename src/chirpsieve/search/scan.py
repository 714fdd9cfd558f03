"""Nominate the templates and times that the exact filter might put above threshold."""

from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np

from chirpsieve.arrays import FloatArray, IntArray, SingleArray
from chirpsieve.conditioning.whitening import Whitener
from chirpsieve.search.history import History
from chirpsieve.search.kernel import StrideData, peak_power
from chirpsieve.search.spectra import BlockSpectra, Correction
from chirpsieve.templates.prepared import PreparedBank
from chirpsieve.templates.tiles import LOOK_AHEAD_S, PROFILE_EDGES_HZ

CELL_S = 1 / 16  # a template is nominated at most once in each
MIN_COVERAGE = 0.25  # of a template's power; with less on valid data, it is not searched

_COARSE_RATE = 512
_FINE_RATE = 2048
_SHARD = 1000  # templates in one task
_FINE_PER_SHARD = 192  # in a storm, the loudest that get the fine pass
_NOISE_SIGMAS = 2.0
_LEAKAGE_S = 0.003  # divided by the stride: the error in a norm that slicing causes


@dataclass(frozen=True)
class Candidate:
    """A peak of the scan. `prominence` is low where a glitch keeps the template ringing."""

    row: int
    index: int
    snr: float
    prominence: float


class Scan:
    """Filters the whole bank at a coarse rate, and what survives that at a fine one."""

    def __init__(
        self,
        bank: PreparedBank,
        rate: int,
        snr_threshold: float,
        threads: int,
        counters: Counter[str],
    ) -> None:
        self._bank = bank
        self._rate = rate
        self._stride = round(bank.stride_s * rate)
        self._look_ahead = round(LOOK_AHEAD_S * rate)
        self._snr_threshold = snr_threshold
        self._counters = counters
        self._f_low = min(template.f_low for template in bank.templates)
        self._spectra = BlockSpectra(rate, bank.stride_s, float(bank.durations_s.max()))
        count = len(bank.templates)
        self._shards = np.array_split(np.arange(count), -(-count // _SHARD))
        self._map = ThreadPoolExecutor(threads).map if threads > 1 and count > _SHARD else map
        self._whitener: Whitener | None = None

    def update(self, history: History, whitener: Whitener, changed: int) -> None:
        """Take in the data from index `changed` on, and follow the PSD."""
        if whitener is not self._whitener:
            self._whitener = whitener
            self._correction = Correction(whitener, self._f_low)
            self._noise = self._correction.bin_gains(self._bank.stride_s)
            self._calibrate(self._correction.profile_gains())
        self._spectra.update(history, self._correction, changed)

    def nominate(
        self, start: int, stop: int, foresee: Callable[[list[Candidate]], None] | None = None
    ) -> list[Candidate]:
        """Return the candidates that coalesce from index `start` to `stop`.

        `foresee` is shown each shard's candidates in the thread that found them.
        """
        found = []
        first, last = ((i + self._look_ahead) // self._stride for i in (start, stop - 1))
        for stride_index in range(first, last + 1):
            data = self._spectra.at(stride_index, self._noise)
            origin = stride_index * self._stride - self._look_ahead
            task = partial(self._scan_shard, data, origin, range(start, stop), foresee)
            for candidates, skipped in self._map(task, self._shards):
                found += candidates
                if skipped:
                    self._counters["templates_skipped_in_storms"] += skipped
        return found

    def _calibrate(self, gains: FloatArray) -> None:
        """Lower each template's thresholds by what it can lose under the current PSD."""
        centres = (PROFILE_EDGES_HZ[1:] + PROFILE_EDGES_HZ[:-1]) / 2
        turns = np.exp(1j * np.pi * centres / np.array([[_COARSE_RATE], [_FINE_RATE]]))
        weights = (np.vstack([np.ones_like(centres), turns.real, turns.imag]) * gains).T
        profiles = self._bank.tiles.profiles
        sums = profiles.reshape(-1, len(gains)) @ weights.astype(np.float32)
        kept, dropped = sums[0::2], sums[1::2, 0]
        energy = np.maximum(kept[:, 0], 1e-30)
        self._least_variance = MIN_COVERAGE * energy

        # Dropped tiles take away some signal, and some noise that may have helped it.
        overlap = np.sqrt(energy / (energy + dropped))
        level = _lowered(self._snr_threshold, overlap) * (1 - _LEAKAGE_S / self._bank.stride_s)
        # A peak can lie half a sample from the nearest output; noise there is mostly shared.
        between = np.minimum(np.hypot(kept[:, 1:3], kept[:, 3:5]) / energy[:, None], 1)
        self._coarse_limit = _lowered(level, between[:, 0], _NOISE_SIGMAS / 2) ** 2
        self._fine_limit = (level * between[:, 1]) ** 2

    def _snr_squared(self, rows: IntArray, data: StrideData, rate: int, cells: int) -> SingleArray:
        peaks, variances = peak_power(self._bank, rows, data, rate, cells)
        return np.asarray(peaks / np.maximum(variances, self._least_variance[rows])[:, None])

    def _scan_shard(
        self,
        data: StrideData,
        origin: int,
        wanted: range,
        foresee: Callable[[list[Candidate]], None] | None,
        rows: IntArray,
    ) -> tuple[list[Candidate], int]:
        coarse = self._snr_squared(rows, data, _COARSE_RATE, 1)[:, 0]
        passed = np.flatnonzero(coarse >= self._coarse_limit[rows])
        if not len(passed):
            return [], 0
        rows = rows[passed[np.argsort(-coarse[passed], kind="stable")[:_FINE_PER_SHARD]]]

        steps = round(self._bank.stride_s * _COARSE_RATE)
        fine = self._snr_squared(rows, data, _FINE_RATE, steps)
        step = self._rate // _COARSE_RATE
        indices = origin + np.arange(steps) * step + step // 2
        fine[:, (indices < wanted.start) | (indices >= wanted.stop)] = 0
        cells = fine.reshape(len(rows), -1, round(CELL_S * _COARSE_RATE))
        peaks = cells.max(axis=2)
        chosen = peaks >= self._fine_limit[rows, None]
        if not chosen.any():
            return [], len(passed) - len(rows)
        chosen[:, 1:] &= peaks[:, 1:] > peaks[:, :-1]
        chosen[:, :-1] &= peaks[:, :-1] >= peaks[:, 1:]
        where = np.take_along_axis(
            indices.reshape(1, *cells.shape[1:]), cells.argmax(axis=2)[..., None], axis=2
        )
        ringing = np.maximum(np.median(peaks, axis=1), 9)  # Gaussian noise stays below this
        candidates = [
            Candidate(
                int(rows[i]),
                int(where[i, cell, 0]),
                float(np.sqrt(peaks[i, cell])),
                float(np.sqrt(peaks[i, cell] / ringing[i])),
            )
            for i, cell in np.argwhere(chosen)
        ]
        if foresee is not None:
            foresee(candidates)
        return candidates, len(passed) - len(rows)


def _lowered(
    snr: float | SingleArray, overlap: SingleArray, sigmas: float = _NOISE_SIGMAS
) -> SingleArray:
    """Return the least that a filter reads when another, with this overlap, reads `snr`."""
    return np.asarray(np.maximum(snr * overlap - sigmas * np.sqrt(1 - overlap**2), 0))
