"""Lower the threshold for each template and each pass, by what that can lose under a PSD."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from chirpsieve.constants import Scan, Weights
from chirpsieve.scan.simd import WIDTH
from chirpsieve.support.arrays import FloatArray, IntArray, SingleArray
from chirpsieve.templates.coarse import CoarseBank
from chirpsieve.templates.tiles import PROFILE_EDGES_HZ

SCAN_RATE = 512

_CENTRES_HZ = (PROFILE_EDGES_HZ[1:] + PROFILE_EDGES_HZ[:-1]) / 2
_TINY = 1e-30


@dataclass(frozen=True, eq=False)
class Limits:
    """The SNR squared that each pass must read."""

    coarse: SingleArray  # (templates,): in each one's coarse filter, by place among the members
    fine: SingleArray  # (templates,)
    upsampled: SingleArray  # (templates,)

    def __or__(self, other: "Limits") -> "Limits":
        """Return those that let through whatever either does."""
        return Limits(*map(np.minimum, vars(self).values(), vars(other).values()))


@dataclass(frozen=True, eq=False)
class Overlaps:
    """How much of the exact filter's SNR each approximation keeps. The shapes are (templates,)."""

    energies: SingleArray  # the variance of each template's output, if all the data are valid
    coarse_energies: SingleArray  # (families,)
    tiles: SingleArray  # without the tiles that were dropped
    fine: SingleArray  # half a sample from the peak
    upsampled: SingleArray  # likewise
    coarse: SingleArray  # by place among the members

    @classmethod
    def under(cls, gains: FloatArray, profiles: SingleArray, bank: CoarseBank | None) -> Self:
        """`gains` is the power of the corrected noise in each band of the profiles."""
        delays_s = 1 / (2 * SCAN_RATE), 1 / (2 * WIDTH * SCAN_RATE)
        energies, [fine, upsampled] = _off_peak(profiles[:, 0], gains, *delays_s)
        whole = energies + profiles[:, 1] @ gains.astype(np.float32)
        coarse_energies, coarse = np.ones(0, np.float32), np.zeros_like(energies)
        if bank:
            # The worst delay of a coarse filter seldom meets its worst noise, so take a usual one.
            coarse_energies, [sampled] = _off_peak(bank.profiles, gains, 1 / (3 * SCAN_RATE))
            scales = np.repeat(sampled / np.sqrt(coarse_energies), np.diff(bank.offsets))
            products = np.abs(bank.overlaps @ gains.astype(np.complex64))
            coarse = np.minimum(products * scales / np.sqrt(whole[bank.members]), 1)
        return cls(energies, coarse_energies, np.sqrt(energies / whole), fine, upsampled, coarse)

    def limits(self, snr: float) -> Limits:
        level = _lowered(snr, self.tiles, Scan.NOISE_SIGMAS) * (1 - Scan.LEAKAGE)
        return Limits(
            coarse=_lowered(snr, self.coarse, Scan.COARSE_SIGMAS) ** 2,
            # The noise between two samples is mostly shared.
            fine=_lowered(level, self.fine, Scan.NOISE_SIGMAS / 2) ** 2,
            upsampled=(level * self.upsampled) ** 2,
        )

    def quiet_limits(self, snrs: SingleArray, members: IntArray) -> Limits:
        """Return limits with little margin, for an SNR in each template."""
        return Limits(
            coarse=_lowered(snrs[members], self.coarse, Weights.SCAN_SIGMAS) ** 2,
            fine=(snrs * self.tiles * self.fine) ** 2,
            upsampled=(snrs * self.tiles * self.upsampled) ** 2,
        )


def _off_peak(
    profiles: SingleArray, gains: FloatArray, *delays_s: float
) -> tuple[SingleArray, SingleArray]:
    """Return each filter's energy, and the share of a peak that it reads at some delays.

    That share is the autocorrelation |sum P(f) exp(2 pi i f delay)| / sum P(f), where the power P
    is a profile times the gains. `profiles` is (filters, bands); the shares are (delays, filters).
    """
    turns = np.exp(2j * np.pi * np.outer(delays_s, _CENTRES_HZ))
    weights = np.vstack([np.ones_like(gains), turns.real, turns.imag]) * gains
    sums = weights.astype(np.float32) @ profiles.T
    energies = np.maximum(sums[0], _TINY)
    return energies, np.minimum(np.hypot(*np.split(sums[1:], 2)) / energies, 1)


def _lowered(snr: float | SingleArray, overlap: SingleArray, sigmas: float) -> SingleArray:
    """Return the least that a filter reads when another, with this overlap, reads `snr`.

    Given the other's reading, its own has the mean snr overlap and the variance 1 - overlap².
    """
    return np.asarray(np.maximum(snr * overlap - sigmas * np.sqrt(1 - overlap**2), 0))
