"""How the packaged thresholds do on real strain."""

import argparse
import csv
from dataclasses import replace

import numpy as np

from chirpsieve.config import SearchConfig
from chirpsieve.plan import SearchPlan
from chirpsieve.sources.archive import open_archives
from chirpsieve.sources.strainfile import Selection
from chirpsieve.stream.chunk import NS
from chirpsieve.support.parallel import local_mapper, no_progress
from chirpsieve.tuning.campaign import read_exclusions, run_campaign
from chirpsieve.tuning.optimise import Proportion
from chirpsieve.tuning.settings import CampaignSettings
from tests.benchmarks import data_folder, live_bank

QUICK = CampaignSettings(seed=1, every=1, bins=(20,), percentiles=(3,))
MASSES = (5, 5), (12, 8), (30, 30)
TRANSIENT_S = 0.5


def campaign(files, settings, **search):
    archives = open_archives([data_folder() / "playground" / files], Selection())
    exclusions = read_exclusions(data_folder() / "playground_signals.csv")
    plan = SearchPlan.load(SearchConfig(stride=1, **search))
    return run_campaign(archives, [plan], settings, exclusions, local_mapper(), no_progress)


def share(flags):
    return Proportion.of(np.array(list(flags), bool))


def single():
    """On the L1 files, which the thresholds were not tuned on."""
    for masses in MASSES:
        for snr in (13, 8):
            result = campaign("L-*", replace(QUICK, passes=10, snr=(snr, snr)), template=masses)
            found = [injection.event for injection in result.injections if injection.event]
            missed = len(result.injections) - len(found)
            print(
                f"{masses}, SNR {snr}: accepted {share(e.accepted for e in found)}; missed {missed}"
            )


def spurious():
    """Likewise. Gating leaves few real triggers of SNR 9, so two harsher samples are added."""
    plain = replace(QUICK, passes=0)
    for masses in MASSES:
        for name, settings, gating in (
            ("real", plain, True),
            ("real, gating off", plain, False),
            ("with simulated glitches", replace(plain, glitch_passes=5), True),
        ):
            result = campaign("L-*", settings, template=masses, gating=gating)
            print(f"{masses}, {name}: vetoed {share(not e.accepted for e in result.spurious)}")


def bank():
    settings = replace(
        QUICK, segment_s=8, snr=(12, 12), window_s=0.1, max_total_mass=100, spurious_snr=0
    )
    result = campaign("*", settings, bank=live_bank())
    with (data_folder() / "glitches.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["file"].startswith("playground/")]
    loud = [
        (r["file"].split("-")[1][:2], float(r["gps"]))
        for r in rows
        if float(r["excess_power_snr"]) >= 10
    ]
    passed = [(e.ifo, e.gps_ns / NS) for e in result.spurious if e.accepted]
    for name, ifos in (("all files", "H1 L1 V1"), ("L1, not tuned on", "L1")):
        quiet = share(
            not any(ifo == other and abs(gps - time) <= TRANSIENT_S for other, time in passed)
            for ifo, gps in loud
            if ifo in ifos
        )
        accepted = share(
            bool(i.event and i.event.accepted) for i in result.injections if i.ifo in ifos
        )
        print(f"{name}: transients with no accepted event {quiet}; injections accepted {accepted}")
    print(f"accepted away from known signals: {len(passed)} in {result.searched_s:.0f} s")


if __name__ == "__main__":
    parts = {"single": single, "spurious": spurious, "bank": bank}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parts[parser.parse_args().part]()
