"""What a short stride and warnings cost, on one core, in Gaussian noise."""

import time

from chirpsieve import Pipeline, SearchSettings, Thresholds, read_bank
from chirpsieve.search import matched_filter
from chirpsieve.simulation.detector import Simulation
from chirpsieve.stream.chunk import NS, rechunk
from chirpsieve.templates.cache import load_or_prepare
from tests.benchmarks import live_bank
from tests.benchmarks.throughput import TURN_S, WARM_UP_S
from tests.helpers.strain import T0

TIMED_S = 96
CASES = {"1 s": (1, False), "1/16 s": (1 / 16, False), "1 s with warnings": (1, True)}


def measure(name, templates):
    """Each case gets chunks as short as it can use, and the cases take turns."""
    searches, spent_s = {}, dict.fromkeys(CASES, 0.0)
    for case, (stride_s, warnings) in CASES.items():
        bank, settings = load_or_prepare(templates, stride_s), SearchSettings(warnings=warnings)
        chunks = rechunk(Simulation(WARM_UP_S + TIMED_S).chunks(), 1 / 16 if warnings else stride_s)
        searches[case] = Pipeline("H1", bank, Thresholds.packaged("bank"), settings), list(chunks)
    for start in range(0, WARM_UP_S + TIMED_S, TURN_S):
        for case, (pipeline, chunks) in searches.items():
            turn = [c for c in chunks if start <= (c.gps_ns - T0) / NS < start + TURN_S]
            matched_filter._cached_spectrum.cache_clear()
            started = time.perf_counter()
            for chunk in turn:
                pipeline.push(chunk)
            spent_s[case] += (time.perf_counter() - started) * (start >= WARM_UP_S)
    for case, seconds in spent_s.items():
        ratio = seconds / spent_s["1 s"]
        print(f"{name}, {case}: {1e3 * seconds / TIMED_S:.0f} ms a second; {ratio:.1f}", flush=True)


if __name__ == "__main__":
    for bank_name in (live_bank(), "bbh", "bns"):
        measure(getattr(bank_name, "name", bank_name), read_bank(bank_name))
