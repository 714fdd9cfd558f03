"""Real noise, with its detectors shifted apart, gives candidates as often as their rates say."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from chirpsieve import Template
from chirpsieve.archive.steps import search_archives
from chirpsieve.config import NetworkConfig, SearchConfig
from chirpsieve.network import significance
from chirpsieve.network.background import Background
from chirpsieve.network.search import NetworkStep
from chirpsieve.plan import SearchPlan
from chirpsieve.simulation.detector import Simulation
from chirpsieve.simulation.noise import Noise
from chirpsieve.sources.archive import open_archives
from chirpsieve.sources.strainfile import Selection
from chirpsieve.stream.chunk import NS
from tests.benchmarks.observatory import Stream

BANK = [Template(mass, mass) for mass in (30, 33)]
PLAN = SearchPlan.load(SearchConfig(snr_threshold=5, stride=1), BANK)


def batches_of(streams):
    steps = search_archives(
        streams, PLAN.search([s.ifo for s in streams], PLAN.prepare(), NetworkConfig())
    )
    return [batch for step in steps if isinstance(step, NetworkStep) for batch in step.batches]


@pytest.fixture(scope="module")
def runs(data):
    """Shifted, a real merger is one more glitch: the kind that no veto notices."""

    def opened(pattern):
        return open_archives(data.glob(pattern), Selection())

    def shifted(archive, seconds):
        chunks = (replace(c, gps_ns=c.gps_ns + seconds * NS) for c in archive.chunks())
        return Stream(archive.ifo, chunks)

    [glitches], (_, mergers) = opened("real_glitches/*.hdf5"), opened("real_mergers/*.hdf5")
    start_s = mergers.start_ns // NS
    deaf = Simulation(976, noise=Noise("geo", 1024), ifo="G1", gps=start_s)
    return [
        batches_of([shifted(glitches, start_s - glitches.start_ns // NS + 5), shifted(mergers, 0)]),
        batches_of([Stream("G1", deaf.chunks()), shifted(mergers, 0)]),
        batches_of([shifted(own, 3 * k) for k, own in enumerate(opened("playground/*GW190[45]*"))]),
    ]


def surprises(runs, final):
    """Return the rates that too many candidates claim, and those that far too few do."""
    rates_hz, seconds = [], 0
    for batches in runs:
        judge = PLAN.significance(NetworkConfig(far_threshold_hz=1), Background({}), final)
        rates_hz += [each.candidate.far_hz for each in judge.judge(batches)]
        seconds += sum(judge.searched_s.values())
    periods_s = np.array([100, 300, 1000, 3000, 10_000])
    counts, means = (
        np.sum(np.array(rates_hz) <= 1 / periods_s[:, None], axis=1),
        seconds / periods_s,
    )
    too_many, too_few = stats.poisson.sf(counts - 1, means), stats.poisson.cdf(counts, means / 2)
    print(counts, means.round(1))
    return periods_s[np.minimum(too_many, too_few) < 0.005].tolist()


@pytest.mark.parametrize("final", [True, False], ids=["final", "live"])
def test_the_rates_are_true(runs, final):
    assert surprises(runs, final) == []


@pytest.mark.parametrize("final", [True, False], ids=["final", "live"])
def test_they_are_not_if_a_rank_decides_what_is_a_signal(runs, final, monkeypatch):
    monkeypatch.setattr(significance, "is_confirmed", lambda _, own: own.rank - own.log_volume >= 2)
    assert surprises(runs, final) != []
