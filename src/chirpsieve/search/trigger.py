"""A trigger: one template laid over the data at one time, and all that follows from it."""

from dataclasses import dataclass
from functools import cached_property
from math import nan
from typing import Self

import numpy as np

from chirpsieve.constants import Clustering, Precursors, Rivals
from chirpsieve.stream.pieces import Samples
from chirpsieve.support.arrays import ComplexArray, FloatArray
from chirpsieve.templates.waveforms import Template
from chirpsieve.vetoes.glitches import GlitchStatistics
from chirpsieve.vetoes.laws import p_values
from chirpsieve.vetoes.rival import Rival
from chirpsieve.vetoes.statistics import Statistics
from chirpsieve.vetoes.thresholds import Judgement, ThresholdClass

# For programs that make a trigger from the paper's statistics alone.
_UNTESTED = GlitchStatistics(nan, nan, nan, nan)
_NO_RIVAL = Rival(nan, nan, nan, nan, Samples(0, np.empty(0)))


@dataclass(frozen=True, eq=False)
class Measurement:
    """The exact matched filter at its peak, which is `fraction` of a sample after `index`."""

    row: int
    template: Template
    rate: int
    index: int
    fraction: float
    snr: float
    phase: float
    snr_at_1_mpc: float
    coverage: float  # the share of the template's power that lies on valid data
    gated: bool
    frequencies: FloatArray  # (bins,)
    power: FloatArray  # (bins,): the share of the template's power in each, which adds up to one
    correlation: ComplexArray  # (bins,): the part of the complex SNR from each
    data: Samples  # whitened
    waveform: Samples  # whitened, in the measured phase, of unit norm
    cleaned: float = 0.0  # the share of its power that lies where a glitch was subtracted

    @property
    def step_hz(self) -> float:
        return self.rate / len(self.data.data)

    def snr_from(self, interval: range) -> float:
        """Return the part of the SNR that an interval of the data supplies."""
        return self._projection(self.data, interval)

    def power_in(self, interval: range) -> float:
        """Return the share of the SNR that a true signal would draw from an interval."""
        return self._projection(self.waveform, interval)

    def _projection(self, series: Samples, interval: range) -> float:
        part = slice(*(max(i - series.start, 0) for i in (interval.start, interval.stop)))
        return float(series.data[part] @ self.waveform.data[part])

    @cached_property
    def moment(self) -> range:
        """The quarter of a second around the largest contribution to the SNR."""
        step_s, width, margin = Clustering.MOMENT
        step = round(step_s * self.rate)
        steps = (self.data.data * self.waveform.data).reshape(-1, step).sum(axis=1)
        best = int(np.argmax(np.convolve(steps, np.ones(width), "valid")))
        start = self.data.start + (best - margin) * step
        return range(start, start + (width + 2 * margin) * step)


@dataclass(frozen=True, eq=False)
class Precursor:
    """As much of a published trigger as it takes for a later merger to recognise and name it."""

    row: int
    index: int
    fraction: float
    snr: float
    waveform: Samples

    @classmethod
    def of(cls, trigger: "Trigger") -> Self:
        own = trigger.measurement
        return cls(own.row, own.index, own.fraction, own.snr, own.waveform)


@dataclass(frozen=True, eq=False)
class Trigger:
    """A measurement above threshold, with its statistics and its verdict."""

    measurement: Measurement
    stats: Statistics
    reweighted_snr: float
    judgement: Judgement
    thresholds: str
    glitch: GlitchStatistics = _UNTESTED
    rival: Rival = _NO_RIVAL
    folded: int = 0
    precursors: tuple[Precursor, ...] = ()
    limits: ThresholdClass | None = None  # that it was held to

    @property
    def accepted(self) -> bool:
        return self.judgement.accepted

    @property
    def is_clear_chirp(self) -> bool:
        """Whether it is too loud for noise, and fits its template far better than any glitch."""
        return self.snr >= Rivals.CLEAR_SNR and self.rival.snr < Rivals.CLEAR_CHIRP * self.snr

    @property
    def is_short_glitch(self) -> bool:
        """Whether its rival wins, and is too broad to be a piece of an inspiral."""
        is_short = self.rival.gbw < Precursors.LEAST_GBW
        return is_short and self.glitch.rival_ratio > Rivals.SHORT_GLITCH

    @cached_property
    def rival_index(self) -> int:
        """Where the rival is loudest."""
        return self.rival.waveform.start + int(np.argmax(np.abs(self.rival.waveform.data)))

    @cached_property
    def p_values(self) -> dict[str, float]:
        return p_values(self.stats, self.snr, self.measurement.power)

    @property
    def index(self) -> int:
        return self.measurement.index

    @property
    def snr(self) -> float:
        return self.measurement.snr


def overlap(a: Samples, b: Samples) -> float:
    """Return the inner product of two series, each of which is zero outside its range."""
    start, stop = max(a.start, b.start), min(a.stop, b.stop)
    if start >= stop:
        return 0.0
    return float(
        a.data[start - a.start : stop - a.start] @ b.data[start - b.start : stop - b.start]
    )
