"""The cost and the memory of large banks, and how far a loud transient sets their daemon back."""

import resource
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np
import psutil

from chirpsieve import Pipeline, SearchSettings, Thresholds
from chirpsieve.simulation.detector import Simulation
from chirpsieve.simulation.transients import Glitch, Signal
from chirpsieve.stream.chunk import rechunk
from chirpsieve.templates.prepared import join
from tests.benchmarks import live_bank
from tests.benchmarks.throughput import (
    WARM_UP_S,
    prepared,
    scaling,
    search,
    seconds_for_each_second,
)
from tests.helpers.processes import Rig
from tests.helpers.strain import HEAVY, STARS

COUNT = 100_000


def write_bank(path):
    """Write distinct templates, distributed like those of the real bank."""
    rng = np.random.default_rng(0)
    with h5py.File(live_bank()) as source, h5py.File(path, "w") as target:
        rows = rng.integers(len(source["mass1"]), size=COUNT)
        for name in ("mass1", "mass2", "spin1z", "spin2z", "f_lower"):
            scatter = rng.uniform(0.98, 1.02, COUNT) if "mass" in name else 1
            target[name] = source[name][:][rows] * scatter
    return path


def costs_on_two_threads(bank, simulation):
    pipeline = Pipeline("H1", bank, Thresholds.packaged("bank"), SearchSettings(threads=2))
    costs_s = []
    for chunk in list(rechunk(simulation.chunks(), 1)):
        started = time.perf_counter()
        pipeline.push(chunk)
        costs_s.append(time.perf_counter() - started)
    return costs_s


def worst_lag_s(bank, transient):
    """Return the longest that a chunk would take, with its wait, if they came once a second."""
    lag_s = worst_s = 0
    for cost_s in costs_on_two_threads(bank, Simulation(84, [transient]))[20:]:
        lag_s = max(lag_s - 1, 0) + cost_s
        worst_s = max(worst_s, lag_s)
    return worst_s


def hundred_thousand(path, rig):
    costs_s = seconds_for_each_second(path, 32)
    print(f"a second costs {costs_s[0]:.3f} s, or {costs_s[1]:.3f} s on two, {scaling(*costs_s)}")
    for name, transient in {
        "a glitch of SNR 1000": Glitch(54.3, 1000, "blip"),
        "30+30 of SNR 200": Signal(54.3, 200, HEAVY),
        "1.4+1.4 of SNR 200": Signal(54.3, 200, STARS),
    }.items():
        print(f"{name}: at most {worst_lag_s(prepared(path), transient):.2f} s behind", flush=True)
    rig.configure(search={"template": None, "bank": str(path)})
    started, daemon = time.perf_counter(), psutil.Process(rig.start().pid)
    ready_s = time.perf_counter() - started
    print(f"the daemon is ready in {ready_s:.1f} s, with {daemon.memory_info().rss >> 20} MB")


def half_a_million(path):
    """Five copies, which share no memory and no scouts. One such bank would need fewer scouts."""
    bank = join([prepared(path)] * 5)
    prepared.cache_clear()
    cost_s = np.mean(costs_on_two_threads(bank, Simulation(WARM_UP_S))[-32:])
    size = psutil.Process().memory_info().rss
    print(f"500,000: a second costs {cost_s:.2f} s, in {size / 1e9:.1f} GB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        bank_path = write_bank(Path(folder, "bank.hdf"))
        prepared(bank_path)
        print(f"peak so far: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10} MB")
        with Rig(Path(folder)) as daemon_rig:
            hundred_thousand(bank_path, daemon_rig)
        search.cache_clear()
        half_a_million(bank_path)
