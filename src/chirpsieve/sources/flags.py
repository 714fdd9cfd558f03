"""Cut chunks where a state vector, a quality mask or an injection mask changes."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from chirpsieve.stream.chunk import NS, Chunk
from chirpsieve.support.arrays import BoolArray, IntArray

# A set bit says that there is no injection. Continuous and stochastic ones last for weeks and
# look like no merger, so only the bits for mergers, bursts and detector studies count.
MASK_NO_INJECTION = 0b111  # in GWOSC's injection mask
_STATE_NO_INJECTION = 0b111 << 6  # in LIGO's and Virgo's state vectors
_STATE_INJECTION_BITS = 0b1111 << 5


@dataclass(frozen=True, eq=False)
class Bits:
    """A slow series of bit fields. Masked and NaN values have no bit set."""

    values: IntArray
    start_ns: int
    rate: float

    @classmethod
    def of(cls, values: NDArray[Any], start_ns: int, rate: float) -> Self:
        return cls(np.nan_to_num(np.ma.filled(values, 0)).astype(np.int64), start_ns, rate)

    def at(self, chunk: Chunk) -> IntArray:
        """Return the value at each of a chunk's samples, and zero where there is none."""
        centres = (np.arange(len(chunk.data)) + 0.5) / chunk.sample_rate
        places = np.floor((centres + (chunk.gps_ns - self.start_ns) / NS) * self.rate)
        padded: IntArray = np.pad(self.values, 1)
        return padded.take(places.astype(np.int64) + 1, mode="clip")


def apply_state(chunks: Iterable[Chunk], state: Bits, mask: int, name: str) -> Iterator[Chunk]:
    """Mark what a state vector called `name` says is not observing, or is a hardware injection."""
    for chunk in chunks:
        for part in split(chunk, state.at(chunk) & mask != mask, good=False):
            if "STATE" not in name.upper():
                yield part
                continue
            bits = state.at(part)
            # A vector that sets none of these bits does not use them.
            injected = (~bits & _STATE_NO_INJECTION > 0) & (bits & _STATE_INJECTION_BITS > 0)
            yield from split(part, injected, injection=True)


def apply_injection_mask(chunks: Iterable[Chunk], mask: Bits, none: int) -> Iterator[Chunk]:
    """Mark the samples for which any of the bits in `none` is clear."""
    injected = replace(mask, values=~mask.values & none)
    for chunk in chunks:
        yield from split(chunk, injected.at(chunk) > 0, injection=True)


def split(chunk: Chunk, marked: BoolArray, **changes: Any) -> Iterator[Chunk]:
    """Cut a chunk into runs, and give the marked ones the `changes`."""
    edges = (np.flatnonzero(np.diff(marked)) + 1).tolist()
    for start, stop in pairwise([0, *edges, len(marked)] if len(marked) else []):
        part = chunk.part(start, stop)
        yield replace(part, **changes) if marked[start] else part
