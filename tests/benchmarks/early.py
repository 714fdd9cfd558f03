"""A network's early warnings: how soon they come, where they point, and if their rates hold."""

import argparse
from itertools import chain

import numpy as np

from chirpsieve import Template
from chirpsieve.config import NetworkConfig
from chirpsieve.network.background import Background
from chirpsieve.simulation.transients import Signal
from chirpsieve.stream.chunk import End
from chirpsieve.support.parallel import process_map
from tests.benchmarks.observatory import observatory
from tests.benchmarks.sources import describe, fast_map, judged
from tests.helpers.network import PAIR, in_order, network, planned
from tests.helpers.strain import seconds

PER_RUN, EVERY_S = 25, 40


def forecasts(sky, far_threshold_hz, bank="bns", every=1):
    """Return the network's warnings, and the ids of those that are retracted."""
    plan, prepared = planned(bank, every, warnings=True)
    config = NetworkConfig(far_threshold_hz=far_threshold_hz)
    search, found, retracted = plan.search(PAIR, prepared, config, Background({})), [], set()
    for message in chain(in_order(sky.detectors), map(End, PAIR)):
        *_, step = search.take(message)
        found += step.forecasts
        retracted |= {each.warning for each in step.retractions}
    return found, retracted


def announced(seed):
    """Return each source with its distance and its early warnings, and how many were retracted."""
    rng, stars = np.random.default_rng(seed), Template(1.4, 1.4, f_low=25)
    times_s = 120 + EVERY_S * np.arange(PER_RUN) + rng.random(PER_RUN)
    signals = [Signal(time_s, 30, stars, rng.uniform(0, 7)) for time_s in times_s]
    sky = network(int(times_s[-1]) + 6, signals, seed=seed, rate=2048)
    found, retracted = forecasts(sky, NetworkConfig().far_threshold_hz)
    early = [each for each in found if each.warning.lead_s > 0]
    return [
        (
            s,
            sky.distance_mpc(s),
            [f for f in early if abs(seconds(f.warning) - s.signal.time_s) < 4],
        )
        for s in sky.sources
    ], len(retracted)


def lead(runs):
    """The sources are 1.4+1.4, at a network SNR of 30."""
    results = list(process_map(announced, range(1000, 1000 + runs)))
    sources = [each for own, _ in results for each in own]
    leads_s = np.array([own[0].warning.lead_s if own else 0 for *_, own in sources])
    print(
        f"{np.sum(leads_s > 12)} of {len(sources)} have a warning from data that end over 12 s",
        f"before the merger; the median is {np.median(leads_s):.1f} s;",
        f"{sum(count for _, count in results)} warnings are retracted",
    )
    for least_s, most_s in (23, 40), (12, 23), (5, 12), (0, 5):
        chosen = [
            (source, distance_mpc, each)
            for source, distance_mpc, own in sources
            for each in own
            if least_s < each.warning.lead_s <= most_s
        ]
        rows = [judged(fast_map(f.warning, f.evidence)[0], *truth) for *truth, f in chosen]
        rates = [1 / each.warning.far_hz / 3600 for *_, each in chosen]
        print(
            f"{len(rows)} at {least_s} to {most_s} s, at a median of 1 in {np.median(rates):.0f} h"
        )
        describe("  their maps", rows)


def in_noise(task):
    found, _ = forecasts(observatory(PAIR, *task[:2]), 1 / 60, *task[2:])
    return [each.warning for each in found]


def rates(runs, bank, every):
    """The noise drifts, and has a recorded glitch and a fitted shape every 128 s each."""
    tasks = [(7200, seed, bank, every) for seed in range(1000, 1000 + runs)]
    said = [each for own in process_map(in_noise, tasks) for each in own]
    for name, is_early in ("early warnings", True), ("first notices", False):
        own = [each.far_hz for each in said if (each.lead_s > 0) == is_early]
        cells = (
            f"{sum(rate <= 1 / period_s for rate in own)} of {runs * 7200 / period_s:.1f}"
            for period_s in (60, 300, 1200, 3600, 14400)
        )
        print(
            f"{name} below 1 in 1, 5, 20, 60 and 240 minutes, of those allowed:", *cells, sep=" | "
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("lead", "rates"))
    parser.add_argument("--runs", type=int, default=2)
    parser.add_argument("--bank", default="bns")
    parser.add_argument("--every", type=int, default=1, help="take only so many of its templates")
    options = parser.parse_args()
    planned(options.bank, options.every, warnings=True)
    if options.part == "lead":
        lead(options.runs)
    else:
        rates(options.runs, options.bank, options.every)
