"""Several simulated detectors, which see the same sources on the sky."""

import cmath
import csv
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path

import lal
import numpy as np

from chirpsieve.conditioning.prefilter import PASSBAND
from chirpsieve.network.sky import site
from chirpsieve.simulation.detector import DEFAULT_GPS, Simulation
from chirpsieve.simulation.noise import Noise
from chirpsieve.simulation.transients import Glitch, Signal
from chirpsieve.stream.chunk import NS
from chirpsieve.stream.gpstime import format_gps
from chirpsieve.support.atomic import replacing
from chirpsieve.templates.waveforms import Template, spectrum

_CURVES = {"V1": "virgo", "G1": "geo"}
_SPAN_S = 4


@dataclass(frozen=True)
class Source:
    """A signal whose time is that at the Earth's centre, and whose SNR is the network's."""

    signal: Signal
    ra: float
    dec: float
    inclination: float
    polarisation: float


def usual_curve(ifo: str, otherwise: str = "ligo") -> str:
    return _CURVES.get(ifo, otherwise)


def independent_seed(seed: int, ifo: str) -> int:
    return int(np.random.SeedSequence([seed, *ifo.encode()]).generate_state(1)[0])


@dataclass(frozen=True)
class NetworkSimulation:
    """`duration_s` seconds of strain for each detector in `noises`."""

    duration_s: int
    noises: Mapping[str, Noise]
    sources: Sequence[Source] = ()
    glitches: Mapping[str, Sequence[Glitch]] = field(default_factory=dict)
    gps: int = DEFAULT_GPS

    @cached_property
    def detectors(self) -> dict[str, Simulation]:
        seen = [self.seen(source) for source in self.sources]
        return {
            ifo: Simulation(
                self.duration_s,
                [*(signals[ifo] for signals in seen), *self.glitches.get(ifo, ())],
                noise,
                ifo,
                self.gps,
            )
            for ifo, noise in self.noises.items()
        }

    def seen(self, source: Source) -> dict[str, Signal]:
        """Return a source's signal in each detector."""
        own, amplitudes = source.signal, self._amplitudes(source)
        scale = own.snr / math.hypot(*map(abs, amplitudes.values()))
        place = source.ra, source.dec, lal.LIGOTimeGPS(self.gps) + float(own.time_s)
        return {
            ifo: Signal(
                own.time_s + lal.TimeDelayFromEarthCenter(site(ifo).location, *place),
                abs(amplitude) * scale,
                own.template,
                own.phase + cmath.phase(amplitude),
            )
            for ifo, amplitude in amplitudes.items()
        }

    def distance_mpc(self, source: Source) -> float:
        return math.hypot(*map(abs, self._amplitudes(source).values())) / source.signal.snr

    def on_the_sky(self, signals: Sequence[Signal], seed: int) -> list[Source]:
        """Give signals the directions and orientations that a network finds at a fixed SNR."""
        rng = np.random.default_rng([seed, 4])

        def draw(signal: Signal) -> Source:
            most = math.hypot(*(_sigma(signal.template, noise) for noise in self.noises.values()))
            while True:
                ra, polarisation = rng.uniform(0, 2 * np.pi, 2).tolist()
                sine, cosine = rng.uniform(-1, 1, 2).tolist()
                source = Source(signal, ra, math.asin(sine), math.acos(cosine), polarisation)
                if (
                    math.hypot(*map(abs, self._amplitudes(source).values())) / most
                ) ** 3 > rng.random():
                    return source

        return [draw(signal) for signal in signals]

    def write_truth(self, path: Path) -> None:
        """Write a CSV table of the sources, with angles in radians, and of the glitches."""
        names = "mass1", "mass2", "spin1z", "spin2z"
        angles = "ra", "dec", "inclination", "polarisation"
        rows: list[dict[str, object]] = [
            {"gps": self._gps(glitch), "kind": glitch.kind, "snr": f"{glitch.snr:.3f}", "ifo": ifo}
            for ifo, glitches in self.glitches.items()
            for glitch in glitches
        ]
        for source in self.sources:
            own = source.signal
            rows.append({"gps": self._gps(own), "kind": "signal", "snr": f"{own.snr:.3f}"})
            rows[-1] |= {name: getattr(own.template, name) for name in names}
            rows[-1] |= {name: f"{getattr(source, name):.6f}" for name in angles}
            for ifo, signal in self.seen(source).items():
                rows[-1] |= {f"{ifo}_gps": self._gps(signal), f"{ifo}_snr": f"{signal.snr:.3f}"}
        each = [f"{ifo}_{name}" for ifo in self.noises for name in ("gps", "snr")]
        with replacing(path) as temporary, temporary.open("w", newline="") as file:
            table = csv.DictWriter(file, ["gps", "kind", "snr", *names, "ifo", *angles, *each])
            table.writeheader()
            table.writerows(sorted(rows, key=lambda row: float(str(row["gps"]))))

    def _gps(self, transient: Signal | Glitch) -> str:
        return format_gps(self.gps * NS + round(transient.time_s * NS))

    def _amplitudes(self, source: Source) -> dict[str, complex]:
        """Return the complex SNR in each detector at 1 Mpc."""
        gmst = lal.GreenwichMeanSiderealTime(
            lal.LIGOTimeGPS(self.gps) + float(source.signal.time_s)
        )
        cosine, amplitudes = math.cos(source.inclination), {}
        for ifo, noise in self.noises.items():
            angles = source.ra, source.dec, source.polarisation, gmst
            plus, cross = lal.ComputeDetAMResponse(site(ifo).response, *angles)
            response = plus * (1 + cosine**2) / 2 - 1j * cross * cosine
            amplitudes[ifo] = response * _sigma(source.signal.template, noise)
        return amplitudes


@lru_cache(maxsize=64)
def _sigma(template: Template, noise: Noise) -> float:
    power = np.abs(spectrum(template, _SPAN_S, PASSBAND * noise.rate)) ** 2
    psd = np.interp(np.arange(len(power)) / _SPAN_S, noise.frequencies, noise.psd)
    return math.sqrt(4 / _SPAN_S * np.sum(power / psd))
