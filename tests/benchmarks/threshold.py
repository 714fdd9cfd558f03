"""How the SNR threshold changes the number of templates that one core filters in real time."""

import argparse
import time

from chirpsieve import Pipeline, SearchSettings, Thresholds
from chirpsieve.search import matched_filter
from chirpsieve.simulation.detector import Simulation
from chirpsieve.stream.chunk import rechunk
from tests.benchmarks import data_folder
from tests.benchmarks.throughput import TURN_S, WARM_UP_S, prepared

SNRS = (6, 5.5, 5, 4.5, 4)
TIMED_S = 128


def main(path):
    bank, thresholds = prepared(path), Thresholds.packaged("bank")
    pipelines = {snr: Pipeline("H1", bank, thresholds, SearchSettings(snr)) for snr in SNRS}
    chunks = list(rechunk(Simulation(WARM_UP_S + TIMED_S).chunks(), 1))
    spent_s = dict.fromkeys(SNRS, 0.0)
    for start in range(0, len(chunks), TURN_S):  # in turns, because the machine's speed wanders
        for snr, pipeline in pipelines.items():
            matched_filter._cached_spectrum.cache_clear()
            started = time.perf_counter()
            for chunk in chunks[start : start + TURN_S]:
                pipeline.push(chunk)
            spent_s[snr] += (time.perf_counter() - started) * (start >= WARM_UP_S)
    for snr, pipeline in pipelines.items():
        refined, skipped = (
            pipeline.counters[f"candidates_{k}"] for k in ("refined", "over_budget")
        )
        print(
            f"threshold {snr}: {len(bank.templates) * TIMED_S / spent_s[snr]:.0f} templates, "
            f"{spent_s[snr] / spent_s[SNRS[0]]:.1f} times the cost at {SNRS[0]}; "
            f"{refined} nominees refined and {skipped} over budget"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bank", help="the name of a file in the test data's banks/")
    main(data_folder() / "banks" / parser.parse_args().bank)
