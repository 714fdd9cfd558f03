"""Whether the packaged thresholds veto real glitches and accept signals, with a dense bank.

Each part saves its triggers in build/, for `tests.benchmarks.peers`.
"""

import argparse
import json
from collections import Counter

import numpy as np

from chirpsieve import Template
from chirpsieve.simulation.precessing import PrecessingBinary
from chirpsieve.simulation.transients import Signal, log_uniform
from chirpsieve.support.parallel import process_map
from chirpsieve.tuning.injections import read_shapes
from tests.benchmarks import data_folder
from tests.benchmarks.trials import archive_of, case, inject, loaded, saved, search, table

LOUD = 8
SNRS = 10, 14, 30, 100
SPACING_S = 6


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


def is_found(each):
    """A trigger of the noise beside a loud signal does not count."""
    return loudest_accepted(each) > each.get("snr", 0) / 2


def transients_of(prefix):
    return [row for row in table("glitches.csv") if row["file"].startswith(prefix)]


def clear_of_glitches(cases):
    """Return the signals that lie over a second from every transient in the data's own list."""
    times = np.array([float(row["gps"]) for row in transients_of("playground/L-")])
    return [each for each in cases if np.abs(times - each["gps"]).min() > 1]


def report_signals(title, cases):
    found = [each for each in cases if is_found(each)]
    lost = Counter(
        "+".join(each["triggers"][0]["vetoed_by"]) if each["triggers"] else "no event"
        for each in cases
        if not is_found(each)
    )
    print(
        f"{title}: {len(found)} of {len(cases)} accepted ({len(found) / len(cases):.1%}), "
        f"{sum(each['gated'] for each in cases)} gated; lost to {dict(lost)}"
    )


def real(bank):
    """The Gravity Spy glitches, the playground's transients, and the catalogue's mergers."""
    spy = "real_glitches/H-H1_GRAVITY_SPY-1400000000-400.hdf5"
    transients = transients_of("playground/")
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
        report_signals("  clear of real glitches", clear_of_glitches(own))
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
    report_signals("  clear of real glitches", clear_of_glitches(cases))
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
