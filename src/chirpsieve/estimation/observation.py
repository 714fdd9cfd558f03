"""What an estimate starts from."""

import math
from collections.abc import Mapping
from dataclasses import astuple, dataclass, replace
from typing import Self

import lal
import numpy as np

from chirpsieve.errors import InputError
from chirpsieve.network.evidence import SNR_RATE, Evidence
from chirpsieve.records.candidates import HORIZON_SNR, Candidate
from chirpsieve.records.warnings import SignalWarning
from chirpsieve.support.arrays import FloatArray
from chirpsieve.templates.waveforms import Template, spectrum

FREQUENCIES = np.arange(SNR_RATE // 2, dtype=float)  # whole hertz


@dataclass(frozen=True, eq=False)
class Observation:
    """For each detector that has evidence: the template's SNR at 1 Mpc, and its share by hertz.

    Any template is taken as IMRPhenomD's.
    """

    gps_ns: int
    template: Template
    evidence: Evidence
    sigmas: Mapping[str, float]
    powers: Mapping[str, FloatArray]
    snrs: Mapping[str, float]  # of those that have a trigger

    @classmethod
    def of(cls, record: Candidate | SignalWarning, evidence: Evidence) -> Self:
        if not evidence.keys() & record.triggers.keys():
            raise InputError("its SNR series are not known")
        template = replace(Template(*astuple(record.template)[1:]), approximant="IMRPhenomD")
        energy = np.abs(spectrum(template, 1, len(FREQUENCIES))) ** 2
        if isinstance(record, SignalWarning) and record.lead_s > 0:
            energy[math.ceil(frequency_before(template.chirp_mass, record.lead_s)) + 1 :] = 0
        sigmas, powers = {}, {}
        for ifo, series in evidence.items():
            noise = series.spectrum
            power = 4 * energy / np.interp(FREQUENCIES, noise.frequencies, noise.psd, *[np.inf] * 2)
            powers[ifo] = power / power.sum()
            # Only an old journal's candidates lack a horizon, which also allows for gates.
            horizon_mpc = record.horizons_mpc.get(ifo, math.sqrt(power.sum()) / HORIZON_SNR)
            sigmas[ifo] = HORIZON_SNR * horizon_mpc
        snrs = {ifo: own.snr for ifo, own in record.triggers.items() if ifo in evidence}
        return cls(record.gps_ns, template, evidence, sigmas, powers, snrs)

    @property
    def snr(self) -> float:
        return math.hypot(*self.snrs.values())

    @property
    def power(self) -> FloatArray:
        """The share of the network's SNR squared in each hertz."""
        parts = [self.powers[ifo] * snr**2 for ifo, snr in self.snrs.items()]
        return np.asarray(np.sum(parts, axis=0) / self.snr**2)


def frequency_before(chirp_mass: float, lead_s: float) -> float:
    """Return an inspiral's frequency some time before it ends, at the lowest order.

    >>> round(frequency_before(1.22, 16))
    47
    """
    mass_s = chirp_mass * lal.MTSUN_SI
    return float((5 * mass_s / (256 * lead_s)) ** (3 / 8) / (math.pi * mass_s))
