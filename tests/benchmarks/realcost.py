"""What a network's whole search costs in cuts of real noise, a second at a time as live.

The folder is one of `challenge`'s. Virgo is given H1's noise, from five minutes later.
"""

import argparse
import gc
import resource
import time
from pathlib import Path

import h5py
import numpy as np

from chirpsieve.config import NetworkConfig, SearchConfig
from chirpsieve.network.background import Background
from chirpsieve.plan import SearchPlan
from chirpsieve.stream.chunk import NS, Chunk
from tests.helpers.network import PAIR, THREE
from tests.helpers.strain import T0

RATE, WARM_UP_S, VIRGO_S = 2048, 30, 300


def seconds_of(folder, ifo):
    with h5py.File(folder / f"noise-{ifo.replace('V', 'H')}.hdf5") as file:
        return file["strain/Strain"][:].reshape(-1, RATE)[VIRGO_S * (ifo == "V1") :]


def cost(folder, ifos, duration_s, search):
    plan, strain = SearchPlan.load(search), {ifo: seconds_of(folder, ifo) for ifo in ifos}
    running, clocks = plan.search(ifos, plan.prepare(), NetworkConfig(), Background({})), []
    gc.freeze()
    for second in range(duration_s):
        for ifo in ifos:
            list(running.take(Chunk(ifo, T0 + second * NS, RATE, strain[ifo][second])))
        clocks.append((time.perf_counter(), time.process_time()))
    wall_s, cpu_s = np.diff(clocks[WARM_UP_S - 1 :], axis=0).T
    print(
        f"A second takes {wall_s.mean():.3f} s and {cpu_s.mean():.3f} CPU s, and at most",
        f"{wall_s.max():.1f} s, in {resource.getrusage(0).ru_maxrss / 1e6:.1f} GB",
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--bank", default="bbh")
    parser.add_argument("--seconds", type=int, default=300)
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--three", action="store_true", help="add Virgo")
    parser.add_argument("--warnings", action="store_true")
    given = parser.parse_args()
    config = SearchConfig(bank=given.bank, threads=given.threads, warnings=given.warnings)
    cost(given.folder, THREE if given.three else PAIR, given.seconds, config)
