"""Which signals and which glitches get a warning. `tests.benchmarks.latency` times them."""

import argparse
from collections import Counter

import numpy as np

from chirpsieve import Pipeline, Retraction, SearchSettings, SignalWarning, Template
from chirpsieve.config import SearchConfig
from chirpsieve.plan import SearchPlan
from chirpsieve.simulation.detector import Simulation
from chirpsieve.simulation.noise import Noise
from chirpsieve.simulation.precessing import PrecessingBinary
from chirpsieve.simulation.transients import Signal, log_uniform
from chirpsieve.stream.chunk import NS
from chirpsieve.support.parallel import process_map
from chirpsieve.tuning.injections import read_shapes
from tests.benchmarks import data_folder
from tests.benchmarks.glitches import transients_of
from tests.benchmarks.trials import archive_of, inject, injected, loaded, table
from tests.helpers.strain import HEAVY, seconds


def warnings_of(bank, ifo, chunks):
    """Return each warning, with whether it was retracted."""
    if bank == "30+30":
        plan = SearchPlan.load(SearchConfig(template=(30, 30)))
        prepared = plan.prepare()
    else:
        plan, prepared = loaded(bank)
    pipeline = Pipeline(ifo, prepared, plan.thresholds, SearchSettings(warnings=True))
    for chunk in chunks:
        pipeline.push(chunk)
    pipeline.flush()
    said = pipeline.take_signal_warnings()
    retracted = {each.warning for each in said if isinstance(each, Retraction)}
    return [(each, each.id in retracted) for each in said if isinstance(each, SignalWarning)]


def search(task):
    bank, name, transients = task
    return warnings_of(bank, archive_of(name).ifo, injected(name, transients))


def report(title, cases, reach_s):
    """A case is a label, a time, and the warnings of its file."""
    hits = [
        (label, [(w, gone) for w, gone in found if abs(w.gps_ns / NS - gps) <= reach_s])
        for label, gps, found in cases
    ]
    hits = [(label, own) for label, own in hits if own]
    standing = Counter(label for label, own in hits if not all(gone for _, gone in own))
    print(
        f"{title}: {len(hits)} of {len(cases)} get a warning ({len(hits) / len(cases):.1%}); "
        f"{len(hits) - standing.total()} of those are retracted, and these stand: {dict(standing)}",
        flush=True,
    )


def signals():
    """Signals of SNR 12 in L1's real noise. For bbh they precess, and are no template's own."""
    rng = np.random.default_rng(4)
    sources = [PrecessingBinary.draw(log_uniform(rng, 20, 200), rng) for _ in range(400)]
    for bank, chirps in {
        "30+30": [Signal(0, 12, HEAVY, rng.uniform(0, 7)) for _ in range(400)],
        "bbh": [Signal(0, 12, source.aligned, source=source) for source in sources],
    }.items():
        cases = [
            ("signal", gps, found) for _, gps, found in inject(bank, chirps, 4, rng, 14, search)
        ]
        report(bank, cases, 0.25)
        times = np.array([float(row["gps"]) for row in transients_of("playground/L-")])
        report(
            "  clear of real glitches", [c for c in cases if np.abs(times - c[1]).min() > 1], 0.25
        )


def glitches():
    spy = "real_glitches/H-H1_GRAVITY_SPY-1400000000-400.hdf5"
    transients = transients_of("playground/")
    names = sorted({spy, *(row["file"] for row in transients)})
    for bank in ("30+30", "bbh"):
        found = dict(zip(names, process_map(search, [(bank, n, []) for n in names]), strict=True))
        rows = table("real_glitches/gravity_spy.csv")
        report(f"{bank}, Gravity Spy", [(r["class"], float(r["gps"]), found[spy]) for r in rows], 3)
        cases = [(r["file"][13:15], float(r["gps"]), found[r["file"]]) for r in transients]
        report(f"{bank}, playground", cases, 0.5)


def shapes():
    rng = np.random.default_rng(5)
    fits = read_shapes(data_folder() / "real_glitches/fitted_shapes.csv")
    rng.shuffle(fits)
    cases = [
        (g.kind, gps, found) for g, gps, found in inject("bbh", fits[:300], 4, rng, 14, search)
    ]
    report("bbh, fitted shapes", cases, 0.5)


def simulated(task):
    return warnings_of("bns", "H1", Simulation(*task).chunks())


def early():
    rng, source = np.random.default_rng(6), Template(1.4, 1.4, f_low=25)
    times_s = [(120 + 40 * np.arange(15) + rng.random(15)).tolist() for _ in range(2)]
    tasks = [
        (700, [Signal(t, 30, source, rng.uniform(0, 7)) for t in own], Noise(seed=i, lines=True))
        for i, own in enumerate(times_s)
    ]
    leads_s, errors_s, count, retracted = [], [], 0, 0
    for own, found in zip(times_s, process_map(simulated, tasks), strict=True):
        count, retracted = count + len(found), retracted + sum(gone for _, gone in found)
        for time_s in own:
            true = [w for w, gone in found if not gone and abs(seconds(w) - time_s) < 4]
            errors_s += [abs(seconds(w) - time_s) for w in true[:1]]
            leads_s.append(max((time_s - seconds(w) + w.lead_s for w in true), default=-np.inf))
    print(
        f"{sum(np.array(leads_s) >= 15.2)} of {len(leads_s)} are announced from data that end "
        f"15.2 s or more before the merger; the median is {np.median(leads_s):.1f} s, with the "
        f"time off by {np.median(errors_s):.2f} s. Of {count} warnings, {retracted} are retracted"
    )


def noise():
    tasks = [(1800, (), Noise(seed=10 + i, lines=True, drift=0.2)) for i in range(2)]
    print(f"{sum(map(len, process_map(simulated, tasks)))} warnings in a simulated hour")
    names = [f"playground/{path.name}" for path in data_folder().glob("playground/*")]
    found = [w for own in process_map(search, [("bns", n, []) for n in names]) for w, _ in own]
    minutes = sum(max(archive_of(name).duration_s - 16, 0) for name in names) / 60
    print(f"{sum(w.lead_s > 0 for w in found)} early ones in {minutes:.0f} minutes of real strain")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (signals, glitches, shapes, early, noise)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    loaded("bbh"), loaded("bns")
    parts[parser.parse_args().part]()
