"""Find the samples that cannot be strain."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from chirpsieve.stream.pieces import Gap, Samples

ZERO_RUN = 16  # shorter runs of zeros can be chance, in coarsely quantised data
LARGEST = 1e30  # the spectrum of anything larger could overflow
_CAUSES = (None, "not_finite", "zeros")


class GapFinder:
    """Splits samples into usable stretches and gaps, wherever the chunks were cut."""

    def __init__(self) -> None:
        self._zeros = 0  # length of the run of zeros that ends the input so far
        self._stop = 0

    def push(self, samples: Samples) -> Iterator[Samples | Gap]:
        """Yield what is known; a short run of zeros at the end waits for its sequel."""
        data = samples.data
        self._stop = samples.stop
        finite = np.abs(data) < LARGEST
        if not self._zeros and finite.all() and data.all():
            yield samples
            return

        carried = min(self._zeros, ZERO_RUN)
        reported = carried if carried == ZERO_RUN else 0
        data = np.concatenate([np.zeros(carried), data])
        kind = np.concatenate([np.zeros(carried, np.int8), (~finite).astype(np.int8)])
        runs = np.flatnonzero(np.diff(data == 0, prepend=False, append=False)).reshape(-1, 2)
        for start, stop in runs[runs[:, 1] - runs[:, 0] >= ZERO_RUN]:
            kind[start:stop] = _CAUSES.index("zeros")
        self._zeros = int(len(data) - runs[-1, 0]) if data[-1] == 0 else 0
        known = len(data) - (self._zeros if self._zeros < ZERO_RUN else 0)

        first = samples.start - carried
        changes = np.flatnonzero(np.diff(kind[reported:known])) + reported + 1
        for start, stop in pairwise([reported, *changes.tolist(), known]):
            if start < stop:
                cause = _CAUSES[kind[start]]
                if cause is None:
                    yield Samples(first + start, data[start:stop])
                else:
                    yield Gap(first + start, first + stop, cause)

    def flush(self) -> Iterator[Samples]:
        """Yield the zeros that were waiting, because no sequel will come."""
        zeros, self._zeros = self._zeros, 0
        if 0 < zeros < ZERO_RUN:
            yield Samples(self._stop - zeros, np.zeros(zeros))
