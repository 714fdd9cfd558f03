"""The recent whitened data, with zeros where there is a gap or a gate."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from chirpsieve.stream.pieces import Samples
from chirpsieve.support.arrays import BoolArray, FloatArray


class Quality:
    """Odd values are valid data. The higher the value, the more has been done to them.

    This is no enumeration, since NumPy would widen an array to compare it with one.
    """

    MISSING = np.uint8(0)
    VALID = np.uint8(1)
    GATED = np.uint8(2)
    CLEANED = np.uint8(3)  # valid, and a glitch has been subtracted
    DOUBTFUL = np.uint8(5)  # likewise, but some of it may be left


def are_valid(quality: NDArray[np.uint8]) -> BoolArray:
    return (quality & Quality.VALID).view(np.bool_)


class History:
    """A ring of the last `capacity` samples, addressed by their index on the sample clock."""

    def __init__(self, capacity: int) -> None:
        self._data = np.zeros(capacity)
        self._quality = np.zeros(capacity, np.uint8)
        self.capacity, self.stop = capacity, 0

    def append(self, samples: Samples) -> None:
        """Add samples; any that were skipped count as missing."""
        if samples.start > self.stop:
            self.erase(self.stop, samples.start, Quality.MISSING)
        self.stop = samples.stop
        for ring, flat in self._slices(samples.start, samples.stop):
            self._data[ring] = samples.data[flat]
            self._quality[ring] = Quality.VALID

    def overwrite(self, samples: Samples, quality: NDArray[np.uint8]) -> None:
        """Like `append`, for samples of any quality, which may go back over earlier ones."""
        self.append(samples)
        for ring, flat in self._slices(samples.start, samples.stop):
            self._quality[ring] = quality[flat]

    def subtract(self, samples: Samples) -> None:
        """Subtract from those samples that are known and valid."""
        for ring, flat in self._slices(samples.start, min(samples.stop, self.stop)):
            self._data[ring] -= samples.data[flat] * are_valid(self._quality[ring])

    def mark(self, start: int, quality: NDArray[np.uint8]) -> None:
        """Give some valid samples other qualities. Those that are not valid keep theirs."""
        for ring, flat in self._slices(start, min(start + len(quality), self.stop)):
            np.copyto(self._quality[ring], quality[flat], where=are_valid(self._quality[ring]))

    def erase(self, start: int, stop: int, quality: np.uint8) -> None:
        for ring, _ in self._slices(max(start, stop - len(self._data)), stop):
            self._data[ring] = 0
            self._quality[ring] = quality

    def go_back_to(self, stop: int) -> None:
        """Make the samples from an index on part of the future again."""
        self.stop = min(stop, self.stop)

    def data(self, start: int, stop: int) -> FloatArray:
        """Return a copy of some samples, with zeros for the future."""
        return self._read(self._data, start, stop, 0)

    def quality(self, start: int, stop: int, future: np.uint8 = Quality.VALID) -> NDArray[np.uint8]:
        """Return the quality of some samples. By default, the future is not known to be bad."""
        return self._read(self._quality, start, stop, future)

    def _read(self, source: NDArray[Any], start: int, stop: int, future: Any) -> NDArray[Any]:
        first, length = start % self.capacity, max(stop - start, 0)
        is_known = self.stop - self.capacity <= start and stop <= self.stop
        if is_known and first + length <= self.capacity:
            return source[first : first + length].copy()
        result = np.zeros(length, source.dtype)
        result[max(self.stop - start, 0) :] = future
        oldest = max(start, self.stop - len(source))
        for ring, flat in self._slices(oldest, min(stop, self.stop)):
            result[oldest - start :][flat] = source[ring]
        return result

    def _slices(self, start: int, stop: int) -> list[tuple[slice, slice]]:
        """Return where a range lies in the ring, and where each part lies in the range."""
        length, first = max(stop - start, 0), start % self.capacity
        if length <= (head := self.capacity - first):
            return [(slice(first, first + length), slice(length))]
        return [(slice(first, None), slice(head)), (slice(length - head), slice(head, length))]
