"""As much of a trigger's data as it takes to draw it, small enough to keep."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from chirpsieve.search.trigger import Trigger
from chirpsieve.support import fft
from chirpsieve.support.arrays import FloatArray
from chirpsieve.templates.tiles import TAIL_S
from chirpsieve.vetoes.statistics import bin_starts

SNR_RATE = 1024
SHOWN_POWER = 0.999  # the band that is drawn holds this much of the template's power

_LONGEST_S = 16  # of the data before the merger
_SNR_REACH_S = 0.125
_POINTS = 256  # of the sums over frequency

Halves = NDArray[np.float16]


@dataclass(frozen=True, eq=False)
class Excerpt:
    """The whitened data are those that the trigger was judged on. Times count from its peak."""

    rate: int
    snr: float
    data_start_s: float
    data: Halves
    fit_start_s: float
    fit: Halves  # (3, rate): data, template and rival, in the second that gave most of the SNR
    peak: Halves  # (2, samples): the size of the SNR at `SNR_RATE`, and the template's own
    sums: NDArray[
        np.float32
    ]  # (3, points): frequencies, and the shares of SNR and power up to them
    bins: NDArray[np.float32]  # (3, bins): first frequencies, and the shares of SNR and power
    rival: dict[str, float]
    thresholds: dict[str, float]
    enforced: list[str]

    @classmethod
    def of(cls, trigger: Trigger) -> Self:
        measured, rival, limits = trigger.measurement, trigger.rival, trigger.limits
        assert limits is not None
        data, rate, snr, glitch = measured.data, measured.rate, measured.snr, rival.waveform
        peak = measured.index + measured.fraction
        shown = data.data[-round((_LONGEST_S + TAIL_S) * rate) :]
        own, template = (s.cut(glitch.start, glitch.stop).data for s in (data, measured.waveform))

        shares = (measured.correlation * np.exp(-1j * measured.phase)).real / snr
        parts = np.array([shares, measured.power])
        sums = np.vstack([measured.frequencies, np.cumsum(parts, axis=1)])
        places = np.searchsorted(sums[2], np.linspace(0, SHOWN_POWER, _POINTS))
        starts = bin_starts(measured.power, limits.bins)
        bins = np.vstack([measured.frequencies[starts], np.add.reduceat(parts, starts, axis=1)])

        # A shift of the band only turns the SNR's phase, so it may as well start at zero.
        size, reach = len(data.data) * SNR_RATE // rate, round(_SNR_REACH_S * SNR_RATE)
        series = fft.ifft([measured.correlation, snr * measured.power], size, norm="forward")
        return cls(
            rate=rate,
            snr=snr,
            data_start_s=(data.stop - len(shown) - peak) / rate,
            data=_halves(shown),
            fit_start_s=(glitch.start - peak) / rate,
            fit=_halves(np.array([own, snr * template, rival.snr * glitch.data])),
            peak=_halves(np.abs(series[:, np.arange(-reach, reach + 1)])),
            sums=sums[:, np.r_[np.unique(places), -1]].astype(np.float32),
            bins=bins.astype(np.float32),
            rival={name: float(getattr(rival, name)) for name in ("snr", "share", "f0", "gbw")},
            thresholds=dict(limits.at(snr)),
            enforced=list(limits.enforce),
        )

    @property
    def band_hz(self) -> tuple[float, float]:
        return float(self.sums[0, 0]), float(self.sums[0, -2])  # the last point is the whole


def _halves(values: FloatArray) -> Halves:
    most = np.finfo(np.float16).max
    return np.asarray(np.clip(values, -most, most), np.float16)
