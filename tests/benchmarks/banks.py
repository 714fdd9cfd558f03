"""The packaged banks: their coverage, what they cost to place and prepare, and what they find."""

import argparse
import csv
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from chirpsieve import NoiseSpectrum, find_events, read_bank
from chirpsieve.placement.fitting import fitting_factors
from chirpsieve.placement.settings import Placement, load_noise
from chirpsieve.templates.bankfile import read_bank_file
from chirpsieve.templates.prepared import prepare
from chirpsieve.templates.region import Region
from chirpsieve.templates.sketches import Grid, as_binaries, chirp_masses
from tests.benchmarks import data_folder
from tests.helpers.reference import pycbc_match

BIN = Path(sys.executable).parent
RANGE = """
[variable_params]
mchirp =
q =
spin1z =
spin2z =
[static_params]
approximant = IMRPhenomD
f_lower = 25
[waveform_transforms-mass1+mass2]
name = mchirp_q_to_mass1_mass2
[constraint-1]
name = custom
constraint_arg = mchirp * (1 + q) ** 1.2 / q ** 0.6 < 400
"""


def shares(factors):
    return f"{np.mean(factors >= 0.97):.1%} at 0.97, {np.mean(factors >= 0.95):.1%} at 0.95"


def uniform_in_masses(region, count, rng):
    binaries = np.hstack(
        [rng.uniform(*region.mass, (200 * count, 2)), np.zeros((200 * count, 2))],
    )
    binaries[:, 2:] = rng.uniform(-region.max_spin, region.max_spin, (len(binaries), 2))
    masses, (least, most) = binaries[:, :2], region.chirp_mass_range
    inside = (least <= chirp_masses(binaries)) & (chirp_masses(binaries) <= most)
    inside &= masses.sum(axis=1) <= (region.max_total or np.inf)
    inside &= masses.max(axis=1) / masses.min(axis=1) <= (region.max_ratio or np.inf)
    return binaries[inside][:count]


def like_the_bank(region, bank, count, rng):
    return region.binaries(
        rng.choice(chirp_masses(as_binaries(bank)), count), rng.random((count, 3))
    )


def coverage():
    import pycbc.psd

    wide = pycbc.psd.aLIGOZeroDetHighPower(4097, 0.25, 10)
    curves = {name: load_noise(name) for name in ("design", "ligo", "virgo")}
    curves["zero-detuned"] = NoiseSpectrum(
        wide.sample_frequencies.numpy()[40:-1], wide.numpy()[40:-1]
    )
    for name in ("bbh", "bns"):
        file, rng = read_bank_file(name), np.random.default_rng(1)
        bank, placement = file.templates, Placement.model_validate(file.placement)
        draws = {
            "log chirp mass": placement.region.draw(1000, rng),
            "each mass": uniform_in_masses(placement.region, 1000, rng),
            "as the templates": like_the_bank(placement.region, bank, 1000, rng),
        }
        cases = [(draw, "design") for draw in draws] + [
            ("log chirp mass", c) for c in list(curves)[1:]
        ]
        for draw, curve in cases:
            factors = fitting_factors(placement.templates(draws[draw]), bank, curves[curve])
            print(
                f"{name}, {draw}, {curve}: {shares(factors)}, least {factors.min():.3f}", flush=True
            )

        sample = draws["log chirp mass"][:50]
        signals, grid = (
            placement.templates(sample),
            Grid.covering(curves["design"], placement.f_low),
        )
        rows = np.tile(np.arange(len(bank)), (len(sample), 1))
        best = grid.matches(grid.sketch(sample), grid.sketch(as_binaries(bank)), rows).argmax(
            axis=1
        )
        theirs = [
            pycbc_match(s, bank[row], curves["design"])
            for s, row in zip(signals, best, strict=True)
        ]
        error = np.abs(theirs - fitting_factors(signals, bank, curves["design"])).max()
        print(f"{name}: PyCBC's match differs by at most {error:.1e} for {len(sample)} signals")


def timed(*command, **environment):
    before, start = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    done = subprocess.run(
        list(map(str, command)), env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr[-2000:]
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    cpu_s = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return f"{time.perf_counter() - start:.1f} s ({cpu_s:.0f} s of CPU)", done.stdout


def placement(least_chirp_mass=11):
    """PyCBC gets the settings of its own example, in one process."""
    region = Region((1, 400), (least_chirp_mass, 200), 400, 10, 0.9)
    priors = {
        "mchirp": region.chirp_mass,
        "q": (1, 10),
        "spin1z": (-0.9, 0.9),
        "spin2z": (-0.9, 0.9),
    }
    with tempfile.TemporaryDirectory() as folder:
        ours, theirs, ini = (Path(folder, name) for name in ("ours.hdf", "theirs.hdf", "range.ini"))
        ini.write_text(
            RANGE
            + "".join(
                f"[prior-{name}]\nname = {'uniform_log10' if name == 'mchirp' else 'uniform'}\n"
                f"min-{name} = {low}\nmax-{name} = {high}\n"
                for name, (low, high) in priors.items()
            )
        )
        settings = Placement(region=region, f_low=25)
        finer = Placement(region=region, f_low=25, min_match=0.973)
        longest_s = 12.3 * (9 / least_chirp_mass) ** (5 / 3)  # the chirp time from 15 Hz
        commands = {
            ours: f"chirpsieve make-bank {settings.options()} --output",
            ours.with_stem("finer"): f"chirpsieve make-bank {finer.options()} --output",
            theirs: f"pycbc_brute_bank --input-config {ini} --minimal-match 0.97 --tolerance 0.005 "
            "--buffer-length 2 --sample-rate 2048 --low-frequency-cutoff 25 --tau0-threshold 0.5 "
            f"--tau0-crawl 5 --tau0-start 0 --tau0-end {longest_s} --seed 1 "
            "--psd-model aLIGODesignSensitivityT1800044 --output-file",
        }
        costs = {
            path: timed(BIN / command.split()[0], *command.split()[1:], path)[0]
            for path, command in commands.items()
        }
        rng = np.random.default_rng(1)
        draws = region.draw(2000, rng), like_the_bank(region, read_bank(ours), 2000, rng)
        for path, cost in costs.items():
            bank = read_bank(path)
            found = (
                fitting_factors(settings.templates(d), bank, load_noise("design")) for d in draws
            )
            print(f"{path.stem}: {len(bank)} templates in {cost}; {'; '.join(map(shares, found))}")


def start():
    """The first run compiles the scan and prepares the bank."""
    strain = sorted((data_folder() / "events").glob("*-1126259446-32.hdf5"))
    with tempfile.TemporaryDirectory() as folder:
        empty = {"CHIRPSIEVE_CACHE": folder, "NUMBA_CACHE_DIR": folder}
        for run in ("first", "second"):
            cost, table = timed(BIN / "chirpsieve", "replay", *strain, **empty)
            print(f"{run} run: {cost}")
        print(table)
        for name in ("bbh", "bns"):
            sample, began = read_bank(name)[::50], time.perf_counter()
            prepare(sample)
            print(f"{name}: {(time.perf_counter() - began) / len(sample) * 1e3:.1f} ms a template")
        print(*timed(BIN / "chirpsieve", "bank", "bns", "--prepare", **empty)[:1], "for all of bns")


def catalogue():
    print("| Event | H1 | L1 | V1 | Together | Catalogue |\n" + "| --- " * 6 + "|")
    with (data_folder() / "catalogue.csv").open() as file:
        for row in csv.DictReader(file):
            paths = {Path(name).name[2:4]: data_folder() / name for name in row["files"].split()}
            cells, squares = dict.fromkeys(("H1", "L1", "V1"), ""), 0
            for ifo, path in paths.items():
                bank = "bns" if float(row["chirp_mass"]) < 5 else "bbh"
                if path.stem.endswith("-17"):  # the merger lies in this file's first seconds
                    continue
                events = find_events(path, bank=bank)
                near = [e for e in events if abs(e.gps_ns / 1e9 - float(row["gps"])) < 0.15]
                best = max(near, key=lambda event: event.snr, default=None)
                cells[ifo] = f"{best.snr:.1f}{'' if best.accepted else ' v'}" if best else "<6"
                squares += best.snr**2 if best else 0
            together = f"{squares**0.5:.1f}" if squares else ""
            print(f"| {' | '.join([row['name'], *cells.values(), together, row['network_snr']])} |")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (coverage, placement, start, catalogue)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parts[parser.parse_args().part]()
