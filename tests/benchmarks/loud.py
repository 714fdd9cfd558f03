"""Whether the bank accepts loud signals that match no template exactly, and leaves them ungated."""

import numpy as np

from chirpsieve import Pipeline, Template, Thresholds
from chirpsieve.simulation.detector import Simulation
from chirpsieve.simulation.noise import Noise
from chirpsieve.simulation.transients import Signal, log_uniform
from chirpsieve.support.parallel import process_map
from tests.benchmarks import live_bank
from tests.benchmarks.throughput import prepared
from tests.helpers.strain import drain, near

TOTAL_MASSES = (20, 100), (100, 200), (200, 400)
COUNT = 30


def outcome(task):
    """Return whether one signal was accepted, and whether anything was gated."""
    masses, seed = task
    rng = np.random.default_rng([*masses, seed])
    total, ratio = log_uniform(rng, *masses), rng.uniform(1, 3)
    spins = rng.uniform(-0.7, 0.7, 2)
    source = Template(total * ratio / (1 + ratio), total / (1 + ratio), *spins, f_low=18)
    signal = Signal(30 + rng.random(), log_uniform(rng, 30, 300), source, rng.uniform(0, 7))
    pipeline = Pipeline("H1", prepared(live_bank()), Thresholds.packaged("bank"))
    events = drain(pipeline, Simulation(32, [signal], Noise(seed=seed)).chunks())
    accepted = any(event.accepted for event in near(events, signal.time_s, 0.25))
    return accepted, any(span.kind == "gate" for span in pipeline.take_spans())


def main():
    prepared(live_bank())
    for masses in TOTAL_MASSES:
        tasks = [(masses, seed) for seed in range(COUNT)]
        accepted, gated = np.sum(list(process_map(outcome, tasks)), axis=0)
        print(f"{masses} solar masses: of {COUNT}, {accepted} accepted and {gated} gated")


if __name__ == "__main__":
    main()
