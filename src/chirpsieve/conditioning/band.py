"""Find the frequencies at which the noise is a detector's, and was not filtered away.

A matched filter trusts quiet frequencies the most. Where a filter has removed the noise, it has
removed the signal too, and trusting those frequencies makes the search blind.

A detector's noise is a sum of power laws, with lines and bumps on top. So on logarithmic axes its
floor only ever bends upwards, and it has no holes. A filter shows as a knee or a hole.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from chirpsieve.conditioning.psd import RESOLUTION_HZ, NoiseSpectrum
from chirpsieve.constants import Filtered
from chirpsieve.support.arrays import BoolArray, FloatArray

_STEPS = 16  # in an octave
_LINE_STEPS = 5  # a narrower peak is a line
_STRAIN_PSD = 1e-26  # anything louder is not in units of strain
_FLAT_DB = 3.0


@dataclass(frozen=True, eq=False)
class Band:
    """The usable frequencies: from `low_hz` to `high_hz`, outside the notches."""

    low_hz: float
    high_hz: float
    notches_hz: tuple[tuple[float, float], ...] = ()

    def holds(self, frequencies: FloatArray, margin_hz: float = 0.0) -> BoolArray:
        """Return which frequencies are usable, and at least `margin_hz` from any that is not."""
        inside = (frequencies >= self.low_hz + margin_hz) & (
            frequencies <= self.high_hz - margin_hz
        )
        for low_hz, high_hz in self.notches_hz:
            inside &= (frequencies < low_hz - margin_hz) | (frequencies > high_hz + margin_hz)
        return np.asarray(inside)


def usable_band(spectrum: NoiseSpectrum) -> Band:
    centres_hz, floor_db = _floor(spectrum)
    tilted_db = floor_db - Filtered.STEEPEST_DB * np.log2(centres_hz)
    peak = int(np.argmax(tilted_db[centres_hz < Filtered.HIGHEST_WALL_HZ]))
    top = peak + _knee(centres_hz[peak:], floor_db[peak:])
    drop_db = tilted_db[peak] - tilted_db[: peak + 1]
    low_hz = 0.0
    if drop_db.max() > Filtered.DEPTH_DB:
        low_hz = float(centres_hz[np.flatnonzero(drop_db > Filtered.EDGE_DB)[-1] + 1])
    high_hz = float(centres_hz[top]) if top < len(centres_hz) else np.inf

    depth_db = np.interp(spectrum.frequencies, centres_hz, floor_db) - 10 * np.log10(spectrum.psd)
    inside = Band(low_hz, high_hz).holds(spectrum.frequencies)
    labels, _ = ndimage.label((depth_db > Filtered.EDGE_DB) & inside)
    dips = (
        spectrum.frequencies[labels == n]
        for n in np.unique(labels[(depth_db > Filtered.DEPTH_DB) & inside])
    )
    return Band(low_hz, high_hz, tuple((float(dip[0]), float(dip[-1])) for dip in dips))


def looks_whitened(spectrum: NoiseSpectrum, band: Band) -> bool:
    """Return whether a spectrum is flat, and far too loud for strain."""
    if spectrum.psd.max() < _STRAIN_PSD:
        return False
    centres_hz, floor_db = _floor(spectrum)
    if len(levels_db := floor_db[band.holds(centres_hz)]) < _STEPS:
        return False
    low_db, middle_db, high_db = np.percentile(levels_db, [20, 50, 95])
    return bool(high_db - low_db < _FLAT_DB and middle_db > 10 * np.log10(_STRAIN_PSD))


def is_noiseless(periodogram: FloatArray) -> bool:
    """A signal or a line fills few frequencies, and even a narrow band-pass leaves many."""
    band = periodogram[round(30 / RESOLUTION_HZ) : round(400 / RESOLUTION_HZ)]
    return bool(np.quantile(band, 0.9) < Filtered.NO_NOISE)


def _floor(spectrum: NoiseSpectrum) -> tuple[FloatArray, FloatArray]:
    """Return the spectrum in decibels at even steps of log frequency, without lines and holes."""
    frequencies = spectrum.frequencies
    steps = (_STEPS * np.log2(frequencies / frequencies[0])).astype(np.int16)
    starts = np.flatnonzero(np.diff(steps, prepend=-1))
    counts = np.diff(starts, append=len(steps))
    rising = np.argsort(spectrum.psd)  # with a radix sort of short integers, it beats `np.lexsort`
    ranked = spectrum.psd[rising[np.argsort(steps[rising], kind="stable")]]
    level_db = 10 * np.log10(ranked[starts + counts // 2])
    level_db = ndimage.grey_opening(level_db, _LINE_STEPS, mode="mirror")
    level_db = ndimage.grey_closing(np.pad(level_db, _STEPS, "edge"), _STEPS + 1)[_STEPS:-_STEPS]
    return frequencies[starts + counts // 2], level_db


def _knee(centres_hz: FloatArray, floor_db: FloatArray) -> int:
    """Return how many steps lie below a low-pass filter's edge: all, if there is none."""
    lowest_db, count = np.minimum.accumulate(floor_db), len(floor_db)
    places = np.arange(count)
    # From each place, carry on the slope of the octave below it.
    before = np.maximum(places - _STEPS, 0)
    slopes = (lowest_db - lowest_db[before]) / np.maximum(places - before, 1)
    shelf = centres_hz < Filtered.SHELF_HZ
    slopes = np.where(shelf, slopes, np.maximum(slopes, -Filtered.STEEPEST_DB / _STEPS))
    ahead = places - places[:, None]
    shortfall_db = np.where(ahead > 0, lowest_db[:, None] + slopes[:, None] * ahead - lowest_db, 0)
    shortfall_db[centres_hz < Filtered.LOWEST_KNEE_HZ] = 0
    fell = shortfall_db.max(axis=1) > np.where(shelf, Filtered.SHELF_DB, Filtered.DEPTH_DB)
    if not fell.any():
        return count
    # The edge is where the floor leaves the expectation for good, not where a bump ends.
    deepest = shortfall_db[fell].argmax(axis=1)
    near = (shortfall_db[fell] < Filtered.HIGH_EDGE_DB) & (places <= deepest[:, None])
    return int(np.where(near, places, 0).max(axis=1).min())
