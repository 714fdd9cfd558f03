"""Whether p_astro is the share of true signals, for a population of a known rate."""

import argparse

import numpy as np

from chirpsieve import Template
from chirpsieve.constants import Astro, Rank
from chirpsieve.network.astro import signal_density
from chirpsieve.simulation.detector import DEFAULT_GPS
from chirpsieve.simulation.transients import Signal, log_uniform
from chirpsieve.support.parallel import process_map
from tests.benchmarks.observatory import judged, observatory, plan_of, simulated_batches

IFOS = "H1", "L1"
DURATION_S = 4 * 3600
LEAST_SNR = 6.0
SEED = 603


def population(every_s):
    """They fill space down to a network SNR of 6, at random times."""
    rng, signals = np.random.default_rng(SEED), []
    for time_s in np.sort(rng.uniform(32, DURATION_S - 8, DURATION_S // every_s)).tolist():
        mass1, spins = log_uniform(rng, 20, 100), rng.uniform(-0.5, 0.5, 2).tolist()
        source = Template(mass1, mass1 * rng.uniform(0.5, 1), *spins, f_low=20)
        signals.append(
            Signal(time_s, LEAST_SNR / rng.random() ** (1 / 3), source, rng.uniform(0, 7))
        )
    return signals


def are_true(candidates, signals):
    times = np.array([signal.time_s for signal in signals]) + DEFAULT_GPS
    return np.array([np.abs(times - each.gps_ns / 1e9).min() < 0.1 for each in candidates])


def thirds(title, candidates, signals):
    chances, true = np.array([each.p_astro for each in candidates]), are_true(candidates, signals)
    cells = [
        f"{true[own].sum()} of {own.sum()} are signals, for {chances[own].sum():.1f} expected"
        for third in range(3)
        for own in [np.minimum(chances * 3, 2).astype(int) == third]
    ]
    print(title, *cells, sep=" | ", flush=True)


def densities(batches, background, signals):
    """Print the signals' density at each rank, beside the table's."""
    sky, significance = (
        observatory(IFOS, DURATION_S, SEED, signals),
        judged("heavy", [], 1, background)[1],
    )
    loud = np.mean(
        [[own.snr > Rank.SIGNAL_SNR for own in sky.seen(s).values()] for s in sky.sources]
    )
    times, best = np.array([signal.time_s for signal in signals]) + DEFAULT_GPS, {}
    for found in (found for batch in batches for found in batch.coincidences):
        ranking, apart_s = (
            significance._rank(found, background),
            np.abs(times - found.anchor.gps_ns / 1e9),
        )
        if apart_s.min() < 0.1:
            own = ranking.rank - ranking.log_volume
            best[apart_s.argmin()] = max(best.get(apart_s.argmin(), own), own)
    edges = np.array(Astro.RANKS, float)
    measured = np.histogram([*best.values()], edges)[0] / np.diff(edges) / (loud * len(signals))
    for rank, density in zip((edges[1:] + edges[:-1]) / 2, measured, strict=True):
        print(f"rank {rank:5.1f}: {density:.3f}; the table has {signal_density(rank, 2):.3f}")


def main(every_s):
    signals = population(every_s)
    tasks = [("heavy", IFOS, DURATION_S, SEED, own) for own in ((), signals)]
    noise, both = process_map(simulated_batches, tasks)
    background = judged("heavy", noise, 1)[1].background.closed()
    print(f"{len(signals)} signals in {DURATION_S} s")
    thirds("final", judged("heavy", both, 1)[0], signals)
    thirds("live", judged("heavy", both, 1, final=False)[0], signals)
    thirds("against the noise alone", judged("heavy", both, 1, background)[0], signals)
    densities(both, background, signals)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--every", type=int, default=16, help="the mean seconds between signals")
    plan_of("heavy")
    main(parser.parse_args().every)
