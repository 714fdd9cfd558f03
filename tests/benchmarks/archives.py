"""Speed and memory of `replay` with one template, serially and on Dask."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

COMMAND = [sys.executable, "-m", "chirpsieve"]
START = 1_400_000_000


def replay(path, hours, *options, kill_after_s=None):
    """Return the events, the seconds taken, and the peak memory in MB."""
    arguments = [path, "--template", "30,30", "--json", "--end", START + 3600 * hours, *options]
    with tempfile.TemporaryFile("w+") as output:
        started = time.perf_counter()
        command = [*COMMAND, "replay", *map(str, arguments)]
        process = subprocess.Popen(command, stdout=output, stderr=subprocess.DEVNULL)
        if kill_after_s:
            time.sleep(kill_after_s)
            max(psutil.Process(process.pid).children(), key=lambda p: p.cpu_times().user).kill()
        _, status, usage = os.wait4(process.pid, 0)
        elapsed_s = time.perf_counter() - started
        process.returncode = status
        assert status == 0
        output.seek(0)
        return [json.loads(line) for line in output], elapsed_s, usage.ru_maxrss / 1024


def simulate(path, hours):
    settings = "--duration", str(3600 * hours), "--sample-rate", "4096", "--drift", "0.1"
    subprocess.run([*COMMAND, "simulate", "--output", path, *settings], check=True)


def serial(path):
    simulate(path, 10)
    for hours in (1, 10):
        _, elapsed_s, peak_mb = replay(path, hours)
        print(f"{hours} h: {3600 * hours / elapsed_s:.0f} times real time, {peak_mb:.0f} MB")


def workers(path, kill_after=0.0):
    """A worker is killed after that share of the time which one process takes."""
    simulate(path, 4)
    expected, serial_s, _ = replay(path, 4)
    events, elapsed_s, _ = replay(path, 4, "--workers", 2, kill_after_s=kill_after * serial_s)
    same = [e["id"] for e in events] == [e["id"] for e in expected]
    worst = max(abs(a["snr"] / b["snr"] - 1) for a, b in zip(events, expected, strict=False))
    print(
        f"{serial_s:.0f} s against {elapsed_s:.0f} s, {serial_s / elapsed_s:.2f} times as fast; "
        f"{len(events)} events; same ids: {same}; largest relative difference in SNR: {worst:.1e}"
    )


if __name__ == "__main__":
    parts = {"serial": serial, "workers": workers, "killed": lambda path: workers(path, 0.35)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    with tempfile.TemporaryDirectory() as folder:
        parts[parser.parse_args().part](Path(folder, "strain.hdf5"))
