"""One detector's last minutes of white data, over which the others' events are slid."""

from collections import deque

import numpy as np

from chirpsieve.conditioning.history import History
from chirpsieve.conditioning.psd import NoiseSpectrum
from chirpsieve.search.strides import Stride
from chirpsieve.support.arrays import IntArray

SLIDES_PER_S = 8  # a step is longer than a coincidence window, and than the SNR stays correlated
SLID_S = 256

_NEAREST_SLIDE = SLIDES_PER_S  # a signal still rings in its own template a little way off
_SPARE_S = 32  # for the longest stride, and for a template's tail


class Store:
    """It lasts as long as the detector's sample clock. `stride` is the latest one."""

    def __init__(self, first: Stride, longest_s: float) -> None:
        self.clock = first.clock
        self.history = History(round((SLID_S + longest_s + _SPARE_S) * self.clock.rate))
        self._searched: deque[range] = deque()
        self.add(first)

    def add(self, stride: Stride) -> None:
        self.stride, release = stride, stride.release
        self.history.overwrite(release.white, release.quality)
        if self._searched and self._searched[-1].stop == release.searched.start:
            self._searched[-1] = range(self._searched[-1].start, release.searched.stop)
        elif release.searched:
            self._searched.append(release.searched)
        oldest = self.history.stop - SLID_S * self.clock.rate
        while self._searched and self._searched[0].stop <= oldest:
            self._searched.popleft()
        if self._searched and self._searched[0].start < oldest:
            self._searched[0] = range(oldest, self._searched[0].stop)

    @property
    def horizon_ns(self) -> int:
        """The time before which the data are final."""
        return self.clock.time_ns(self.stride.release.searched.stop)

    @property
    def spectrum(self) -> NoiseSpectrum:
        latest = self.stride.release.latest
        shape = latest.whitener.spectrum
        return NoiseSpectrum(shape.frequencies, shape.psd / latest.scale**2)

    def slides(self, gps_ns: int) -> IntArray:
        """Return the steps from a time to other searched times: none, unless it was searched."""
        index, step = self.clock.index(gps_ns), self.clock.rate // SLIDES_PER_S
        if not any(index in part for part in self._searched):
            return np.empty(0, np.int64)
        ends = [(-((index - p.start) // step), -((index - p.stop) // step)) for p in self._searched]
        steps = np.concatenate([np.arange(first, stop) for first, stop in ends])
        return np.asarray(steps[np.abs(steps) >= _NEAREST_SLIDE])
