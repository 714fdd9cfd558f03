"""Of the injections that the exact filter puts above threshold, how many the scan nominates."""

import numpy as np

from chirpsieve import read_bank
from chirpsieve.simulation.detector import Simulation
from chirpsieve.simulation.noise import Noise
from chirpsieve.simulation.transients import Signal
from chirpsieve.support.parallel import process_map
from chirpsieve.templates.cache import load_or_prepare
from tests.benchmarks import live_bank
from tests.helpers.scanning import scan_against_exact

COUNT = 1000
CASES = (
    ("bns", 1, "ligo"),
    ("live_6000", 1, "ligo"),
    ("bns", 1 / 16, "ligo"),
    ("bbh", 1, "ligo"),
    ("bbh", 1 / 16, "virgo"),
    ("bbh", 1, "geo"),
)


def measure(case, or_louder=False):
    name, stride_s, curve = case
    templates = read_bank(live_bank() if name == "live_6000" else name)
    rng = np.random.default_rng(CASES.index(case))
    rows = rng.integers(len(templates), size=COUNT)
    signals = [
        Signal(170 + 0.75 * i + rng.random(), rng.uniform(5, 8), templates[row], rng.uniform(0, 7))
        for i, row in enumerate(rows)
    ]
    noise = Noise(curve, lines=True, drift=0.1)
    simulation = Simulation(round(signals[-1].time_s) + 4, signals, noise)
    pairs = scan_against_exact(
        simulation, load_or_prepare(templates, stride_s), rows, None, or_louder
    )
    found = sum(scanned is not None for _, scanned in pairs)
    return f"{name}, {stride_s:g} s, {curve}: {found} of {len(pairs)} ({found / len(pairs):.1%})"


if __name__ == "__main__":
    print(f"{COUNT} injections of SNR 5 to 8. Nominated, of those that are above 6:")
    for line in process_map(measure, CASES):
        print(line, flush=True)
    print(f"with a louder neighbour, {measure(CASES[-1], or_louder=True)}")
