"""The SNRs of the templates near one, from that template's own.

Two alike templates differ by a factor that changes slowly with frequency, however long they last.
So one's complex SNR is a short filter of the other's. This is the idea of relative binning. Each
filter is normalised as it is, so its SNR has the usual variance whatever the approximation.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from chirpsieve.network.follower import FINE_HZ, SLIDE_RATE, SNIPPET
from chirpsieve.support import fft
from chirpsieve.support.arrays import FloatArray, IntArray, SingleArray
from chirpsieve.templates.prior import Prior
from chirpsieve.templates.sketches import Grid

_REACH = SNIPPET // 4  # of a filter, in samples on each side; as many of the output are exact
_LARGEST_RATIO = 4  # where a template has all but ended, its SNR says nothing of another's
_TAPER = fft.ifftshift(np.pad(signal.windows.tukey(2 * _REACH, 0.5, sym=False), SNIPPET - _REACH))


@dataclass(frozen=True, eq=False)
class Neighbours:
    """The first is the template itself. All are shifted in time to peak together."""

    rows: IntArray  # (templates,)
    weights: FloatArray  # (templates,)
    filters: NDArray[np.complex64]  # (templates, SNIPPET): in frequency
    gains: SingleArray  # (templates, 2 * SNIPPET): their power, at each of the `FINE_HZ`

    @classmethod
    def of(cls, prior: Prior, row: int) -> Self:
        rows = prior.neighbours(row)
        near, frequencies = prior.sketches[rows], prior.grid.frequencies
        own = near.amplitudes[0]
        ratios = np.minimum(near.amplitudes / np.maximum(own, 1e-12), _LARGEST_RATIO) * (own > 0)
        lags = _aligned(near.phases[0] - near.phases, near.amplitudes * own, frequencies)
        sizes, turns = np.array([ratios, lags], np.float32) @ _interpolation(prior.grid)
        sizes *= np.interp(
            FINE_HZ, [0, frequencies[0] / 2, frequencies[-1], SLIDE_RATE], [0, 1, 1, 0]
        )
        taps = fft.ifft(sizes * (np.cos(turns) + 1j * np.sin(turns))) * _TAPER.astype(np.float32)
        spectra = fft.fft(taps)
        spectra[0] = 1
        return cls(rows, prior.weights[rows], spectra[:, ::2], np.abs(spectra) ** 2)

    def __getitem__(self, places: IntArray) -> Self:
        return type(self)(*(column[places] for column in vars(self).values()))

    def snrs(self, snippets: NDArray[np.complex64], power: SingleArray) -> NDArray[np.complex64]:
        """Return an array of (snippets, templates, SNIPPET), of which the middle half is exact.

        `snippets` hold the first template's SNR, and `power` is its share at each of `FINE_HZ`.
        """
        filters = self.filters / np.sqrt(self.gains @ power + 1e-12)[:, None]
        return np.asarray(fft.ifft(fft.fft(snippets)[:, None] * filters, overwrite_x=True))


def _aligned(lags: FloatArray, weights: SingleArray, frequencies: FloatArray) -> FloatArray:
    """Return each row of phases, less the shift in time and phase that fits it best."""
    shares = weights / weights.sum(axis=1, keepdims=True, dtype=float)
    offsets = frequencies - (shares @ frequencies)[:, None]
    lags = lags - np.sum(shares * lags, axis=1, keepdims=True)
    slopes = np.sum(shares * offsets * lags, axis=1) / (np.sum(shares * offsets**2, axis=1) + 1e-9)
    return np.asarray(lags - slopes[:, None] * offsets)


@lru_cache(maxsize=2)
def _interpolation(grid: Grid) -> SingleArray:
    """Return the matrix that takes values on a grid to the `FINE_HZ`."""
    units = np.eye(len(grid.frequencies))
    return np.array([np.interp(FINE_HZ, grid.frequencies, unit) for unit in units], np.float32)
