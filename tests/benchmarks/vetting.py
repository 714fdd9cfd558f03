"""What `vet` says of PyCBC's triggers and of our own events, and how fast it is."""

import argparse
import subprocess
import sys
import tempfile
import time
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np
import pandas as pd

from chirpsieve import find_events, read_bank, vet
from chirpsieve.simulation.detector import DEFAULT_GPS, Simulation
from chirpsieve.simulation.noise import Noise
from chirpsieve.templates.bankwriter import write_bank
from tests.benchmarks import data_folder
from tests.benchmarks.trials import table
from tests.helpers.inspiral import pycbc_inspiral
from tests.helpers.strain import write

PATTERNS = "events/*.hdf5", "real_glitches/*.hdf5", "playground/[HL]-*.hdf5"
PROGRAM = """
import resource, sys
from chirpsieve.cli import main
main()
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, file=sys.stderr)
"""


def strain_files():
    return [path for pattern in PATTERNS for path in sorted(data_folder().glob(pattern))]


def kind_of(trigger, path, mergers, glitches):
    gps = trigger.gps_ns / 1e9 - np.nan_to_num(trigger.offset_s)
    if np.abs(mergers - gps).min() < 0.1:
        return "mergers" if trigger.given_snr >= 8 else "mergers, below SNR 8"
    if any(abs(own - gps) < 0.5 for own in glitches[path.name]):
        return "glitches" if trigger.given_snr >= 8 else "glitches, below SNR 8"
    return "others"


def pycbc(folder):
    """The bank is every 20th template of `bbh` above chirp mass 9."""
    templates = [each for each in read_bank("bbh", f_low=30.0) if each.chirp_mass > 9][::20]
    write_bank(bank := folder / "bank.hdf", templates)
    mergers, glitches = (
        np.array([float(row["gps"]) for row in table("catalogue.csv")]),
        defaultdict(list),
    )
    for row in table("glitches.csv"):
        glitches[Path(row["file"]).name].append(float(row["gps"]))
    [spy] = data_folder().glob(PATTERNS[1])
    glitches[spy.name] = [float(row["gps"]) for row in table("real_glitches/gravity_spy.csv")]
    verdicts, ratios = defaultdict(Counter), defaultdict(list)
    for path in strain_files():
        for trigger in vet(path, pycbc_inspiral(path, bank, folder), bank=bank):
            kind = kind_of(trigger, path, mergers, glitches)
            verdicts[kind][trigger.verdict] += 1
            for key in kind, "all":
                ratios[key].append(trigger.snr / trigger.given_snr)
            if (kind, trigger.verdict) in (("mergers", "vetoed"), ("glitches", "accepted")):
                print(kind, trigger.id, f"{trigger.snr:.1f}", trigger.verdict, trigger.reason)
    print(f"{len(templates)} templates")
    for kind, own in sorted(ratios.items()):
        errors = np.abs(np.array(own) - 1)
        snrs = f"SNR ratio {np.nanmedian(own):.3f}, off by {np.nanmedian(errors):.3f} at the median"
        print(kind, dict(verdicts[kind]), snrs, sep=" | ")


def own(_):
    events = find_events(strain_files())
    pairs = list(zip(events, vet(strain_files(), events), strict=True))
    errors = [
        max(abs(b.stats[k] - v) / max(abs(v), 0.1) for k, v in a.stats.items()) for a, b in pairs
    ]
    for (event, again), error in zip(pairs, errors, strict=True):
        if event.verdict != again.verdict or not error < 0.05:
            print(
                event.id,
                f"{event.snr:.1f} {again.snr:.1f}",
                event.verdict,
                again.verdict,
                again.reason,
            )
    same, close = sum(a.verdict == b.verdict for a, b in pairs), sum(e < 0.01 for e in errors)
    print(
        f"Of {len(pairs)} events, {same} have the same verdict, and {close} every statistic to 1%"
    )


def timed(folder, strain, times_s):
    rng, bank = np.random.default_rng(0), read_bank("bbh")
    rows = pd.DataFrame(vars(bank[k]) for k in rng.integers(len(bank), size=len(times_s)))
    rows.assign(ifo="H1", gps=DEFAULT_GPS + times_s).to_csv(
        path := folder / "triggers.csv", index=False
    )
    command = sys.executable, "-c", PROGRAM, "vet", path, strain, "--output", folder / "out.csv"
    started = time.perf_counter()
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    spent_s, (*_, summary, peak_kb) = time.perf_counter() - started, done.stderr.splitlines()
    cost = f"{spent_s:.1f} s, {len(times_s) / spent_s:.0f} a second, {int(peak_kb) / 1e3:.0f} MB"
    print(f"{cost}. {summary}")


def speed(folder):
    """Each time includes the start-up. The templates are drawn from `bbh`."""
    strain, rng = write(folder / "H-H1.hdf5", Simulation(2048)), np.random.default_rng(1)
    for count in 10, 2000, 20_000:
        timed(folder, strain, rng.uniform(8, 8 + count / 10, count))


def day(folder):
    for start in range(0, 86400, 3600):
        hour = Simulation(3600, (), Noise(rate=4096, seed=start), gps=DEFAULT_GPS + start)
        (folder / "day").mkdir(exist_ok=True)
        write(folder / "day" / f"H-H1-{start}.hdf5", hour)
    timed(folder, folder / "day", np.linspace(4000, 82000, 10) + 0.3)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (pycbc, own, speed, day)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    with tempfile.TemporaryDirectory() as scratch:
        parts[parser.parse_args().part](Path(scratch))
