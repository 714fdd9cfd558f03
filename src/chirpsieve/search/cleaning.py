"""Subtract glitches from the white data, and keep what is needed to take that back."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from chirpsieve.conditioning.history import History, Quality, are_valid
from chirpsieve.conditioning.whitening import Whitener
from chirpsieve.constants import JointFit
from chirpsieve.search.cluster import Clusterer
from chirpsieve.search.trigger import Trigger
from chirpsieve.stream.pieces import Samples
from chirpsieve.vetoes.joint import WINDOW_S, fit_glitch

LEAD_S = 1  # of the data that a fit sees before its region, for a chirp


@dataclass(frozen=True, eq=False)
class _Fit:
    region: range
    glitch: Samples
    quality: NDArray[np.uint8]  # of the region, as it was before


class Cleaner:
    """It has looked for glitches before the index `fitted`, and does so only once."""

    def __init__(self, history: History, rate: int) -> None:
        self._history, self._rate = history, rate
        self.restart(0)

    def restart(self, index: int) -> None:
        self.fitted = index
        self._ringing = Samples(0, np.empty(0))  # of what was removed, and is still to come
        self._provisional: _Fit | None = None

    @property
    def provisional(self) -> range:
        """Where the last glitch was subtracted, unless that was done beside a known signal."""
        return self._provisional.region if self._provisional else range(0)

    def without_ringing(self, block: Samples) -> Samples:
        if block.start >= self._ringing.stop:
            return block
        return Samples(block.start, block.data - self._ringing.cut(block.start, block.stop).data)

    def remove(self, glitch: Samples) -> None:
        """Take something out of the data, and its ringing out of those that are to come."""
        self._history.subtract(glitch)
        ends = self._history.stop, max(self._history.stop, glitch.stop, self._ringing.stop)
        self._ringing = Samples(ends[0], self._ringing.cut(*ends).data + glitch.cut(*ends).data)

    def fit(self, core: range, whitener: Whitener) -> range:
        """Subtract the glitch around some indices. Return its region, which is empty if none is."""
        reach, is_new = round(JointFit.REACH_S * self._rate), core.stop > self.fitted
        if not is_new or len(core) > JointFit.LONGEST_S * self._rate:
            return range(0)
        self.fitted = core.stop + reach
        region = range(core.start - reach, min(self.fitted, self._history.stop))
        if not (fit := self._subtract(region, whitener, None)):
            return range(0)
        self._provisional = fit
        return region

    def refit(self, signal: Samples, whitener: Whitener) -> None:
        """Put the last glitch back, and fit it again beside a signal that has come to light."""
        fit, self._provisional = self._provisional, None
        assert fit is not None
        self.remove(Samples(fit.glitch.start, -fit.glitch.data))
        self._history.mark(fit.region.start, fit.quality)
        self._subtract(fit.region, whitener, signal)

    def _subtract(self, region: range, whitener: Whitener, signal: Samples | None) -> _Fit | None:
        history, start = self._history, region.start - LEAD_S * self._rate
        data = Samples(start, history.data(start, start + WINDOW_S * self._rate))
        quality = history.quality(data.start, data.stop, Quality.MISSING)
        if not (glitch := fit_glitch(data, are_valid(quality), region, whitener, signal)):
            return None
        self.remove(glitch)
        inside = slice(region.start - start, region.stop - start)
        marks = np.where(glitch.doubtful, Quality.DOUBTFUL, Quality.CLEANED)
        history.mark(region.start, np.maximum(marks, quality)[inside])
        return _Fit(region, glitch, quality[inside])


def is_worth_subtracting(trigger: Trigger) -> bool:
    is_loud = trigger.rival.snr >= JointFit.GLITCH_SNR
    is_clear = trigger.glitch.rival_ratio > JointFit.RIVAL_RATIO
    return is_loud and is_clear and trigger.is_short_glitch and not trigger.accepted


def short_glitch(clusters: Clusterer, start: int) -> Trigger | None:
    """Return the first trigger from an index on that is a glitch worth subtracting."""
    glitches = (t for t in clusters.pending if is_worth_subtracting(t) and t.rival_index >= start)
    return next(filter(clusters.survives, sorted(glitches, key=lambda t: t.rival_index)), None)


def signal_on(clusters: Clusterer, region: range) -> Trigger | None:
    """Return the loudest trigger that is a chirp, and has some of its power in a region."""
    chirps = (
        t
        for t in clusters.pending
        if t.snr >= JointFit.REFITTED_SNR
        and t.glitch.rival_ratio < 1
        and t.measurement.power_in(region) > JointFit.NOTED_SHARE
    )
    return max(chirps, key=lambda t: t.snr, default=None)
