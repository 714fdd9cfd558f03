"""Divide a bank into shares, whose scans together find just what the whole bank's does."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from chirpsieve.constants import Compression
from chirpsieve.scan.passes import GROUP
from chirpsieve.support.arrays import IntArray, SingleArray, offsets_of, runs_of
from chirpsieve.templates.coarse import CoarseBank
from chirpsieve.templates.prepared import PreparedBank, coarse_bank_of, filters_of
from chirpsieve.templates.tiles import Filters


@dataclass(frozen=True, eq=False)
class Share:
    """What a scan needs of some `rows` of a bank, which rise. Within it, they count from zero."""

    rows: IntArray
    filters: Filters
    profiles: SingleArray  # as in `Tiles`
    coarse: CoarseBank | None
    quiet_snrs: SingleArray | None  # from which a network follows each one's peaks

    @classmethod
    def whole(cls, bank: PreparedBank, warnings: bool, quiet_snrs: SingleArray | None) -> Self:
        size = len(bank.templates)
        coarse = coarse_bank_of(bank) if size > Compression.FEW or warnings else None
        return cls(np.arange(size), filters_of(bank), bank.tiles.profiles, coarse, quiet_snrs)

    @property
    def groups(self) -> int:
        """Each group of families has its own budgets, so it stays in one share."""
        return -(-len(self.coarse.profiles) // GROUP) if self.coarse else 1

    def places_of(self, rows: IntArray) -> IntArray:
        """Return where those of the bank's rows are that it has."""
        places = np.minimum(self.rows.searchsorted(rows), len(self.rows) - 1)
        return np.asarray(places[self.rows[places] == rows])

    def rows_of(self, number: int, count: int) -> IntArray:
        """Return those of a `part`."""
        if (coarse := self.coarse) is None:
            return self.rows
        return np.sort(coarse.members[runs_of(coarse.offsets, _families(coarse, number, count))])

    def part(self, number: int, count: int) -> "Share":
        """Return one of so many parts. They take the `groups` in turn, and so cost the same."""
        if (coarse := self.coarse) is None or count == 1:
            return self
        families, rows = _families(coarse, number, count), self.rows_of(number, count)
        places = runs_of(coarse.offsets, families)
        own = CoarseBank(
            _chosen(coarse.whole, families),
            _chosen(coarse.heads, families),
            coarse.profiles[families],
            offsets_of(np.diff(coarse.offsets)[families]),
            np.searchsorted(rows, coarse.members[places]),
            coarse.overlaps[places],
        )
        snrs = None if self.quiet_snrs is None else self.quiet_snrs[rows]
        return Share(self.rows[rows], _chosen(self.filters, rows), self.profiles[rows], own, snrs)


def _families(coarse: CoarseBank, number: int, count: int) -> IntArray:
    return np.flatnonzero(np.arange(len(coarse.profiles)) // GROUP % count == number)


def _chosen(filters: Filters, rows: IntArray) -> Filters:
    is_chosen, counts = np.zeros(len(filters.offsets) - 1, bool), np.diff(filters.offsets)
    is_chosen[rows] = True
    tiles = np.repeat(is_chosen, counts)
    places, amplitudes, coefficients = (column.compress(tiles, 0) for column in filters[1:])
    return Filters(offsets_of(counts[rows]), places, amplitudes, coefficients)
