"""Cost and memory of 10,000 and 100,000 templates, and the time to start from the cache."""

import resource
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np
import psutil

from chirpsieve import Pipeline, SearchSettings, Thresholds, read_bank
from chirpsieve.simulation.detector import Simulation
from chirpsieve.simulation.transients import Glitch, Signal
from chirpsieve.stream.chunk import rechunk
from chirpsieve.support.parallel import core_count
from chirpsieve.templates.cache import cache_path
from tests.benchmarks import live_bank
from tests.benchmarks.throughput import prepared, scaling, seconds_for_each_second
from tests.helpers.processes import Rig
from tests.helpers.strain import HEAVY


def write_bank(path, count):
    """Write distinct templates, distributed like those of the real bank."""
    rng = np.random.default_rng(0)
    with h5py.File(live_bank()) as source, h5py.File(path, "w") as target:
        rows = rng.integers(len(source["mass1"]), size=count)
        for name in ("mass1", "mass2", "spin1z", "spin2z", "f_lower"):
            scatter = rng.uniform(0.98, 1.02, count) if "mass" in name else 1
            target[name] = source[name][:][rows] * scatter
    return path


def trigger_bursts(bank):
    """Return the cost of each of the seconds from a loud glitch on, and from a loud signal."""
    costs = {}
    for name, transient in {
        "a glitch of SNR 1000": Glitch(24.3, 1000, "blip"),
        "a signal of SNR 50": Signal(24.3, 50, HEAVY),
    }.items():
        pipeline = Pipeline("H1", bank, Thresholds.packaged("bank"), SearchSettings(threads=2))
        costs[name] = []
        for chunk in rechunk(Simulation(44, [transient]).chunks(), 1):
            started = time.perf_counter()
            pipeline.push(chunk)
            costs[name].append(round(time.perf_counter() - started, 2))
    return {name: seconds[24:] for name, seconds in costs.items()}


def main():
    for count in (10_000, 100_000):
        with tempfile.TemporaryDirectory() as folder, Rig(Path(folder)) as rig:
            path = write_bank(Path(folder, "bank.hdf"), count)
            templates = read_bank(path)
            cached, started = cache_path(templates, 1).exists(), time.perf_counter()
            bank = prepared(path)
            if not cached:
                each_ms = 1e3 * (time.perf_counter() - started) * core_count() / count
                print(f"{count}: prepared in {each_ms:.1f} ms a template on each core")
            costs_s = seconds_for_each_second(path, 8_000_000 // count)
            peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
            print(
                f"{count}: {costs_s[0]:.3f} s for each second of data on one thread, "
                f"{costs_s[1]:.3f} s on two, {scaling(*costs_s)}; peak {peak_mb:.0f} MB"
            )
            print(f"{count}: on two threads, seconds after {trigger_bursts(bank)}")
            rig.configure(search={"template": None, "bank": str(path)})
            started = time.perf_counter()
            daemon = rig.start()
            ready_s, memory = (
                time.perf_counter() - started,
                psutil.Process(daemon.pid).memory_info(),
            )
            print(f"{count}: the daemon is ready in {ready_s:.1f} s, with {memory.rss >> 20} MB")


if __name__ == "__main__":
    main()
