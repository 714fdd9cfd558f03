"""A simulated detector: noise with transients in it, and the table of what they are."""

import csv
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from chirpsieve.conditioning.psd import NoiseSpectrum
from chirpsieve.simulation.noise import Noise
from chirpsieve.simulation.transients import (
    Glitch,
    Signal,
    Transient,
    add_to,
    extent_s,
    log_uniform,
    random_glitch,
    render,
)
from chirpsieve.stream.chunk import NS, Chunk
from chirpsieve.stream.gpstime import format_gps
from chirpsieve.stream.pieces import Samples
from chirpsieve.support.atomic import replacing
from chirpsieve.templates.waveforms import Template

DEFAULT_GPS = 1_400_000_000

_CHUNK_S = 64
_MARGIN_S = 8  # no transient is this close to an end of the data


@dataclass(frozen=True)
class Simulation:
    """`duration_s` seconds of strain, from GPS second `gps` on."""

    duration_s: int
    transients: Sequence[Transient] = ()
    noise: Noise = field(default_factory=Noise)
    ifo: str = "H1"
    gps: int = DEFAULT_GPS

    def time_ns(self, transient: Transient) -> int:
        return self.gps * NS + round(transient.time_s * NS)

    def chunks(self) -> Iterator[Chunk]:
        """Yield the strain, a minute or so at a time."""
        rate = self.noise.rate
        spectrum = NoiseSpectrum(self.noise.frequencies, self.noise.psd)
        coming = sorted(self.transients, key=extent_s, reverse=True)
        active: list[Samples] = []
        for start_s in range(0, self.duration_s, _CHUNK_S):
            stop_s = min(start_s + _CHUNK_S, self.duration_s)
            while coming and extent_s(coming[-1])[0] < stop_s:
                active.append(render(coming.pop(), rate, spectrum))
            data = Samples(start_s * rate, self.noise.samples(start_s * rate, stop_s * rate))
            add_to(data, active)
            active = [strain for strain in active if strain.stop > data.stop]
            yield Chunk(self.ifo, (self.gps + start_s) * NS, rate, data.data)

    def write_truth(self, path: Path) -> None:
        """Write a CSV table of the transients."""
        with replacing(path) as temporary, temporary.open("w", newline="") as file:
            table = csv.writer(file)
            table.writerow(["gps", "kind", "snr", "mass1", "mass2", "spin1z", "spin2z"])
            for each in sorted(self.transients, key=lambda transient: transient.time_s):
                gps, snr = format_gps(self.time_ns(each)), f"{each.snr:.3f}"
                if isinstance(each, Signal):
                    t = each.template
                    table.writerow([gps, "signal", snr, t.mass1, t.mass2, t.spin1z, t.spin2z])
                else:
                    table.writerow([gps, each.kind, snr, "", "", "", ""])


def random_signals(
    duration_s: int, count: int, template: Template, snr: tuple[float, float], seed: int
) -> list[Signal]:
    """Draw signals, one in each of `count` equal parts of the data."""
    rng = np.random.default_rng([seed, 2])
    edges = np.linspace(_MARGIN_S, duration_s - _MARGIN_S / 4, count + 1)
    times = edges[:-1] + np.diff(edges) * rng.uniform(0.25, 0.75, count)
    return [Signal(t, log_uniform(rng, *snr), template, rng.uniform(-np.pi, np.pi)) for t in times]


def random_glitches(duration_s: int, count: int, least_snr: float, seed: int) -> list[Glitch]:
    """Draw glitches at independent times."""
    rng = np.random.default_rng([seed, 3])
    times = np.sort(rng.uniform(_MARGIN_S, duration_s - _MARGIN_S / 4, count))
    return [random_glitch(time_s, least_snr, rng) for time_s in times.tolist()]
