"""Speed and memory of `replay` with one template, serially and on Dask."""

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


def main():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "strain.hdf5")
        settings = "--duration", "36000", "--sample-rate", "4096", "--drift", "0.1"
        subprocess.run([*COMMAND, "simulate", "--output", path, *settings], check=True)
        for hours in (1, 10, 4):
            serial, serial_s, peak_mb = replay(path, hours)
            speed = 3600 * hours / serial_s
            print(f"{hours} h: {speed:.0f} times real time, {peak_mb:.0f} MB", flush=True)
        for name, kill_after_s in (("two workers", None), ("one of them killed", serial_s / 5)):
            events, elapsed_s, _ = replay(path, 4, "--workers", 2, kill_after_s=kill_after_s)
            same = [e["id"] for e in events] == [e["id"] for e in serial]
            worst = max(abs(a["snr"] / b["snr"] - 1) for a, b in zip(events, serial, strict=False))
            print(
                f"{name}: {serial_s / elapsed_s:.2f} times as fast; {len(events)} events; "
                f"same ids: {same}; largest relative difference in SNR: {worst:.1e}"
            )


if __name__ == "__main__":
    main()
