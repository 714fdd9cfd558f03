"""Nominees: the templates and times that the scan hands to the exact filter."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields

import numpy as np

from chirpsieve.support.arrays import BoolArray, IntArray, SingleArray


@dataclass(frozen=True)
class Nominee:
    """A peak of the scan. `prominence` is low where a glitch keeps the template ringing."""

    row: int
    index: int
    snr: float
    prominence: float


@dataclass(frozen=True, eq=False)
class Nominees:
    """Nominees in columns, because a glitch in a large bank makes a hundred thousand."""

    rows: IntArray
    indices: IntArray
    snrs: SingleArray
    prominences: SingleArray

    @classmethod
    def joined(cls, parts: Sequence["Nominees"]) -> "Nominees":
        if not (parts := [part for part in parts if part]):
            return NO_NOMINEES
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def where(self, wanted: BoolArray | IntArray) -> "Nominees":
        return Nominees(*(getattr(self, each.name)[wanted] for each in fields(self)))

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[Nominee]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, i: int) -> Nominee:
        return Nominee(
            int(self.rows[i]), int(self.indices[i]), float(self.snrs[i]), float(self.prominences[i])
        )


NO_NOMINEES = Nominees(*np.empty((2, 0), np.int64), *np.empty((2, 0), np.float32))
