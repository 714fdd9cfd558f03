"""What a sky map needs besides the candidate: each detector's complex SNR, and its PSD."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import msgpack
import numpy as np
from numpy.typing import NDArray

from chirpsieve.conditioning.psd import NoiseSpectrum
from chirpsieve.network.dossier import Dossier
from chirpsieve.records.candidates import Candidate
from chirpsieve.records.warnings import SignalWarning
from chirpsieve.stream.chunk import NS

SNR_RATE = 2048


@dataclass(frozen=True, eq=False)
class SnrSeries:
    """An odd number of samples at `SNR_RATE`, centred on the trigger, or else on the anchor."""

    start_ns: int
    snr: NDArray[np.complex64]
    shape: NoiseSpectrum  # which many series share
    variance: float = 1.0

    @property
    def spectrum(self) -> NoiseSpectrum:
        return NoiseSpectrum(self.shape.frequencies, self.shape.psd * self.variance)

    @property
    def centre_ns(self) -> int:
        return self.start_ns + len(self.snr) // 2 * NS // SNR_RATE


Evidence = Mapping[str, SnrSeries]


@dataclass(frozen=True, eq=False)
class Detection:
    """A candidate, with the evidence of every detector that was searched."""

    candidate: Candidate
    evidence: Evidence
    dossier: Dossier = field(default_factory=Dossier)


@dataclass(frozen=True, eq=False)
class Forecast:
    """A network's warning, with the evidence that its detectors have so far."""

    warning: SignalWarning
    evidence: Evidence


def pack(evidence: Evidence) -> bytes:
    """Return the form that a journal keeps. An ASD, unlike a PSD, fits single precision."""
    rows = {
        ifo: [
            series.start_ns,
            series.snr.astype("<c8").tobytes(),
            series.spectrum.frequencies.astype("<f4").tobytes(),
            np.sqrt(series.spectrum.psd).astype("<f4").tobytes(),
        ]
        for ifo, series in evidence.items()
    }
    return bytes(msgpack.packb(rows))


def unpack(packed: bytes) -> Evidence:
    evidence = {}
    for ifo, (start_ns, snr, *curve) in msgpack.unpackb(packed).items():
        frequencies, asd = (np.frombuffer(column, "<f4").astype(float) for column in curve)
        spectrum = NoiseSpectrum(frequencies, asd**2)
        evidence[ifo] = SnrSeries(start_ns, np.frombuffer(snr, "<c8"), spectrum)
    return evidence
