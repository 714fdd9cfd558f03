"""The scan's three passes: scouts, the members that they call up, and a fine look at the loudest.

Any number of threads can run a kernel on the same arrays. They claim groups of scouts from a
counter, and each group has its own budget, so no result depends on who took which.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chirpsieve.scan.kernel import (
    Scratch,
    SliceData,
    coarse_transform,
    fine_power,
    largest_power,
    variance,
)
from chirpsieve.scan.simd import WIDTH, claim, load, store
from chirpsieve.scan.transform import PAIR
from chirpsieve.support.arrays import BoolArray, IntArray, SingleArray
from chirpsieve.support.jit import kernel
from chirpsieve.templates.tiles import Filters

GROUP = 256  # scouts

_LEAST_BUDGET = 32  # templates of a group


class ScoutPass(NamedTuple):
    """Each scout's peak in some cells, which divide a slice of the output evenly."""

    filters: Filters
    data: SliceData
    bins: int
    variances: SingleArray  # any that are zero are computed on the way
    least_variances: SingleArray
    bodies: SingleArray  # if there are any, they are added: by batch of eight, and by cell
    body_cell: int
    peaks: SingleArray  # the SNR squared, by cell and scout; cells before `first_cell` are given
    first_cell: int


class MemberPass(NamedTuple):
    """The search of a range of coarse samples. The limits are in SNR squared."""

    filters: Filters
    data: SliceData
    start: int
    stop: int
    offsets: IntArray  # of each family in `members`
    members: IntArray
    call_limits: SingleArray  # by place in `members`; the others are by row
    coarse_limits: SingleArray
    fine_limits: SingleArray
    least_variances: SingleArray
    coarse_share: float  # the most of a group that gets each pass
    fine_share: float


class Found(NamedTuple):
    """For each row that has `passed`: its peak in each cell, and the coarse sample of that."""

    passed: BoolArray
    peaks: SingleArray
    samples: NDArray[np.int16]
    deferred: SingleArray  # the coarse peak of each row that still waits for the fine pass
    sampled: IntArray  # by group: how many had the fine pass
    skipped: IntArray  # and how many were beyond either budget


@kernel
def scan(
    scouts: ScoutPass, bank: MemberPass, found: Found, pause: bool, claimed: IntArray, own: Scratch
) -> int:
    """Run all three passes. With `pause`, return a group once a row of it has passed; else -1."""
    group: int = claim(claimed, 1)
    while group < len(found.skipped):
        first, stop = group * GROUP, min((group + 1) * GROUP, len(bank.offsets) - 1)
        _scout_peaks(scouts, first, stop, own)
        size = bank.offsets[stop] - bank.offsets[first]
        rows, merits = _called_up(bank, scouts.peaks, first, stop)
        called = rows[_best(merits, bank.coarse_share * size)]
        peaks = _coarse_peaks(bank, called, own)
        near = np.flatnonzero(peaks >= bank.coarse_limits[called])
        for i in near:
            found.deferred[called[i]] = peaks[i]
        chosen = called[near[_best(peaks[near], bank.fine_share * size)]]
        found.sampled[group] = len(chosen)
        found.skipped[group] = len(rows) - len(called) + len(near) - len(chosen)
        fine_pass(bank, chosen, found, np.zeros(1, np.int64), own)
        if pause and found.passed[chosen].any():
            return group
        group = claim(claimed, 1)
    return -1


@kernel
def fine_pass(
    bank: MemberPass, rows: IntArray, found: Found, claimed: IntArray, own: Scratch
) -> None:
    """Run the last pass alone."""
    first = claim(claimed, WIDTH)
    while first < len(rows):
        for row in rows[first : first + WIDTH]:
            _fine_peaks(bank, row, found, own)
        first = claim(claimed, WIDTH)


@kernel
def scout_peaks(scouts: ScoutPass, claimed: IntArray, own: Scratch) -> None:
    """Run the first pass alone."""
    count, first = len(scouts.variances), claim(claimed, GROUP)
    while first < count:
        _scout_peaks(scouts, first, min(first + GROUP, count), own)
        first = claim(claimed, GROUP)


@kernel
def scout_bodies(scouts: ScoutPass, start: int, claimed: IntArray, own: Scratch) -> None:
    """Fill `bodies` with the complex output, from the coarse sample `start` on."""
    count, first = len(scouts.variances), claim(claimed, WIDTH)
    while first < count:
        _filter_scouts(scouts, first, min(first + WIDTH, count), own)
        body = scouts.bodies[first // WIDTH]
        for at in range(0, body.size, WIDTH):
            store(body, at, load(own.out, start * PAIR + at))
        first = claim(claimed, WIDTH)


@kernel
def _filter_scouts(scouts: ScoutPass, first: int, stop: int, own: Scratch) -> None:
    coarse_transform(scouts.filters, np.arange(first, stop), scouts.data, scouts.bins, own)
    for row in range(first, stop):
        if not scouts.variances[row]:
            found = variance(scouts.filters, row, scouts.data, own.lanes)
            scouts.variances[row] = max(found, scouts.least_variances[row])


@kernel
def _scout_peaks(scouts: ScoutPass, start: int, stop: int, own: Scratch) -> None:
    cells = len(scouts.peaks) - scouts.first_cell
    if cells == 0:
        return
    samples = len(scouts.data.fft.times) // cells
    for first in range(start, stop, WIDTH):
        _filter_scouts(scouts, first, min(first + WIDTH, stop), own)
        if len(scouts.bodies):
            body = scouts.bodies[first // WIDTH, scouts.body_cell]
            for at in range(0, len(body), WIDTH):
                store(own.out, at, load(own.out, at) + load(body, at))
        for cell in range(cells):
            store(own.lanes, 0, largest_power(own.out, cell * samples, (cell + 1) * samples))
            peaks = scouts.peaks[scouts.first_cell + cell]
            for row in range(first, min(first + WIDTH, stop)):
                peaks[row] = own.lanes[row - first] / scouts.variances[row]


@kernel
def _called_up(
    bank: MemberPass, peaks: SingleArray, first: int, stop: int
) -> tuple[IntArray, SingleArray]:
    """Return the rows whose scout is loud enough for them, and how loud it is."""
    size, count = bank.offsets[stop] - bank.offsets[first], 0
    rows, merits = np.empty(size, np.int64), np.empty(size, np.float32)
    for scout in range(first, stop):
        peak = np.float32(0)
        for cell in range(len(peaks)):
            peak = max(peak, peaks[cell, scout])
        for place in range(bank.offsets[scout], bank.offsets[scout + 1]):
            if peak >= bank.call_limits[place]:
                rows[count], merits[count] = bank.members[place], peak
                count += 1
    return rows[:count], merits[:count]


@kernel
def _best(merits: SingleArray, budget: float) -> IntArray:
    most = max(round(budget), _LEAST_BUDGET)
    return np.arange(len(merits)) if len(merits) <= most else np.argsort(merits)[-most:].copy()


@kernel
def _row_variance(bank: MemberPass, row: int, own: Scratch) -> float:
    found: float = variance(bank.filters, row, bank.data, own.lanes)
    return max(found, bank.least_variances[row])


@kernel
def _coarse_peaks(bank: MemberPass, rows: IntArray, own: Scratch) -> SingleArray:
    """Return some rows' largest SNR squared."""
    peaks, bins = np.empty(len(rows) + WIDTH, np.float32), len(bank.data.fft.twiddles)
    for first in range(0, len(rows), WIDTH):
        coarse_transform(bank.filters, rows[first : first + WIDTH], bank.data, bins, own)
        store(peaks, first, largest_power(own.out, bank.start, bank.stop))
        for i in range(first, min(first + WIDTH, len(rows))):
            peaks[i] /= _row_variance(bank, rows[i], own)
    return peaks[: len(rows)]


@kernel
def _fine_peaks(bank: MemberPass, row: int, found: Found, own: Scratch) -> None:
    """Find a row's peak in each cell so far, and whether one in the range passes."""
    found.deferred[row] = 0
    noise, power = _row_variance(bank, row, own), np.empty(len(bank.data.fft.times), np.float32)
    fine_power(bank.filters, row, bank.data, own, power)
    samples = len(power) // found.peaks.shape[1]
    for cell in range((bank.stop - 1) // samples + 1):
        start, stop = cell * samples, min((cell + 1) * samples, bank.stop)
        best = max(start, bank.start) if stop > bank.start else start
        for sample in range(best, stop):
            best = sample if power[sample] > power[best] else best
        found.peaks[row, cell], found.samples[row, cell] = power[best] / noise, best
        found.passed[row] |= stop > bank.start and power[best] >= bank.fine_limits[row] * noise
