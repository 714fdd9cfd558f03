"""Simulated networks, and searches of them."""

import heapq
from dataclasses import dataclass, replace
from functools import cache
from itertools import chain

import numpy as np
import pytest

from chirpsieve import read_bank
from chirpsieve.config import NetworkConfig, SearchConfig
from chirpsieve.network.background import Background
from chirpsieve.network.finder import CoincidenceFinder
from chirpsieve.network.significance import Significance
from chirpsieve.plan import SearchPlan
from chirpsieve.simulation.network import NetworkSimulation, independent_seed, usual_curve
from chirpsieve.simulation.noise import Noise
from chirpsieve.simulation.transients import Glitch, Signal
from chirpsieve.stream.chunk import End, rechunk
from chirpsieve.templates.prepared import prepare
from tests.helpers.strain import HEAVY

PAIR, THREE = ("H1", "L1"), ("H1", "L1", "V1")
TIMES_S = 12.3, 31.7, 52.2
_bank = cache(prepare)


def network(duration_s, signals=(), glitches=None, ifos=PAIR, seed=0, rate=1024):
    noises = {ifo: Noise(usual_curve(ifo), rate, independent_seed(seed, ifo)) for ifo in ifos}
    empty = NetworkSimulation(duration_s, noises, (), glitches or {})
    return replace(empty, sources=empty.on_the_sky(signals, seed))


SKY = network(
    64,
    [Signal(time_s, snr, HEAVY) for time_s, snr in zip(TIMES_S, (16, 13, 30), strict=True)],
    {"H1": [Glitch(22.5, 30, "blip")], "L1": [Glitch(43.1, 400, "burst")]},
)


def in_order(detectors, chunk_s=1):
    streams = (rechunk(each.chunks(), chunk_s) for each in detectors.values())
    return heapq.merge(*streams, key=lambda chunk: chunk.gps_ns)


def shuffled(detectors, seed, skew_s=2):
    """Return each detector's chunks, in order and of its own length, with the detectors mixed."""
    rng, keyed = np.random.default_rng(seed), []
    for each in detectors.values():
        chunks = list(rechunk(each.chunks(), rng.choice([0.11, 0.25, 0.5])))
        due = np.array([c.end_ns for c in chunks]) + rng.uniform(0, skew_s - 0.5, len(chunks)) * 1e9
        keyed += zip(np.maximum.accumulate(due), chunks, strict=True)
    return [chunk for _, chunk in sorted(keyed, key=lambda pair: pair[0])]


@cache
def planned(bank, every=1, warnings=False):
    """Return the plan for so many of a bank's templates, and those prepared."""
    plan = SearchPlan.load(SearchConfig(warnings=warnings), read_bank(bank)[::every])
    return plan, plan.prepare()


def with_transients(transients, duration_s=24, ifos=PAIR):
    """Return some detectors, each with transients of one's own choice."""
    detectors = network(duration_s, ifos=ifos).detectors
    return {i: replace(own, transients=transients.get(i, ())) for i, own in detectors.items()}


@dataclass
class Outcome:
    events: list
    candidates: list
    significance: Significance
    finder: CoincidenceFinder


def search_network(
    messages, ifos=PAIR, far_hz=1 / 3600, snr_threshold=6, stride=1, final=False, frozen=None
):
    """Give some messages, and then the ends of the streams, to the search that a daemon runs."""
    plan = SearchPlan.load(SearchConfig(snr_threshold=snr_threshold, stride=stride), [HEAVY])
    config = NetworkConfig(far_threshold_hz=far_hz)
    search, events, batches = plan.search(ifos, _bank((HEAVY,), stride), config), [], []
    for message in chain(messages, map(End, ifos)):
        *own, together = search.take(message)
        events += [event for step in own for event in step.events]
        batches += together.batches
    significance = plan.significance(config, frozen or Background({}), final, frozen is not None)
    candidates = [detection.candidate for detection in significance.judge(batches)]
    return Outcome(events, candidates, significance, search.finder)


def assert_same_candidates(found, others, tolerance=1e-4):
    """Candidates may be objects or messages."""
    assert [(c["seq"], c["id"], c["ifos"]) for c in found] == [
        (c["seq"], c["id"], c["ifos"]) for c in others
    ]
    for one, other in zip(found, others, strict=True):
        assert one["far_is_limit"] == other["far_is_limit"]
        for key in ("network_snr", "rank", "far_hz", "background_s", "p_astro"):
            assert one[key] == pytest.approx(other[key], rel=tolerance, abs=1e-12)
