"""Of the injections that the exact filter puts above threshold, how many the scan nominates."""

import numpy as np

from chirpsieve import read_bank
from chirpsieve.simulation.detector import Simulation
from chirpsieve.simulation.noise import Noise
from chirpsieve.simulation.transients import Signal
from chirpsieve.templates.cache import load_or_prepare
from tests.benchmarks import live_bank
from tests.helpers.scanning import scan_against_exact

COUNT = 1000


def main():
    bank, rng = load_or_prepare(read_bank(live_bank())), np.random.default_rng(0)
    rows = rng.integers(len(bank.templates), size=COUNT)
    signals = [
        Signal(
            170 + 1.5 * i + rng.random(), rng.uniform(5, 8), bank.templates[row], rng.uniform(0, 7)
        )
        for i, row in enumerate(rows)
    ]
    simulation = Simulation(round(signals[-1].time_s) + 4, signals, Noise(lines=True, drift=0.1))
    pairs = scan_against_exact(simulation, bank, rows)
    ratios = [scanned / exact for exact, scanned in pairs if scanned]
    print(
        f"{COUNT} injections of SNR 5 to 8; {len(pairs)} are above 6; {len(ratios)} of those are "
        f"nominated ({len(ratios) / len(pairs):.2%}); scan over exact SNR: "
        f"{np.mean(ratios):.4f} with a scatter of {np.std(ratios):.4f}"
    )


if __name__ == "__main__":
    main()
