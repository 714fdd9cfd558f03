"""The one search: what its steps hold, and whose constants a background is for."""

import pickle
from collections import Counter

import pytest

from chirpsieve.config import NetworkConfig, SearchConfig
from chirpsieve.network.background import Background
from chirpsieve.network.search import Late
from chirpsieve.plan import SearchPlan
from chirpsieve.records.events import add_span
from chirpsieve.search.step import Step
from chirpsieve.storage.backgroundfile import BackgroundFile, save_background
from chirpsieve.stream.chunk import NS, End
from tests.helpers.network import PAIR, SKY, in_order, search_network
from tests.helpers.strain import SCENE, T0, drain, pipeline

PLAN = SearchPlan.load(SearchConfig(template=(30, 30), stride=1))


def test_steps_hold_all_that_the_released_methods_give():
    stepped, pushed = (pipeline(settings={"warnings": True}) for _ in range(2))
    steps = [stepped.step(message) for message in (*SCENE.chunks(), End("H1"))]
    assert [event for step in steps for event in step.events] == drain(pushed, SCENE.chunks())
    assert [each for step in steps for each in step.warnings] == pushed.take_signal_warnings() != []
    spans = []
    for span in (span for step in steps for span in step.spans):
        add_span(spans, span)
    assert spans == pushed.take_spans() != []
    counted = sum((step.counters for step in steps), Counter())
    assert counted == pushed.counters
    assert counted["nominees_refined"] == counted["candidates_refined"] > 0


def test_a_network_needs_nothing_but_pickled_steps():
    bank = PLAN.prepare()
    pipelines = {ifo: PLAN.pipeline(ifo, bank, anchor_snrs=PLAN.anchor_snrs) for ifo in PAIR}
    finder, batches = PLAN.finder(PAIR, bank, wait_s=2), []
    for message in (*in_order(SKY.detectors), *map(End, PAIR)):
        step = pipelines[message.ifo].step(message, with_strides=True)
        finder.add(pickle.loads(pickle.dumps(step)), message if isinstance(message, End) else None)
        batches += pickle.loads(pickle.dumps(finder.advance()))
    found = PLAN.significance(NetworkConfig(), Background({})).judge(batches)
    expected = search_network(in_order(SKY.detectors)).candidates
    assert [each.candidate.id for each in found] == [each.id for each in expected] != []
    assert [each.candidate.rank for each in found] == [each.rank for each in expected]


def test_a_network_waits_for_a_silent_detector_until_it_is_told_not_to():
    search = PLAN.search(PAIR, PLAN.prepare(), NetworkConfig(), Background({}))

    def searched(messages):
        steps = [list(search.take(message))[-1] for message in messages]
        return [each.candidate.searched for step in steps for each in step.detections]

    chunks = [c for c in in_order(SKY.detectors) if c.ifo == "H1" or c.gps_ns < T0 + 26 * NS]
    assert searched(chunks) == [["H1", "L1"]]
    assert search.finder.awaited() == {"L1"}
    assert searched([Late("L1")]) == [["H1"], ["H1"]]


@pytest.mark.parametrize(
    ("target", "value", "is_another"),
    [
        ("chirpsieve.constants.Clustering.WINDOW_S", 0.2, True),
        ("chirpsieve.constants.Removal.CHANCE", 0.01, True),
        ("chirpsieve.plan.RANK_VERSION", 99, True),
        ("chirpsieve.constants.Early.WARNING_SNR", 8.0, False),
    ],
)
def test_a_background_is_for_one_rank_and_its_constants(
    monkeypatch, tmp_path, target, value, is_another
):
    path = tmp_path / "background.npz"
    save_background(path, Background(PLAN.noise_settings()))
    monkeypatch.setattr(target, value)
    assert (BackgroundFile(path, PLAN.noise_settings()).path != path) == is_another


@pytest.mark.long
def test_threads_change_none_of_a_networks_steps():
    def records(count):
        plan = SearchPlan.load(SearchConfig(template=(30, 30), threads=count, warnings=True))
        search = plan.search(PAIR, plan.prepare(), NetworkConfig(), Background({}))
        return [
            (step.events, step.warnings, step.counters)
            if isinstance(step, Step)
            else ([each.candidate for each in step.detections], step.retractions)
            for step in search.take_all([*in_order(SKY.detectors), *map(End, PAIR)], lead=20)
        ]

    alone = records(1)
    assert sum(len(step[0]) for step in alone[1::2]) >= 3
    assert records(2) == records(4) == alone
