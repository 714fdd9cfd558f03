"""Read one template's complex SNR at any times in a detector's stored data."""

import math
from dataclasses import asdict, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from chirpsieve.conditioning.history import History
from chirpsieve.constants import FollowUp, Scan
from chirpsieve.network.evidence import SNR_RATE, SnrSeries
from chirpsieve.network.loudness import REACH, Power
from chirpsieve.network.store import CELL_NS, CELL_RATE, Store
from chirpsieve.records.candidates import HORIZON_SNR, SingleTrigger
from chirpsieve.search.matched_filter import whitened, window_s
from chirpsieve.stream.chunk import NS
from chirpsieve.stream.pieces import Samples
from chirpsieve.support import fft
from chirpsieve.support.arrays import FloatArray, IntArray, SingleArray
from chirpsieve.templates.prepared import PreparedBank
from chirpsieve.templates.tiles import TAIL_S

SLIDE_RATE = 1024  # of the complex SNR; the band ends below this
SLIDE_SAMPLES = SLIDE_RATE // FollowUp.SLIDES_PER_S
SNIPPET = 2 * SLIDE_SAMPLES  # the samples around a slide, from which its neighbours' SNRs follow
FINE_HZ = np.arange(2 * SNIPPET) * (SLIDE_RATE / (2 * SNIPPET))

_LEAST_BLOCK_S = 8  # the data are filtered in blocks, which overlap by a template's length
_EVIDENCE_REACH = 120  # samples on each side, which is more than light takes across the Earth


class Slid(NamedTuple):
    """A template's SNR in some slides. Multiplied by their `scales`, noise has the usual variance.

    The coverage is below one where part of the template lies on a gap or a gate. Where too little
    is covered, it is zero, and so is the scale.
    """

    series: NDArray[np.complex64]  # at `SLIDE_RATE`
    centres: IntArray  # (slides,): in `series`
    scales: SingleArray  # (slides,)
    coverage: FloatArray  # (slides,)
    gps_ns: int  # of the unshifted centre

    def around(self, reach: int, slides: IntArray | slice = slice(None)) -> NDArray[np.complex64]:
        """Return the SNRs from `reach` samples before each centre, until as many after it."""
        windows = np.lib.stride_tricks.sliding_window_view(self.series, 2 * reach)
        return np.asarray(windows[self.centres[slides] - reach] * self.scales[slides, None])


class Follower:
    """A template, whitened for one detector as it is now.

    `sigma` is the template's SNR at 1 Mpc. `power` is the share of it at each of the `FINE_HZ`,
    whose mean is `mean_hz`.

    For a warning, the template ends so many cells `early`, and its time is earlier by as much.
    """

    def __init__(self, bank: PreparedBank, row: int, store: Store, early: int = 0) -> None:
        self._bank, self._row, self._store, self._early = bank, row, store, early
        self._rate = rate = store.clock.rate
        self._clock = replace(store.clock, rate=SLIDE_RATE)
        template = bank.templates[row]
        white, span_s = whitened(template, store.stride.data.latest)
        length, self._tail = window_s(template.duration_s) * rate, round(TAIL_S * rate)
        taps = np.roll(fft.irfft(white, span_s * rate), length - self._tail)[:length]
        if early:
            taps = np.r_[np.zeros(early * rate // CELL_RATE), taps][:length]
            white = fft.rfft(taps, span_s * rate)[: len(white)]
        self.sigma = float(np.linalg.norm(taps))
        self._taps = (taps / self.sigma).astype(np.float32)
        self._overlap_s = 1 << (length // rate - 1).bit_length()
        power, frequencies = np.abs(white) ** 2, np.arange(len(white)) / span_s
        power /= power.sum()
        bins = np.rint(frequencies / FINE_HZ[1]).astype(int)
        self.power = np.bincount(bins, power, len(FINE_HZ)).astype(np.float32)
        self.mean_hz = float(frequencies @ power)
        self._band_hz = float(1 / (power @ power) / span_s)  # its effective width

    def slid(self, gps_ns: int, steps: IntArray) -> Slid:
        """Return the SNR at some steps from a time, allowing for how loud the noise is there."""
        centre, first = self._clock.index(gps_ns), int(steps.min()) + REACH[0]
        count = int(steps.max()) + REACH[1] - first + 1
        start, rows = centre + first * SLIDE_SAMPLES - SLIDE_SAMPLES // 2, steps - first
        series = self._read(start, count * SLIDE_SAMPLES)
        cell, per_step = self._cell(start), CELL_RATE // FollowUp.SLIDES_PER_S
        coverage = self._coverage(cell, count * per_step)[per_step // 2 :: per_step]
        power, valid = (
            cells.data(cell, cell + count * per_step).reshape(count, -1)
            @ np.ones(per_step)
            / per_step
            for cells in (self._store.power, self._store.valid)
        )
        f_high = self._store.stride.data.latest.whitener.f_high
        powers = (
            Power.of_snrs(series.reshape(count, -1), coverage, self._band_hz),
            Power.of_data(power, valid, f_high - self._bank.templates[self._row].f_low),
        )
        variance = np.maximum(*(power.variance(rows) for power in powers))
        variance *= np.maximum(coverage[rows], Scan.MIN_COVERAGE)
        usable = coverage[rows] >= Scan.MIN_COVERAGE
        scales = (usable / np.sqrt(variance)).astype(np.float32)
        centres = rows * SLIDE_SAMPLES + SLIDE_SAMPLES // 2
        return Slid(series, centres, scales, coverage[rows] * usable, self._clock.time_ns(centre))

    def horizon_mpc(self, gps_ns: int) -> float:
        return self.sigma * self._heard(gps_ns) / HORIZON_SNR

    def cleaned_share(self, gps_ns: int) -> float:
        """Return the share of the template's power that lies where a glitch was subtracted."""
        return float(
            self._coverage(self._cell(self._clock.index(gps_ns)), 1, self._store.cleaned)[0]
        )

    def through(self, gps_ns: int, z: complex) -> tuple[NDArray[np.complex64], int]:
        """Return a `SNIPPET` that has the SNR `z` at a time, and the time of its centre.

        An event's data may have been gated since. What they lack is made up with the template.
        """
        centre = self._clock.index(gps_ns)
        snippet = self._read(centre - SNIPPET // 2, SNIPPET) / self._heard(gps_ns)
        time_s = (gps_ns - self._clock.time_ns(centre - SNIPPET // 2)) / NS
        turns = np.exp(2j * np.pi * FINE_HZ * time_s)
        lack = z - fft.fft(snippet, norm="forward") @ turns[::2]
        own = fft.ifft(self.power / turns, norm="forward")[:SNIPPET]
        return (snippet + lack * own).astype(np.complex64), self._clock.time_ns(centre)

    def series(self, gps_ns: int) -> SnrSeries:
        """Return the SNR around a time, for a sky map."""
        clock = replace(self._clock, rate=SNR_RATE)
        centre = clock.index(gps_ns)
        snr = self._read(centre - _EVIDENCE_REACH, 2 * _EVIDENCE_REACH + 1, SNR_RATE)
        latest = self._store.stride.data.latest
        return SnrSeries(
            clock.time_ns(centre - _EVIDENCE_REACH),
            snr / self._heard(gps_ns),
            latest.whitener.spectrum,
            latest.scale**-2,
        )

    def trigger(self, gps_ns: int) -> SingleTrigger | None:
        """Return the exact filter's peak near a time, with its vetoes, however quiet it is."""
        if (found := self._store.trigger(self._bank, self._row, gps_ns, self._early)) is None:
            return None
        measured = found.measurement
        peak_ns = self._store.clock.time_ns(measured.index, measured.fraction)
        return SingleTrigger(
            gps_ns=peak_ns - self._early * CELL_NS,
            snr=measured.snr,
            phase=measured.phase,
            stats=asdict(found.stats) | asdict(found.glitch),
            verdict="accepted" if found.accepted else "vetoed",
            vetoed_by=list(found.judgement.vetoed_by),
            eff_distance_mpc=measured.snr_at_1_mpc / measured.snr,
            cleaned=measured.cleaned,
        )

    def fit(self, gps_ns: int) -> Samples | None:
        """Return the template as it best fits the white data near a time."""
        if (found := self._store.trigger(self._bank, self._row, gps_ns)) is None:
            return None
        waveform = found.measurement.waveform
        return Samples(waveform.start, found.snr * waveform.data)

    @cached_property
    def _filter(self) -> NDArray[np.complex64]:
        """What correlates a block with the taps. It has no negative frequencies."""
        size = (self._overlap_s + max(self._overlap_s, _LEAST_BLOCK_S)) * self._rate
        taps = np.pad(self._taps, (self._overlap_s * self._rate - len(self._taps), 0))
        return np.asarray(fft.rfft(taps * (2 / size), size).conj())

    def _read(self, start: int, count: int, rate: int = SLIDE_RATE) -> NDArray[np.complex64]:
        """Return the SNR of `count` coalescences from `start`, which are counted at `rate`."""
        hop_s = max(self._overlap_s, _LEAST_BLOCK_S)
        hop, size = hop_s * rate, (hop_s + self._overlap_s) * rate
        numbers = range(start // hop, (start + count - 1) // hop + 1)
        products = np.zeros((len(numbers), size), np.complex64)
        kept = min(size, len(self._filter))
        for row, number in zip(products, numbers, strict=True):
            first = (number * hop_s - self._overlap_s) * self._rate + self._tail
            block = range(first, first + (hop_s + self._overlap_s) * self._rate)
            np.multiply(self._store.spectrum(block)[:kept], self._filter[:kept], out=row[:kept])
        series = fft.ifft(products, norm="forward", overwrite_x=True)[:, :hop]
        return np.asarray(series.ravel()[start % hop :][:count])

    def _heard(self, gps_ns: int) -> float:
        """Return the share of a signal's SNR that gaps and gates leave."""
        [coverage] = self._coverage(self._cell(self._clock.index(gps_ns)), 1)
        return math.sqrt(max(coverage, Scan.MIN_COVERAGE))

    @staticmethod
    def _cell(sample: int) -> int:
        return (2 * sample * CELL_RATE + SLIDE_RATE) // (2 * SLIDE_RATE)

    def _coverage(self, cell: int, count: int, shares: History | None = None) -> FloatArray:
        """Return the share of the template's power on valid data, or else on those of `shares`."""
        size = self._rate // CELL_RATE
        power = (self._taps**2).reshape(-1, size).sum(axis=1, dtype=float)
        stop = cell + self._tail // size
        data = (shares or self._store.valid).data(stop - len(power), stop + count - 1)
        return np.asarray(np.clip(signal.correlate(data, power, "valid"), 0, 1))
