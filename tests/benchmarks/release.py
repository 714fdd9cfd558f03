"""This checkout beside the released commit: are its events the same, and its speed?"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np

from chirpsieve.simulation.detector import Simulation
from tests.benchmarks import data_folder, dense_bank, live_bank, packaged_file
from tests.benchmarks.throughput import TURN_S, WARM_UP_S
from tests.compatibility import release
from tests.helpers.strain import whole

TIMED_S = 128

# It runs in either release, and searches a few more seconds for each line that it reads.
TIMER = f"""
import sys, time, numpy
from chirpsieve import Chunk, Pipeline, SearchSettings, Template, Thresholds, read_bank
from chirpsieve.templates.cache import load_or_prepare

strain, bank = numpy.load(sys.argv[1]), sys.argv[2]
templates = read_bank(bank) if bank else [Template(30, 30)]
thresholds = Thresholds.packaged("bank" if bank else "single")
settings = SearchSettings(float(sys.argv[3]))
pipeline = Pipeline("H1", load_or_prepare(templates), thresholds, settings)
for start in map(int, sys.stdin):
    started = time.perf_counter()
    for second in range(start, start + {TURN_S}):
        pipeline.push(Chunk("H1", second * 10**9, 2048, strain[second]))
    print(time.perf_counter() - started, flush=True)
"""


def replay(arguments, env):
    command = [sys.executable, "-m", "chirpsieve", "replay", "--json", *arguments]
    lines = subprocess.check_output(command, env=env, stderr=subprocess.DEVNULL).splitlines()
    return [json.loads(line) for line in lines]


def events(environments, folder):
    searches = [("--template", masses) for masses in ("30,30", "1.4,1.4")]
    searches += [("--bank", bank) for bank in (live_bank(), dense_bank())]
    for name in ("events", "playground"):
        for option, value in searches:
            kind = "bank" if option == "--bank" else "single"
            thresholds = next(folder.rglob(f"{kind}.toml"))  # the release's own
            search = partial(
                replay, [data_folder() / name, option, value, "--thresholds", thresholds]
            )
            with ThreadPoolExecutor() as threads:
                old, new = threads.map(search, environments)
            now = {event["id"]: event for event in new}
            pairs = [(event, now[event["id"]]) for event in old if event["id"] in now]
            changes = np.array([abs(b["snr"] / a["snr"] - 1) for a, b in pairs])
            print(
                f"{name}, {Path(value).name}: {len(old)} events then, {len(new)} now; "
                f"{sum(a['verdict'] == b['verdict'] for a, b in pairs)} with the same id and "
                f"verdict, {sum(changes < 1e-9)} with the same SNR to nine digits, and the "
                f"largest change in SNR is {changes.max(initial=0):.2%}",
                flush=True,
            )


def speed(environments, folder):
    """The two take turns on the same Gaussian noise, so a wandering machine treats them alike."""
    strain = folder / "strain.npy"
    np.save(strain, whole(Simulation(WARM_UP_S + TIMED_S)).data.reshape(-1, 2048))
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    bns = packaged_file("bns")
    for bank, snr in ("", 6), (live_bank(), 6), (dense_bank(), 6), (bns, 6), (dense_bank(), 4):
        command, spent_s = [sys.executable, "-c", TIMER, strain, bank, str(snr)], np.zeros(2)
        first_s = 0 if snr == 6 else WARM_UP_S - 4 * TURN_S  # its templates are short
        with ExitStack() as stack:
            timers = [
                stack.enter_context(subprocess.Popen(command, env=env, **pipes))
                for env in environments
            ]
            for start in range(first_s, WARM_UP_S + TIMED_S, TURN_S):
                for which, timer in enumerate(timers):
                    print(start, file=timer.stdin, flush=True)
                    spent_s[which] += float(timer.stdout.readline()) * (start >= WARM_UP_S)
        old_ms, new_ms = 1e3 * spent_s / TIMED_S
        print(
            f"{Path(bank).name or '30+30'}, threshold {snr}: a second cost {old_ms:.2f} ms then, "
            f"{new_ms:.2f} ms now; {old_ms / new_ms:.3f} times as fast",
            flush=True,
        )


if __name__ == "__main__":
    parts = {"events": events, "speed": speed}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    with tempfile.TemporaryDirectory() as name:
        both = release.environment(Path(name)), os.environ
        parts[parser.parse_args().part](both, Path(name))
