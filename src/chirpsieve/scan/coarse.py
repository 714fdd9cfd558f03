"""Set up the coarse pass: for a whole slice, for one cell, or for a slice that lies ahead."""

from functools import partial

import numpy as np

from chirpsieve.constants import Scan
from chirpsieve.scan.inputs import ScanInputs
from chirpsieve.scan.kernel import SliceData, aligned_zeros, scratch_for
from chirpsieve.scan.limits import SCAN_RATE, Overlaps
from chirpsieve.scan.passes import CoarsePass, coarse_bodies, coarse_peaks
from chirpsieve.scan.simd import WIDTH
from chirpsieve.scan.spectra import REWIND_S
from chirpsieve.scan.transform import PAIR, plan
from chirpsieve.support.arrays import SingleArray
from chirpsieve.templates.coarse import CELL_S, COARSE_TOP_HZ
from chirpsieve.templates.tiles import Filters

CELL_SAMPLES = round(CELL_S * SCAN_RATE)

_EARLIER_CELLS = 2  # a member peaks up to this long after its coarse filter
_NO_BODIES = np.zeros((0, 1, 1), np.float32)


def no_coarse_pass(filters: Filters, data: SliceData) -> CoarsePass:
    """Return a pass that does nothing."""
    nothing = np.zeros(0, np.float32)
    return CoarsePass(filters, data, 0, nothing, nothing, _NO_BODIES, 0, nothing.reshape(0, 0), 0)


def compile_coarse_scan(filters: Filters) -> None:
    """Compile the kernels that only short strides and warnings use, by running them on nothing."""
    nothing = np.zeros(0, np.float32)
    data = SliceData(nothing, 0, nothing, nothing, 0, plan(2 * CELL_SAMPLES))
    coarse = no_coarse_pass(filters, data)
    coarse_peaks(coarse, np.zeros(1, np.int64), scratch_for(2 * CELL_SAMPLES))
    coarse_bodies(coarse, 0, np.zeros(1, np.int64), scratch_for(2 * CELL_SAMPLES))


class CoarseScan:
    """One series of passes. Cells and slices are counted in the time of the coarse output."""

    def __init__(self, inputs: ScanInputs, least_coverage: float = Scan.MIN_COVERAGE) -> None:
        assert inputs.share.coarse is not None
        self._inputs = inputs
        self._bank = inputs.share.coarse
        self._count = len(inputs.share.coarse.profiles)
        self._least_coverage = least_coverage
        self._normalised: tuple[Overlaps | None, bytes] = None, b""
        self._bodies = _NO_BODIES
        self._bodies_key: tuple[int, int] | None = None
        self._ends: dict[int, SingleArray] = {}  # each pass's last peaks, by the cell that follows

    def whole(self, index: int) -> CoarsePass:
        cells = self._inputs.layout.cells_per_slice
        return self._with_peaks(
            self._pass(self._inputs.data.slices.at(index)), index * cells, cells
        )

    def ahead(self, index: int, lead: int, rate: int) -> CoarsePass:
        """Return the partial sums for a slice that is `lead` after the latest."""
        data = self._inputs.data.slices.at(index, lead, rate)
        data.coverage[:lead] = 0
        return self._pass(data)._replace(peaks=np.empty((1, self._count), np.float32))

    def cell(self, cell: int, first_lag: int) -> CoarsePass:
        """Return the heads' pass for one cell, to which the rest of each filter is added.

        That rest is filtered for half a slice at once. A whole one would need the very latest
        data, whose correction is not complete.
        """
        half, place = divmod(cell, self._inputs.layout.cells_per_slice // 2)
        if self._bodies_key != (half, self._inputs.data.revision):
            self._bodies_key = half, self._inputs.data.revision
            self._filter_bodies(half)
        heads = self._body_pass._replace(
            filters=self._bank.heads,
            data=self._inputs.data.cells.at(cell, first_lag),
            bins=round(2 * CELL_S * COARSE_TOP_HZ),
            body_cell=place,
        )
        return self._with_peaks(heads, cell, 1)

    def _filter_bodies(self, half: int) -> None:
        cells = self._inputs.layout.cells_per_slice // 2
        if not len(self._bodies):
            self._bodies = aligned_zeros(-(-self._count // WIDTH), cells, CELL_SAMPLES * PAIR)
        data = self._inputs.data.slices.at(half // 2, 1)
        self._body_pass = self._pass(data)._replace(bodies=self._bodies)
        self._inputs.in_threads(
            partial(coarse_bodies, self._body_pass, half % 2 * cells * CELL_SAMPLES)
        )

    def _pass(self, data: SliceData) -> CoarsePass:
        overlaps = self._inputs.overlaps
        if self._normalised != (overlaps, data.coverage.tobytes()):
            self._normalised = overlaps, data.coverage.tobytes()
            self._variances = np.zeros(self._count, np.float32)
            self._least_variances = self._least_coverage * overlaps.coarse_energies
        return no_coarse_pass(self._bank.whole, data)._replace(
            bins=round(2 * self._inputs.layout.slice_s * COARSE_TOP_HZ),
            variances=self._variances,
            least_variances=self._least_variances,
        )

    def _with_peaks(self, coarse: CoarsePass, first: int, cells: int) -> CoarsePass:
        peaks = np.empty((_EARLIER_CELLS + cells, self._count), np.float32)
        peaks[:_EARLIER_CELLS] = self._ends.get(first, 0)
        self._ends = {k: v for k, v in self._ends.items() if 0 <= first - k <= REWIND_S / CELL_S}
        self._ends[first + cells] = peaks[-_EARLIER_CELLS:]  # the pass will fill this view
        return coarse._replace(peaks=peaks, first_cell=_EARLIER_CELLS)
