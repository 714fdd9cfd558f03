"""Cost and memory of 10,000 and 100,000 templates, and the time to start from the cache."""

import resource
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np
import psutil

from chirpsieve import read_bank
from chirpsieve.parallel import core_count
from chirpsieve.templates.cache import cache_path, load_or_prepare
from tests.benchmarks import live_bank
from tests.benchmarks.throughput import templates_in_real_time
from tests.support.processes import Rig


def write_bank(path, count):
    """Write distinct templates, distributed like those of the real bank."""
    rng = np.random.default_rng(0)
    with h5py.File(live_bank()) as source, h5py.File(path, "w") as target:
        rows = rng.integers(len(source["mass1"]), size=count)
        for name in ("mass1", "mass2", "spin1z", "spin2z", "f_lower"):
            scatter = rng.uniform(0.98, 1.02, count) if "mass" in name else 1
            target[name] = source[name][:][rows] * scatter
    return path


def main():
    for count in (10_000, 100_000):
        with tempfile.TemporaryDirectory() as folder, Rig(Path(folder)) as rig:
            path = write_bank(Path(folder, "bank.hdf"), count)
            templates = read_bank(path)
            cached, started = cache_path(templates, 1).exists(), time.perf_counter()
            bank = load_or_prepare(templates)
            if not cached:
                each_ms = 1e3 * (time.perf_counter() - started) * core_count() / count
                print(f"{count}: prepared in {each_ms:.1f} ms a template on each core")
            one, two = templates_in_real_time(bank, 4_000_000 // count * 2)
            peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
            print(
                f"{count}: {count / one:.3f} s for each second of data on one thread, "
                f"{count / two:.3f} s on two ({two / one:.2f} times); peak {peak_mb:.0f} MB"
            )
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
