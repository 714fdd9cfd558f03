"""Our verdict beside other tests, on the triggers that `tests.benchmarks.glitches` saved."""

import argparse
import json
from pathlib import Path

import numpy as np

from chirpsieve.plots.style import new_figure, save_figure
from tests.benchmarks.glitches import LOUD
from tests.benchmarks.trials import saved

KEPT = 0.99
FURTHER_LOSS = 0.002


def ours(row, without=""):
    """The largest enforced statistic, in units of its threshold. The verdict cuts this at one."""
    ratios = [row[name] / limit for name, limit in row["limits"].items() if name != without]
    return np.inf if "gate" in row["vetoed_by"] else max(ratios)


# Small values look like signals. PyCBC ranks by its SNR; divided by ours, it is a pure veto.
SCORES = {
    "chirpsieve": ours,
    "the paper's product": lambda row: row["d_hat_r2_hat"],
    "PyCBC's reweighted SNR": lambda row: -row["pycbc"],
    "the same, over the SNR": lambda row: -row["pycbc"] / row["snr"],
}


def triggers(bank, part, least_snr, label=""):
    """Return the triggers of each case that has any."""
    cases = [c for c in json.loads(saved(bank, part).read_text()) if c["label"].startswith(label)]
    groups = ([row for row in each["triggers"] if row["snr"] >= least_snr] for each in cases)
    return [group for group in groups if group]


def scores(score, groups):
    """A signal or a glitch passes if any of its triggers does."""
    return np.array([min(map(score, group)) for group in groups])


def passed(score, signals, glitches, kept):
    limit = np.quantile(scores(score, signals), kept, method="higher")
    return int(np.sum(scores(score, glitches) <= limit))


def compare(bank, axes):
    signals = triggers(bank, "signals", 0, "25 to")
    kinds = {
        "real glitches": triggers(bank, "real", LOUD),
        "fitted shapes": triggers(bank, "shapes", LOUD),
    }
    for panel, (kind, glitches) in zip(axes, kinds.items(), strict=True):
        print(f"{bank}, of {len(glitches)} {kind}, with {KEPT:.0%} of {len(signals)} signals kept:")
        for name, score in SCORES.items():
            count = passed(score, signals, glitches, KEPT)
            with_heavy = passed(score, triggers(bank, "signals", 0), glitches, KEPT)
            print(f"  {name}: {count} pass; {with_heavy} if the heaviest count")
            good, bad = np.sort(scores(score, signals)), np.sort(scores(score, glitches))
            shares = np.searchsorted(bad, good, "right") / len(bad)
            panel.step(100 * shares, 100 * np.arange(1, len(good) + 1) / len(good), label=name)
        verdict = [100 * np.mean(scores(ours, group) <= 1) for group in (glitches, signals)]
        panel.plot(*verdict, "ko", label="the packaged thresholds")
        panel.set(title=f"{bank}: {len(glitches)} {kind}", xlim=(-2, 100), ylim=(90, 100.2))
        panel.grid(alpha=0.3)
        worth(signals, glitches)


def worth(signals, glitches):
    """Say what each enforced test stops, and what each of the others would add."""
    print(f"  the verdict passes {np.sum(scores(ours, glitches) <= 1)}")
    for name in signals[0][0]["limits"]:
        counts = [np.sum(scores(lambda r, n=name: ours(r, n), g) <= 1) for g in (glitches, signals)]
        gain = counts[1] - np.sum(scores(ours, signals) <= 1)
        print(f"    without {name}: {counts[0]} pass, and {gain} more signals")
    accepted = [
        [rows for group in groups if (rows := [row for row in group if row["accepted"]])]
        for groups in (signals, glitches)
    ]
    for name in ("sg_chi2", "excess_power"):
        scale = 2 if name == "sg_chi2" else 0  # loud signals have a large sg_chi2 too
        counts = [
            passed(lambda r, n=name, p=power: r[n] / r["snr"] ** p, *accepted, 1 - FURTHER_LOSS)
            for power in {0, scale}
        ]
        print(f"    with {name}, at {FURTHER_LOSS:.1%} of the signals: {min(counts)} pass")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", type=Path, default=Path("build/peers.png"))
    path, figure = parser.parse_args().plot, new_figure(9, 6.5)
    grid = figure.subplots(2, 2, sharex=True, sharey=True)
    for bank, axes in zip(("bbh", "dense"), grid, strict=True):
        compare(bank, axes)
    figure.supxlabel("glitches passed (%)", fontsize="medium")
    figure.supylabel("signals kept (%)", fontsize="medium")
    grid[0, 1].legend(loc="lower right")
    save_figure(figure, path)
