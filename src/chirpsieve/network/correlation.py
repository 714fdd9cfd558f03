"""Notice two detectors whose noise is not independent, as the time slides take it to be.

Each second gives the cross spectrum of the white data. Only its phases are used, so a loud chirp,
which fills few frequencies at a time, counts for little. Only the median over many seconds is used,
so a loud merger or glitch counts for nothing.
"""

import math
from collections import defaultdict, deque
from collections.abc import Mapping
from functools import cache
from itertools import combinations

import numpy as np
from scipy import signal

from chirpsieve.network.store import Store
from chirpsieve.stream.chunk import MIN_GPS_NS, NS
from chirpsieve.support import fft
from chirpsieve.support.arrays import ComplexArray, FloatArray, IntArray

_LOWEST_HZ, _TOPS_HZ = 24, (400, 64)  # heavy templates depend on the low band alone
_LAG_RATE = 1024
_LAGS = np.arange(-64, 65)  # more than light takes across the Earth; a longer lag is a time slide
_SECONDS = 8, 64  # the fewest that are judged, and the most
_EVERY_S = 4
_SIGMAS = 7.5  # which chance does not reach in years
_LEAST_BINS = 20  # of 1 Hz; even a very loud inspiral, in detectors at one site, fills fewer
_SCATTER = math.sqrt(math.pi / 2 * 1.94 / 2)  # of a median, for a Hann window, in each quadrature


class _Pair:
    """Two detectors, in one band."""

    def __init__(self, top_hz: float) -> None:
        self.alarm = ""
        self._top_hz = top_hz
        self._correlations: deque[ComplexArray] = deque(maxlen=_SECONDS[1])
        self._next_s = MIN_GPS_NS // NS

    def watch(self, one: Store, other: Store) -> None:
        if abs(one.horizon_ns - other.horizon_ns) > _SECONDS[1] * NS:  # one has stopped
            self.alarm = ""
        stop_s = min(one.horizon_ns, other.horizon_ns) // NS
        first_s, self._next_s = max(stop_s - _SECONDS[1], self._next_s), stop_s
        band = np.arange(_LOWEST_HZ, self._top_hz, dtype=float)
        for whitener in (each.stride.data.latest.whitener for each in (one, other)):
            band = band[whitener.band.holds(band) & (band < whitener.f_high)]
        if len(bins := band.astype(int)) < _LEAST_BINS:  # what was filtered away says nothing
            self.alarm = ""
            return
        for second in range(first_s, stop_s):
            if one.has_searched(second * NS) and other.has_searched(second * NS):
                cross = _spectrum(one, second)[bins] * _spectrum(other, second)[bins].conj()
                phases = np.zeros(bins[-1] + 1, complex)
                phases[bins] = cross / np.maximum(np.abs(cross), 1e-300) / len(bins)
                self._correlations.append(fft.ifft(phases, _LAG_RATE, norm="forward")[_LAGS])
                if len(self._correlations) == _SECONDS[0] or second % _EVERY_S == 0:
                    self._judge(bins)

    def _judge(self, bins: IntArray) -> None:
        if (count := len(self._correlations)) < _SECONDS[0]:
            return
        own = np.array(self._correlations)
        sizes = np.hypot(np.median(own.real, axis=0), np.median(own.imag, axis=0))
        least = max(_SIGMAS * _SCATTER / math.sqrt(len(bins) * count), _LEAST_BINS / len(bins))
        if sizes.max() > least:
            self.alarm = f"correlated by {sizes.max():.2f} below {bins[-1] + 1} Hz"
        elif sizes.max() < least / 2:
            self.alarm = ""


@cache
def _window(rate: int) -> FloatArray:
    return np.asarray(signal.windows.hann(rate, sym=False))


def _spectrum(store: Store, second: int) -> ComplexArray:
    start, rate = store.clock.index(second * NS), store.clock.rate
    white = store.history.data(start, start + rate) * _window(rate)
    return np.asarray(fft.rfft(white))


class CorrelationWatch:
    """`alarm` says which detectors are correlated at present, if any are."""

    def __init__(self) -> None:
        self._pairs: dict[tuple[str, str], list[_Pair]] = defaultdict(
            lambda: list(map(_Pair, _TOPS_HZ))
        )

    def watch(self, stores: Mapping[str, Store]) -> None:
        for one, other in combinations(sorted(stores), 2):
            for pair in self._pairs[one, other]:
                pair.watch(stores[one], stores[other])

    @property
    def alarm(self) -> str:
        texts = [
            f"{' and '.join(ifos)} are {alarm}"
            for ifos, pairs in self._pairs.items()
            if (alarm := next((pair.alarm for pair in pairs if pair.alarm), ""))
        ]
        if not texts:
            return ""
        return (
            f"the detectors' noise is not independent: {'; '.join(texts)}. At 1, it is the same "
            "strain. Peaks of noise then pass for signals, and false-alarm rates are far too low"
        )
