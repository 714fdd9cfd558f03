"""Quiet anchors, and the sum over an anchor's neighbours."""

from functools import cache

import numpy as np
import pytest

from chirpsieve import InputError, Template, find_candidates
from chirpsieve.config import SearchConfig
from chirpsieve.constants import Clustering
from chirpsieve.network.follower import SNIPPET, Follower
from chirpsieve.network.neighbours import Neighbours
from chirpsieve.network.store import Store
from chirpsieve.plan import SearchPlan
from chirpsieve.simulation.transients import Glitch, Signal
from chirpsieve.stream.chunk import NS, End
from chirpsieve.templates.tiles import LOOK_AHEAD_S
from tests.helpers.network import in_order, search_network, with_transients
from tests.helpers.strain import HEAVY, T0, seconds, write
from tests.network.test_accounts import source
from tests.search.test_glitches import heavy_bank, scene
from tests.search.test_subtraction import blip

STARS = tuple(Template(1.4 + 8e-4 * k, 1.4, f_low=60) for k in (0, -3, 3))


@cache
def planned(templates):
    plan = SearchPlan.load(SearchConfig(), list(templates))
    return plan, plan.prepare()


def strides(templates, strain, **options):
    plan, bank = planned(templates)
    pipeline = plan.pipeline("H1", bank, **options)
    steps = [pipeline.step(message, True) for message in (*strain.chunks(), End("H1"))]
    return [stride for step in steps for stride in step.strides]


@pytest.mark.parametrize("kind", ["heavy", "stars"])
def test_a_neighbours_snr_follows_from_the_anchors(kind):
    templates = heavy_bank() if kind == "heavy" else STARS
    row = min(range(len(templates)), key=lambda k: abs(templates[k].mass1 - 40)) * (kind == "heavy")
    plan, bank = planned(templates)
    first, *rest = strides(templates, scene(Signal(20.3, 30, templates[row]), duration_s=32))
    store = Store(first, 16)
    for stride in rest:
        store.add(stride)
    near, own = Neighbours.of(plan.prior, row), Follower(bank, row, store)
    slid = own.slid(T0 + 20_300_000_000, np.r_[0, 24:80])
    snrs = near.snrs(slid.around(SNIPPET // 2), own.power)[..., SNIPPET // 4 : -SNIPPET // 4]
    exact = [Follower(bank, k, store).slid(slid.gps_ns, np.zeros(1, int)) for k in near.rows]
    peaks = np.array([np.abs(each.around(48) / each.scales).max() for each in exact])
    found = np.abs(snrs[0]).max(axis=1) / slid.scales[0]
    assert len(peaks) > 2 and peaks.min() < 0.9 * peaks.max()
    assert np.percentile(np.abs(found / peaks - 1), 90) < 0.05  # a peak falls between samples
    powers = np.mean(np.abs(snrs[1:]) ** 2, axis=(0, 2))
    assert powers == pytest.approx(2, rel=0.2)


def test_quiet_anchors_change_no_event_and_keep_clear_of_them():
    signals = [Signal(12.0 + 1.5 * k, 5.3, HEAVY, k) for k in range(8)]
    strain, templates = scene(*signals, Glitch(26.2, 60, "blip"), duration_s=30), heavy_bank()
    plain = strides(templates, strain)
    quieter = strides(templates, strain, anchor_snrs=planned(templates)[0].anchor_snrs)
    events = [event for stride in quieter for event in stride.events]
    assert events == [event for stride in plain for event in stride.events]
    quiet = [anchor for stride in quieter for anchor in stride.quiet]
    assert len(quiet) >= 2 and all(4.8 < anchor.snr < 6 for anchor in quiet)
    assert min(abs(a.gps_ns - e.gps_ns) for a in quiet for e in events) > NS / 10


def test_two_peaks_below_the_threshold_are_one_candidate():
    pair = with_transients(source(29.3, 6.2, 6.2), duration_s=40)  # this noise takes 0.5 off each
    outcome = search_network(in_order(pair), final=True)
    [found] = outcome.candidates
    assert (outcome.events, found.event, found.ifos) == ([], "", ["H1", "L1"])
    assert seconds(found) == pytest.approx(29.3, abs=0.01)
    assert outcome.significance.counters["anchors"] >= 2
    assert not outcome.significance.background.rates_hz(("H1",)).any()


def test_a_user_gives_the_sources_to_expect(tmp_path):
    pair = with_transients(source(19, 9, 9))
    paths = [write(tmp_path / f"{ifo}.hdf5", own) for ifo, own in pair.items()]
    options = {"bank": [HEAVY, Template(9, 8)], "background": tmp_path / "background.npz"}

    def rank(rows, **more):
        (prior := tmp_path / "prior.csv").write_text(f"mass1,mass2\n{rows}")
        [found] = find_candidates(paths, bank=options["bank"], prior=prior, **more)
        return found.rank

    assert rank("30,30\n") - rank("9,8\n") == pytest.approx(np.log(0.875 / 0.125), abs=1e-3)
    rank("30,30\n", background=options["background"])
    with pytest.raises(InputError, match=r"prior was .*, and is now None"):
        find_candidates(paths, **options)
    with pytest.raises(InputError, match="prior: no template of the bank matches"):
        rank("1.4,1.4\n")


@pytest.mark.parametrize("ifo", ["H1", "L1"])
def test_a_quiet_anchor_gives_way_only_to_one_that_is_followed(ifo):
    ranks = []
    for glitches in [], [blip(13, 28.5)]:  # no quiet peak is taken so soon after that
        transients = source(29.3, 6.2, 6.2)
        transients[ifo] = [*transients[ifo], *glitches]
        outcome = search_network(in_order(with_transients(transients, 40)), final=True, far_hz=1)
        ranks += [each.rank for each in outcome.candidates if abs(seconds(each) - 29.3) < 0.1]
    assert ranks[1] == pytest.approx(ranks[0], abs=1.5)


def test_a_quiet_anchor_gives_way_to_an_event_that_falls_in_the_next_stride():
    edge_s = 30 - LOOK_AHEAD_S - Clustering.WINDOW_S
    transients = {
        "H1": [Signal(edge_s - 0.004, 6.0, HEAVY)],
        "L1": [Signal(edge_s + 0.004, 12, HEAVY)],
    }
    outcome = search_network(in_order(with_transients(transients, 40)), far_hz=1, snr_threshold=8)
    found = [each for each in outcome.candidates if abs(seconds(each) - edge_s) < 0.1]
    assert [each.event[:2] for each in found] == ["L1"]
