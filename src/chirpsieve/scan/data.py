"""All that a scan knows of one stream. A copy in another process follows by its `changes`."""

from typing import NamedTuple, Self

import numpy as np

from chirpsieve.conditioning.history import History
from chirpsieve.conditioning.whitening import Whitener
from chirpsieve.constants import Compression
from chirpsieve.scan.spectra import Blocks, BlockSpectra, Correction
from chirpsieve.stream.pieces import Samples
from chirpsieve.support.arrays import FloatArray, SingleArray
from chirpsieve.templates.coarse import CELL_S, COARSE_TOP_HZ
from chirpsieve.templates.prepared import PreparedBank
from chirpsieve.templates.tiles import F_TOP, slice_count, slice_length_s


class Layout(NamedTuple):
    """What the data's side needs to know of a whole bank, and of the search."""

    rate: int
    stride_s: float
    longest_s: float
    f_low: float
    templates: int
    warnings: bool

    @classmethod
    def of(cls, bank: PreparedBank, rate: int, warnings: bool) -> Self:
        longest_s = float(bank.durations_s.max())
        return cls(rate, bank.stride_s, longest_s, bank.f_low, len(bank.templates), warnings)

    @property
    def slice_s(self) -> float:
        return slice_length_s(self.stride_s)

    @property
    def cells_per_slice(self) -> int:
        return round(self.slice_s / CELL_S)

    @property
    def is_hierarchical(self) -> bool:
        return self.templates > Compression.FEW


class Gains(NamedTuple):
    """The power of corrected noise under one PSD: by band of the profiles, and by ring and bin."""

    bands: FloatArray
    bins: list[SingleArray]


class Changes(NamedTuple):
    revision: int
    gains: Gains | None
    blocks: list[Blocks]  # by ring


class ScanData:
    """`slices` serves whole filters, and `cells` the coarse filters' heads, if needed.

    `version` goes up with each update, and `revision` whenever data that were final have changed.
    """

    gains: Gains

    def __init__(self, layout: Layout) -> None:
        self.layout, slice_s = layout, layout.slice_s
        self.version = self.revision = self._gains_version = 0
        lags = slice_count(layout.longest_s, slice_s)
        self.slices = BlockSpectra(layout.rate, slice_s, lags, F_TOP)
        self.cells = BlockSpectra(layout.rate, CELL_S, layout.cells_per_slice, COARSE_TOP_HZ)
        needs_heads = layout.is_hierarchical and (layout.warnings or layout.stride_s < slice_s)
        self._rings = [self.slices, self.cells] if needs_heads else [self.slices]
        self._whitener: Whitener | None = None
        self._corrected: Samples | None = None  # which reach a little beyond the white data

    def update(self, history: History, whitener: Whitener, changed: int) -> None:
        """Take in the data from index `changed` on, and follow the PSD.

        If any that were taken in before have been rewritten, `revise` must come first.
        """
        self.version += 1
        if whitener is not self._whitener:
            self._whitener, self._correction = whitener, Correction(whitener, self.layout.f_low)
            bins = [self._correction.bin_gains(ring.slice_s) for ring in self._rings]
            self._follow(Gains(self._correction.profile_gains(), bins))
            self._corrected = None
        changed -= self._correction.after
        spans = [ring.span(changed, history.stop, self.layout.warnings) for ring in self._rings]
        self._corrected = self._corrected_from(min(span.start for span in spans), history)
        past = Samples(self._corrected.start, self._corrected.data[: -self._correction.before])
        for ring, span in zip(self._rings, spans, strict=True):
            ring.update(past, span, history, self.version)

    def revise(self) -> None:
        self.revision += 1
        self._corrected = None

    def changes(self, since: int) -> Changes:
        """Return what a copy lacks that has a version. A new one has zero."""
        gains = self.gains if self._gains_version > since else None
        return Changes(self.revision, gains, [ring.since(since) for ring in self._rings])

    def take(self, changes: Changes) -> None:
        self.revision = changes.revision
        if changes.gains:
            self._follow(changes.gains)
        for ring, blocks in zip(self._rings, changes.blocks, strict=True):
            ring.put(blocks)

    def _corrected_from(self, start: int, history: History) -> Samples:
        """The correction is linear, so only the samples that are new need it."""
        known, before = self._corrected, self._correction.before
        if known is None or not known.start <= start < known.stop:
            known = Samples(start, np.empty(0))
        first, corrected = known.stop - before, known.cut(start, history.stop + before)
        added = self._correction.apply(Samples(first, history.data(first, history.stop)))
        common = min(len(added.data), len(corrected.data))  # the two end together
        corrected.data[-common:] += added.data[-common:]
        return corrected

    def _follow(self, gains: Gains) -> None:
        self.gains, self._gains_version = gains, self.version
        for ring, own in zip(self._rings, gains.bins, strict=True):
            ring.follow(own)
