"""Scan one share of a bank for one step."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import Any, NamedTuple, Self

import numpy as np

from chirpsieve.constants import Scan
from chirpsieve.scan.coarse import CELL_SAMPLES, CoarseScan, no_coarse_pass
from chirpsieve.scan.data import Layout
from chirpsieve.scan.inputs import ScanInputs
from chirpsieve.scan.kernel import Scratch, batch_transform, upsampled_power, variance
from chirpsieve.scan.limits import SCAN_RATE, Overlaps
from chirpsieve.scan.nominees import NO_NOMINEES, Nominee, Nominees
from chirpsieve.scan.passes import GROUP, CoarsePass, FinePass, Found, scan, upsampled_pass
from chirpsieve.scan.transform import PAIR
from chirpsieve.support.arrays import IntArray, SingleArray
from chirpsieve.templates.coarse import CELL_S, COARSE_TAIL_S
from chirpsieve.templates.tiles import LOOK_AHEAD_S

_TAIL_CELLS = int(COARSE_TAIL_S / CELL_S)
_PAUSES = 12  # in one step, each thread stops so often to hand over a group's nominees

Meanwhile = Callable[[Nominees], None]


@dataclass(frozen=True, eq=False)
class Probe:
    """One template in one stride."""

    peak: Nominee  # however low it is
    power: SingleArray  # (samples,): the SNR squared, at 512 Hz
    watched: bool  # whether a higher peak would have been nominated
    uncovered: bool  # whether too little of the template lay on data for it to be searched


class Outcome(NamedTuple):
    """What one share finds in one step. The rows are the whole bank's."""

    loud: Nominees
    quiet: Nominees
    sampled: int  # templates that were upsampled,
    skipped: int  # and that were beyond a budget
    deferred: IntArray  # the rows of the latter that only lack upsampling,
    merits: SingleArray  # and their fine peaks


_NOTHING = Outcome(NO_NOMINEES, NO_NOMINEES, 0, 0, NO_NOMINEES.rows, NO_NOMINEES.snrs)


class Steps(NamedTuple):
    """A scan goes a slice at a time, or `by_cell` if it is to be called more often than that."""

    by_cell: bool
    length: int  # in samples
    fine_share: float  # the most of the bank that gets each pass in a step
    upsampled_share: float

    @classmethod
    def of(cls, layout: Layout, stride_s: float) -> Self:
        by_cell, size = layout.is_hierarchical and stride_s < layout.slice_s, layout.templates
        seconds = Scan.LEAST_STRIDE_S if by_cell else 1
        shares = (
            max(seconds * min(max(budget / size, least), most), Scan.SMALL_BANK / size)
            for budget, least, most in (Scan.FINE_BUDGET, Scan.UPSAMPLED_BUDGET)
        )
        return cls(by_cell, round((CELL_S if by_cell else layout.slice_s) * layout.rate), *shares)


class StepScan:
    """Runs the passes. If it is to find `quiet` peaks too, it goes down to the share's SNRs."""

    def __init__(self, inputs: ScanInputs, snr_threshold: float, steps: Steps, quiet: bool) -> None:
        share, layout = inputs.share, inputs.layout
        self._inputs, self._share, self._steps = inputs, share, steps
        self._snr_threshold = snr_threshold
        self._quiet_snrs = share.quiet_snrs if quiet else None
        self._sample = layout.rate // SCAN_RATE
        self._look_ahead = round(LOOK_AHEAD_S * layout.rate)
        self._coarse = CoarseScan(inputs) if layout.is_hierarchical else None
        size = len(share.rows)
        if self._coarse and share.coarse:
            self._families = share.coarse.offsets, share.coarse.members
        else:
            self._families = np.array([0, size]), np.arange(size)
        shape = size, layout.cells_per_slice
        self._peaks, self._samples = np.empty(shape, np.float32), np.empty(shape, np.int16)
        self._no_limits = np.zeros(size, np.float32)
        self._overlaps: Overlaps | None = None

    def step(self, wanted: range, data_end: int | None, meanwhile: Meanwhile | None) -> Outcome:
        """Search some samples of the output, which lie in one slice.

        With a `data_end`, they are so near to that that their templates' tails are missing.
        """
        given, slices = self._coarse_pass(wanted, data_end), self._inputs.data.slices
        if self._overlaps is not self._inputs.overlaps:
            self._set_limits(self._inputs.overlaps)
        index, limits = wanted.start // slices.length, self._limits
        origin = index * slices.length
        start, stop = (  # the first sample whose middle is at or after each end
            -((origin + self._sample // 2 - end) // self._sample)
            for end in (wanted.start, wanted.stop)
        )
        if start == stop:
            return _NOTHING
        fine = FinePass(
            self._share.filters,
            slices.at(index),
            start,
            stop,
            *self._families,
            limits.coarse if self._coarse else self._no_limits,
            limits.fine,
            limits.upsampled,
            self._least_variances,
            self._steps.fine_share,
            self._steps.upsampled_share,
        )
        coarse = given or no_coarse_pass(fine.filters, fine.data)
        size, groups = len(fine.members), math.ceil((len(fine.offsets) - 1) / GROUP)
        passed, deferred = np.zeros(size, bool), np.zeros(size, np.float32)
        sampled, skipped = np.zeros((2, groups), np.int64)
        found = Found(passed, self._peaks, self._samples, deferred, sampled, skipped)

        def work(claimed: IntArray, scratch: Scratch) -> None:
            for pauses in count():
                pause = meanwhile is not None and pauses < _PAUSES
                group = scan(coarse, fine, found, pause, claimed, scratch)
                if meanwhile is None or group < 0:
                    return
                ends = fine.offsets[group * GROUP :][: GROUP + 1]
                rows = fine.members[ends[0] : ends[-1]]
                meanwhile(self._nominees(fine, origin, rows[found.passed[rows]], self._loud))

        self._inputs.in_threads(work)
        self._last, self._found = (coarse, fine, origin), found
        if not (np.count_nonzero(sampled) or np.count_nonzero(skipped)):
            return _NOTHING
        late = np.flatnonzero(deferred) if skipped.any() else _NOTHING.deferred
        counts = int(sampled.sum()), int(skipped.sum())
        peaks = self._peaks_of(np.flatnonzero(passed))
        return Outcome(*peaks, *counts, self._share.rows[late], deferred[late])

    def catch_up(self, rows: IntArray) -> Outcome:
        """Upsample those that it has of some rows, which the last step deferred."""
        own, found = self._share.places_of(rows), self._found
        self._inputs.in_threads(partial(upsampled_pass, self._last[1], own, found))
        loud, quiet = self._peaks_of(own[found.passed[own]])
        return _NOTHING._replace(loud=loud, quiet=quiet)

    def probe(self, wanted: int) -> Probe | None:
        """Return all that the last step saw of one of the bank's rows, if the share has it."""
        if not len(places := self._share.places_of(np.array([wanted]))):
            return None
        (coarse, fine, origin), [row] = self._last, places.tolist()
        own, power = self._inputs.scratch, np.empty(len(fine.data.fft.times), np.float32)
        noise = max(variance(fine.filters, row, fine.data, own.lanes), fine.least_variances[row])
        upsampled_power(fine.filters, row, fine.data, own, power)
        power = power[fine.start : fine.stop] / noise
        batch_transform(fine.filters, np.array([row]), fine.data, len(fine.data.fft.twiddles), own)
        re, im = own.out.reshape(-1, 2, PAIR // 2)[fine.start : fine.stop, :, 0].T
        place = int(np.argmax(fine.members == row))
        limits = fine.coarse_limits[place], fine.fine_limits[row], fine.upsampled_limits[row]
        # The first passes sample coarsely, and may miss the top of the peak by this much.
        watched = (re**2 + im**2).max() / noise > power.max() / 4
        if self._coarse and limits[0]:
            family = np.searchsorted(fine.offsets, place, "right") - 1
            watched &= coarse.peaks[:, family].max() > power.max() / 4
        index = self._index(origin, fine.start + int(power.argmax()))
        return Probe(
            Nominee(wanted, index, float(np.sqrt(power.max())), 0),
            power,
            bool(watched and max(limits) <= self._snr_threshold**2),
            bool(noise <= fine.least_variances[row]),
        )

    def _index(self, origin: int, samples: Any) -> Any:
        """Return the coalescences in the middle of some samples of a slice."""
        return origin + samples * self._sample + self._sample // 2 - self._look_ahead

    def _coarse_pass(self, wanted: range, data_end: int | None) -> CoarsePass | None:
        if self._coarse is None:
            return None
        if data_end is not None:  # the last block that holds any data is the one after their own
            cell = data_end // self._steps.length + _TAIL_CELLS - 1
            return self._coarse.cell(cell, _TAIL_CELLS - 1)
        step = wanted.start // self._steps.length
        return self._coarse.cell(step, 0) if self._steps.by_cell else self._coarse.whole(step)

    def _set_limits(self, overlaps: Overlaps) -> None:
        self._overlaps, self._limits = overlaps, overlaps.limits(self._snr_threshold)
        self._loud = self._limits.upsampled
        self._least_variances = Scan.MIN_COVERAGE * overlaps.energies
        if self._quiet_snrs is not None:
            self._limits |= overlaps.quiet_limits(self._quiet_snrs, self._families[1])

    def _peaks_of(self, rows: IntArray) -> tuple[Nominees, Nominees]:
        """Return the loud and the quiet peaks of some rows that have passed."""
        (_, fine, origin), snrs = self._last, self._quiet_snrs
        quiet = rows[:0] if snrs is None else rows[snrs[rows] < self._snr_threshold]
        loud = self._nominees(fine, origin, rows, self._loud)
        return loud, self._nominees(fine, origin, quiet, self._limits.upsampled)

    def _nominees(
        self, fine: FinePass, origin: int, rows: IntArray, limits: SingleArray
    ) -> Nominees:
        """Return the peaks of some templates that have passed, at most one in each cell."""
        if not len(rows):
            return NO_NOMINEES
        first, last = fine.start // CELL_SAMPLES, (fine.stop - 1) // CELL_SAMPLES
        so_far = self._peaks[rows, : last + 1]  # (rows, cells)
        peaks = so_far[:, first:]
        chosen = peaks >= limits[rows, None]
        # A peak must also top those in the cells on either side.
        chosen[:, 1:] &= peaks[:, 1:] > peaks[:, :-1]
        chosen[:, :-1] &= peaks[:, :-1] >= peaks[:, 1:]
        which, cell = np.nonzero(chosen)
        ringing = np.maximum(np.median(so_far, axis=1), Scan.NOISE_POWER)
        return Nominees(
            self._share.rows[rows[which]],
            self._index(origin, self._samples[rows[which], first + cell].astype(np.int64)),
            np.sqrt(peaks[which, cell]),
            np.sqrt(peaks[which, cell] / ringing[which]),
        )
