"""Find the very loud transients that may have to be gated."""

from collections import deque
from dataclasses import dataclass, field

import numpy as np

from chirpsieve.stream.pieces import Samples

MAX_GATE_S = 2.0

_CELL_S = 1 / 16
_QUIET_SIGMAS = 4.0
_QUIET_CELLS = 2  # end a transient
_LEAD_CELLS = 4  # how far before its first loud cell a transient can start
_GROWTH = 1.2


@dataclass(eq=False)
class Transient:
    """A loud stretch. It is `closed` once its end is known, and `spared` if it is a signal."""

    start: int
    cell: int
    excess: list[float] = field(default_factory=list)  # SNR squared in each cell
    closed: bool = False
    spared: bool = False

    @property
    def interval(self) -> range:
        return range(self.start, self.start + len(self.excess) * self.cell)


class TransientFinder:
    """Opens a transient at a cell with an excess-power SNR of `snr`, and closes it at quiet."""

    def __init__(self, rate: int, snr: float) -> None:
        self._cell = round(_CELL_S * rate)
        self._loud = snr**2
        self._quiet = _QUIET_SIGMAS * np.sqrt(2 * self._cell)
        self._lead: deque[float] = deque(maxlen=_LEAD_CELLS)
        self.found: deque[Transient] = deque()

    def add(self, block: Samples) -> None:
        skip = -block.start % self._cell
        count = max(len(block.data) - skip, 0) // self._cell
        cells = block.data[skip : skip + count * self._cell].reshape(count, self._cell)
        for i, energy in enumerate(np.einsum("ij,ij->i", cells, cells).tolist()):
            self._add_cell(block.start + skip + i * self._cell, energy - self._cell)

    def close(self) -> None:
        """End the open transient, because the data do."""
        self._lead.clear()
        for transient in self.found:
            transient.closed = True

    def _add_cell(self, start: int, excess: float) -> None:
        if self.found and not self.found[-1].closed:
            self._extend(self.found[-1], excess)
        elif excess >= self._loud:
            lead: list[float] = []
            while self._lead and (not lead or lead[0] > self._quiet):
                lead.insert(0, self._lead.pop())
            self._lead.clear()
            self.found.append(Transient(start - len(lead) * self._cell, self._cell, [*lead, excess]))
        else:
            self._lead.append(excess)

    def _extend(self, transient: Transient, excess: float) -> None:
        cells = transient.excess
        cells.append(excess)
        if max(cells[-_QUIET_CELLS:]) < self._quiet:
            cells.pop()
            transient.closed = True
        elif len(cells) >= MAX_GATE_S / _CELL_S:
            half = len(cells) // 2
            if sum(cells[half:]) > _GROWTH * sum(cells[:half]):
                # It grows as an inspiral does, so it cannot be judged yet.
                del cells[:half]
                transient.start += half * self._cell
            else:
                transient.closed = True
