"""What the search of one stride gives: to its pipeline, and to a network."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from chirpsieve.conditioning.conditioner import WhiteBlock
from chirpsieve.conditioning.psd import NoiseSpectrum
from chirpsieve.records.events import Event
from chirpsieve.search.trigger import Trigger
from chirpsieve.stream.chunk import SampleClock
from chirpsieve.stream.pieces import Samples
from chirpsieve.vetoes.thresholds import Thresholds

TICKS_PER_S = 16  # a tick is the data time at which a stride can end, in any detector


@dataclass(frozen=True, eq=False)
class SearchedData:
    """The data of one stride, in which the coalescences at the indices `searched` are clustered."""

    searched: range
    white: Samples  # the new data, and any earlier ones that a gate has changed
    quality: NDArray[np.uint8]  # the `Quality` of each of those samples
    latest: WhiteBlock
    before_gap: bool


@dataclass(frozen=True, eq=False)
class FreshData:
    """What has come since the last stride. A network's warning cannot wait for the next."""

    white: Samples
    quality: NDArray[np.uint8]
    end_ns: int
    restarts: int  # as for a `Stride`
    is_injection: bool


@dataclass(frozen=True, eq=False)
class StrideResult:
    """Every event at the indices `analysed` is now known."""

    triggers: list[Trigger]
    gates: list[range]
    analysed: range
    data: SearchedData
    quiet: list[Trigger]  # anchors that are no events


@dataclass(frozen=True, eq=False)
class Stride:
    """What a network needs of a stride, to follow its events and to slide others' over its data."""

    data: SearchedData
    events: list[Event]
    tick: int  # at which it became known
    was_held: bool  # for the first PSD
    clock: SampleClock
    restarts: int  # of the stream before it; earlier strides have other clocks
    thresholds: Thresholds
    injections: tuple[range, ...] = ()  # the searched times, in ns, that are flagged as such
    quiet: tuple[Event, ...] = ()  # anchors that are not published, whose `seq` is zero

    @property
    def searched_ns(self) -> range:
        return range(*map(self.clock.time_ns, (self.data.searched.start, self.data.searched.stop)))

    @property
    def spectrum(self) -> NoiseSpectrum:
        """The PSD of the raw strain."""
        shape = self.data.latest.whitener.spectrum
        return NoiseSpectrum(shape.frequencies, shape.psd / self.data.latest.scale**2)
