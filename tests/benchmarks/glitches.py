"""Whether the packaged thresholds veto real glitches and accept signals, with a dense bank.

Each part saves its triggers in build/, for `tests.benchmarks.peers`.
"""

import argparse
import csv
import json
from collections import Counter
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from chirpsieve import Template
from chirpsieve.archive.pieces import Piece
from chirpsieve.config import SearchConfig
from chirpsieve.plan import SearchPlan
from chirpsieve.simulation.precessing import PrecessingBinary
from chirpsieve.simulation.transients import Signal, log_uniform
from chirpsieve.sources.archive import open_archives
from chirpsieve.sources.strainfile import Selection
from chirpsieve.stream.chunk import NS
from chirpsieve.support.parallel import process_map
from chirpsieve.tuning.injections import read_shapes
from chirpsieve.tuning.passes import Injector, Pass
from tests.benchmarks import data_folder, dense_bank
from tests.helpers.peers import excess_power, pycbc_tests

LOUD = 8
SNRS = 10, 14, 30, 100
SPACING_S = 6


def table(name):
    with (data_folder() / name).open() as file:
        return list(csv.DictReader(file))


def saved(bank, part):
    return Path("build", f"glitches-{bank}-{part}.json")


@cache
def loaded(bank):
    plan = SearchPlan.load(SearchConfig(bank=dense_bank() if bank == "dense" else bank))
    return plan, plan.prepare()


@cache
def archive_of(name):
    [archive] = open_archives([data_folder() / name], Selection())
    return archive


@cache
def quiet_pass(name):
    """Return a file's PSDs, and the times that a search of it covers."""
    archive, spectra = archive_of(name), []
    plan = SearchPlan.load(SearchConfig(template=(30, 30), f_low=25, stride=1))
    pipeline = plan.pipeline(archive.ifo, plan.prepare())
    for chunk in archive.chunks():
        pipeline.push(chunk)
        spectra += [(chunk.gps_ns, pipeline.spectrum)] if pipeline.spectrum else []
    pipeline.flush()
    return spectra, [span for span in pipeline.take_spans() if span.kind == "analysed"]


def search(task):
    """Search a file with some transients added, and return its triggers and its gates."""
    bank, name, transients = task
    (plan, prepared), archive, rows = loaded(bank), archive_of(name), []

    def observe(event, trigger):
        measured = trigger.measurement
        limits = plan.thresholds.class_for(*prepared.class_key(measured.row))
        before_s = (
            measured.index - np.mean([measured.moment.start, measured.moment.stop])
        ) / measured.rate
        sg_chi2, pycbc = pycbc_tests(measured, pipeline._stages[0].whitener)
        values = {**event.stats, "sg_chi2": sg_chi2, "pycbc": pycbc}
        rows.append(
            values
            | {"excess_power": excess_power(measured), "snr": event.snr, "accepted": event.accepted}
            | {"gps": event.gps_ns / NS, "moment": event.gps_ns / NS - before_s}
            | {"vetoed_by": event.vetoed_by, "masses": [event.template.mass1, event.template.mass2]}
            | {"limits": {key: limits.thresholds[key] for key in limits.enforce}}
        )

    pipeline = plan.pipeline(archive.ifo, prepared, observer=observe)
    piece, spectra = Piece(archive, archive.start_ns, archive.end_ns), quiet_pass(name)[0]
    injector = Injector(
        Pass(plan.config, "", piece, None, archive.start_ns // NS, transients, spectra)
    )
    for chunk in archive.chunks():
        pipeline.push(injector.add_to(chunk))
    pipeline.flush()
    return rows, [
        (s.start_ns / NS, s.end_ns / NS) for s in pipeline.take_spans() if s.kind == "gate"
    ]


def case(label, gps, outcome, reach_s, key="moment", **more):
    rows, gates = outcome
    triggers = [row for row in rows if abs(row[key] - gps) <= reach_s]
    gated = any(start - 0.05 <= gps <= end + 0.05 for start, end in gates)
    return {"label": label, "gps": gps, "triggers": triggers, "gated": gated, **more}


def inject(bank, transients, spacing_s, rng, lead_s=2):
    """Spread transients over L1's playground, which was not tuned on, clear of its real mergers.

    They fall on its real glitches as often as chance has it.
    """
    mergers = np.array([float(row["gps"]) for row in table("playground_signals.csv")])
    names = sorted(f"playground/{path.name}" for path in data_folder().glob("playground/L-*"))
    waiting, tasks = list(transients), []
    while waiting:
        for name in names:
            origin_s = archive_of(name).start_ns // NS
            times = [
                time_s
                for span in quiet_pass(name)[1]
                for first_s in [span.start_ns / NS - origin_s + lead_s + spacing_s * rng.random()]
                for time_s in np.arange(
                    first_s, span.end_ns / NS - origin_s - 1, spacing_s
                ).tolist()
                if np.abs(mergers - origin_s - time_s).min() > 2
            ]
            if own := [replace(waiting.pop(), time_s=time_s) for time_s in times[: len(waiting)]]:
                tasks.append((bank, name, own))
    for (_, name, own), outcome in zip(tasks, process_map(search, tasks), strict=True):
        for transient in own:
            yield transient, archive_of(name).start_ns // NS + transient.time_s, outcome


def loudest_accepted(each):
    return max((row["snr"] for row in each["triggers"] if row["accepted"]), default=0)


def report_glitches(title, cases):
    passed = [each for each in cases if loudest_accepted(each) >= LOUD]
    triggered = sum(any(row["snr"] >= LOUD for row in each["triggers"]) for each in cases)
    print(
        f"{title}: {len(passed)} of {len(cases)} accepted at SNR {LOUD} or more; {triggered} reach "
        f"that SNR, and {sum(each['gated'] for each in cases)} are gated. Accepted:",
        ", ".join(f"{each['label']} {loudest_accepted(each):.1f}" for each in passed),
    )


def report_signals(title, cases):
    found = [each for each in cases if loudest_accepted(each)]
    lost = Counter(
        "+".join(each["triggers"][0]["vetoed_by"]) if each["triggers"] else "no event"
        for each in cases
        if not loudest_accepted(each)
    )
    print(
        f"{title}: {len(found)} of {len(cases)} accepted ({len(found) / len(cases):.1%}), "
        f"{sum(each['gated'] for each in cases)} gated; lost to {dict(lost)}"
    )


def real(bank):
    """The Gravity Spy glitches, the playground's transients, and the catalogue's mergers."""
    spy = "real_glitches/H-H1_GRAVITY_SPY-1400000000-400.hdf5"
    transients = [row for row in table("glitches.csv") if row["file"].startswith("playground/")]
    mergers = [(row, name) for row in table("catalogue.csv") for name in row["files"].split()]
    names = sorted({spy, *(row["file"] for row in transients), *(name for _, name in mergers)})
    names.sort(key=lambda name: -archive_of(name).duration_s)
    found = dict(zip(names, process_map(search, [(bank, n, []) for n in names]), strict=True))

    spied = [
        case(r["class"], float(r["gps"]), found[spy], 3)
        for r in table("real_glitches/gravity_spy.csv")
    ]
    report_glitches("Gravity Spy", spied)
    seen = [case(r["file"][13:15], float(r["gps"]), found[r["file"]], 0.5) for r in transients]
    report_glitches("playground", seen)
    report_glitches("playground, L1", [each for each in seen if each["label"] == "L1"])

    signals = [
        case(f"{row['name']} {archive_of(name).ifo}", float(row["gps"]), found[name], 0.2, "gps")
        for row, name in mergers
        if row["name"] != "GW170817"  # no black-hole bank holds it
    ]
    report_signals(
        "mergers of SNR 8", [s for s in signals if any(t["snr"] >= LOUD for t in s["triggers"])]
    )
    report_signals("all mergers that trigger", [s for s in signals if s["triggers"]])
    heaviest = search((bank, "formats/L1_data_32s.hdf5", []))
    heaviest = case("GW190521", 1242442967.45, heaviest, 0.2, "gps")
    shown = [(row["snr"], row["rival_ratio"], row["vetoed_by"]) for row in heaviest["triggers"]]
    print(f"GW190521 in L1: {shown}, gated {heaviest['gated']}")
    return spied + seen


def shapes(bank):
    """Fits to 1,614 real glitches. They belong to the rivals' own family."""
    rng = np.random.default_rng(1)
    glitches = read_shapes(data_folder() / "real_glitches/fitted_shapes.csv")
    rng.shuffle(glitches)
    cases = [
        case(g.kind, gps, out, 0.5, snr=g.snr)
        for g, gps, out in inject(bank, glitches, SPACING_S, rng)
    ]
    report_glitches("fitted shapes", cases)
    report_glitches("tomtes, not tuned on", [each for each in cases if each["label"] == "Tomte"])
    return cases


def signals(bank):
    """Precessing binaries with higher modes, even in the logarithm of the total mass."""
    rng = np.random.default_rng(2)
    masses = [log_uniform(rng, 25, 250) for _ in range(1000)]
    masses += [log_uniform(rng, 250, 400) for _ in range(400)]
    sources = [PrecessingBinary.draw(mass, rng) for mass in masses]
    chirps = [Signal(0, SNRS[i % 4], s.aligned, source=s) for i, s in enumerate(sources)]
    rng.shuffle(chirps)
    cases = [
        case(label, gps, outcome, 0.25, "gps", snr=chirp.snr)
        for chirp, gps, outcome in inject(bank, chirps, SPACING_S, rng)
        for label in [
            "250 to 400" if chirp.source.mass1 + chirp.source.mass2 > 250 else "25 to 250"
        ]
    ]
    for label in ("25 to 250", "250 to 400"):
        report_signals(label, own := [each for each in cases if each["label"] == label])
        for snr in SNRS:
            report_signals(f"  SNR {snr}", [each for each in own if each["snr"] == snr])
    return cases


def neutron_stars(bank):
    """These are longer than most files, so each has at least its last 24 s in the data."""
    rng = np.random.default_rng(3)
    chirps = [
        Signal(
            0,
            SNRS[i % 3],
            Template(*sorted(rng.uniform(1, 3, 2))[::-1], *rng.uniform(-0.05, 0.05, 2)),
        )
        for i in range(300)
    ]
    cases = [
        case("neutron stars", gps, outcome, 0.1, "gps", snr=chirp.snr)
        for chirp, gps, outcome in inject(bank, chirps, 2 * SPACING_S, rng, lead_s=24)
    ]
    report_signals("neutron stars", cases)
    for snr in SNRS[:3]:
        report_signals(f"  SNR {snr}", [each for each in cases if each["snr"] == snr])
    return cases


if __name__ == "__main__":
    parts = {"real": real, "shapes": shapes, "signals": signals, "neutron-stars": neutron_stars}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("bank", nargs="?", default="bbh", help="bbh, bns, or dense")
    arguments = parser.parse_args()
    loaded(arguments.bank)
    path = saved(arguments.bank, arguments.part)
    path.parent.mkdir(exist_ok=True)
    path.write_text(json.dumps(parts[arguments.part](arguments.bank)))
