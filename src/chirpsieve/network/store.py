"""One detector's last minutes of white data, over which the others' events are slid."""

import copy
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from chirpsieve.conditioning.history import History, Quality, are_valid
from chirpsieve.conditioning.sensitivity import inspiral_range_mpc
from chirpsieve.conditioning.whitening import Whitener
from chirpsieve.constants import Clustering, FollowUp, Loudness, Removal
from chirpsieve.records.events import Event
from chirpsieve.scan.nominees import Nominee
from chirpsieve.search.refiner import ANY_SNR, Refiner
from chirpsieve.search.strides import FreshData, SearchedData, Stride
from chirpsieve.search.trigger import Trigger
from chirpsieve.stream.chunk import MIN_GPS_NS, NS
from chirpsieve.stream.pieces import Samples
from chirpsieve.support import fft
from chirpsieve.support.arrays import BoolArray, IntArray
from chirpsieve.templates.prepared import PreparedBank
from chirpsieve.templates.tiles import TAIL_S

CELL_RATE = 64
CELL_NS = NS // CELL_RATE

_SPARE_S = 32  # for the longest stride, and for a template's tail
_KEPT_NS = (FollowUp.SLID_S + _SPARE_S) * NS
_MAX_SIGNALS = 256


class Store:
    """It lasts as long as the detector's sample clock. `stride` is the latest one.

    For each of the `CELL_RATE` cells in a second, `valid` and `cleaned` have the shares that are,
    and `power` the mean square of the data, less what is too loud for noise.
    """

    def __init__(self, first: Stride, longest_s: float) -> None:
        self.clock = first.clock
        kept_s = FollowUp.SLID_S + longest_s + _SPARE_S
        self.history = History(round(kept_s * self.clock.rate))
        self.valid, self.cleaned, self.power = (
            History(round(kept_s * CELL_RATE)) for _ in range(3)
        )
        self._spectra: dict[range, NDArray[np.complex64]] = {}
        self.injections: deque[range] = deque()  # the times, in ns, that are flagged as such
        self._searched: deque[range] = deque()
        self._signals: deque[Event] = deque(maxlen=_MAX_SIGNALS)
        self._anchors_ns = np.empty(0, np.int64)
        self.add(first)

    def add(self, stride: Stride) -> None:
        self.stride, searched = stride, stride.data.searched
        self.history.overwrite(stride.data.white, stride.data.quality)
        self._revise(stride.data.white.start)
        self._signals += (
            e for e in stride.events if e.accepted and e.snr >= FollowUp.NEIGHBOUR_SNR
        )
        oldest = self.history.stop - FollowUp.SLID_S * self.clock.rate
        _extend(self._searched, [searched], oldest)
        _extend(self.injections, stride.injections, self.clock.time_ns(oldest))

    def add_anchors(self, anchors: Iterable[Event]) -> None:
        """Note which of the latest stride's peaks are followed in the other detectors."""
        times_ns = np.r_[self._anchors_ns, np.array([each.gps_ns for each in anchors], np.int64)]
        self._anchors_ns = np.sort(times_ns[times_ns > self.horizon_ns - _KEPT_NS])

    def has_anchors(self, times_ns: IntArray) -> BoolArray:
        """Return which times have an anchor that could be of the same merger, or may get one."""
        reach_ns = round(Clustering.WINDOW_S * NS)
        before, after = np.searchsorted(
            self._anchors_ns, [times_ns - reach_ns, times_ns + reach_ns]
        )
        return np.asarray((after > before) | (times_ns + reach_ns > self.horizon_ns))

    @property
    def horizon_ns(self) -> int:
        """The time before which the data are final."""
        return self.clock.time_ns(self.stride.data.searched.stop)

    @property
    def range_mpc(self) -> float:
        latest = self.stride.data.latest
        return _range_mpc(latest.whitener) * latest.scale

    def neighbours(self, gps_ns: int) -> list[Event]:
        """Return the loud accepted events that are near a time, and yet of other sources."""
        apart_ns = range(Removal.SAME_SOURCE_NS, Removal.ECHO_S * NS)
        return [event for event in self._signals if abs(event.gps_ns - gps_ns) in apart_ns]

    @contextmanager
    def without(self, signal: Samples) -> Iterator[None]:
        """Subtract a signal from the data for a while."""
        self.history.subtract(signal)
        self._revise(signal.start)
        yield
        self.history.subtract(Samples(signal.start, -signal.data))
        self._revise(signal.start)

    @contextmanager
    def ahead(self, parts: Iterable[SearchedData | FreshData], end_ns: int) -> Iterator[None]:
        """Have later data until a time, for a while, as if they had been searched."""
        history, end = self.history, self.clock.index(end_ns)
        stop, searched = history.stop, self._searched.copy()
        for part in parts:
            if (first := max(part.white.start, stop)) < (last := min(part.white.stop, end)):
                quality = part.quality[first - part.white.start :]
                history.overwrite(part.white.cut(first, last), quality)
        self._revise(stop)
        _extend(self._searched, [range(self.stride.data.searched.stop, history.stop)], MIN_GPS_NS)
        yield
        history.go_back_to(stop)
        self._searched = searched
        self._revise(stop)

    def trigger(self, bank: PreparedBank, row: int, gps_ns: int, early: int = 0) -> Trigger | None:
        """Return the exact filter's peak near a time, however quiet it is.

        `early` is as for a `Follower`.
        """
        latest, thresholds = self.stride.data.latest, self.stride.thresholds
        history, index = copy.copy(self.history), self.clock.index(gps_ns)
        if early:
            history.go_back_to(index + round(TAIL_S * self.clock.rate))
            index += early * self.clock.rate // CELL_RATE
        refiner = Refiner(bank, history, latest, ANY_SNR, thresholds)
        return refiner.trigger_at(Nominee(row, index, 0, 0), ahead=early > 0)

    def spectrum(self, block: range) -> NDArray[np.complex64]:
        """Return the transform of some samples, which serves every anchor slid over them."""
        if block not in self._spectra:
            data = self.history.data(block.start, block.stop)
            self._spectra[block] = fft.rfft(data.astype(np.float32))
        return self._spectra[block]

    def _revise(self, changed: int) -> None:
        """Follow a change of the data from an index on."""
        history, size = self.history, self.clock.rate // CELL_RATE
        known = range(history.stop - FollowUp.SLID_S * self.clock.rate, changed + 1)
        self._spectra = {block: own for block, own in self._spectra.items() if block.stop in known}
        first = changed // size
        ends = first * size, -(-history.stop // size) * size
        quality = history.quality(*ends, Quality.MISSING)
        for cells, samples in (
            (self.valid, are_valid(quality)),
            (self.cleaned, quality >= Quality.CLEANED),
            (self.power, np.minimum(history.data(*ends) ** 2, 2 * Loudness.CLIP)),
        ):
            cells.append(Samples(first, samples.reshape(-1, size).mean(axis=1)))

    def has_searched(self, gps_ns: int) -> bool:
        index = self.clock.index(gps_ns)
        return any(index in part for part in self._searched)

    def slides(self, gps_ns: int) -> IntArray:
        """Return the steps from a searched time to the others."""
        index, step = self.clock.index(gps_ns), self.clock.rate // FollowUp.SLIDES_PER_S
        # In each searched part, the first step that lies in it, and the first beyond it.
        ends = [(-((index - p.start) // step), -((index - p.stop) // step)) for p in self._searched]
        steps = np.concatenate([np.arange(first, stop) for first, stop in ends])
        return np.asarray(steps[np.abs(steps) >= FollowUp.NEAREST_SLIDE_S * FollowUp.SLIDES_PER_S])


def _extend(parts: deque[range], new: Iterable[range], oldest: int) -> None:
    """Add some later ranges, and forget what lies before `oldest`."""
    for part in filter(None, new):
        start = parts.pop().start if parts and parts[-1].stop == part.start else part.start
        parts.append(range(start, part.stop))
    while parts and parts[0].stop <= oldest:
        parts.popleft()
    if parts and parts[0].start < oldest:
        parts[0] = range(oldest, parts[0].stop)


@lru_cache(maxsize=8)
def _range_mpc(whitener: Whitener) -> float:
    return inspiral_range_mpc(whitener.spectrum)
