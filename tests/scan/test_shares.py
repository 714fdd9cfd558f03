import pickle
from collections import Counter
from functools import cache

import numpy as np
import pytest

from chirpsieve import Pipeline, SearchSettings, Thresholds, prepare, read_bank
from chirpsieve.scan.data import ScanData
from chirpsieve.scan.inputs import ScanInputs
from chirpsieve.scan.shares import Share
from chirpsieve.simulation.detector import Simulation
from chirpsieve.simulation.noise import Noise
from chirpsieve.simulation.transients import Glitch, Signal
from chirpsieve.stream.chunk import End, rechunk
from chirpsieve.support.threads import ThreadPool


@cache
def templates():
    return read_bank("bbh")[::12]


class Copies:
    """Some shares, each with its own copy of the data."""

    def __init__(self, shares, data):
        self.data, self._version = data, 0
        self._inputs = [ScanInputs(own, ThreadPool(), ScanData(data.layout)) for own in shares]

    def call(self, *call):
        changes, self._version = pickle.dumps(self.data.changes(self._version)), self.data.version
        for inputs in self._inputs:
            inputs.data.take(pickle.loads(changes))
        return [answer for inputs in self._inputs for answer in inputs.call(*call)]


@pytest.mark.parametrize(("stride", "warnings"), [(1, False), (0.25, True)])
@pytest.mark.long
def test_shares_find_just_what_the_whole_bank_does(stride, warnings):
    bank = prepare(templates(), stride)
    transients = Signal(24.4, 40, bank.templates[40]), Glitch(27.2, 300, "blip")
    strain = Simulation(34, [*transients, Signal(31, 9, bank.templates[-90])], Noise(rate=1024))
    snrs = np.full(len(bank.templates), 5, np.float32)
    shares = [Share.whole(bank, warnings, snrs).part(number, 3) for number in range(3)]
    assert sorted(np.concatenate([own.rows for own in shares])) == list(range(len(snrs)))

    def search(open_scans=None):
        settings, thresholds = SearchSettings(warnings=warnings), Thresholds.packaged("bank")
        own = Pipeline("H1", bank, thresholds, settings, anchor_snrs=snrs)
        own.use_scans(open_scans)
        steps = [own.step(each, True) for each in (*rechunk(strain.chunks(), 1), End("H1"))]
        quiet = [anchor for step in steps for stride in step.strides for anchor in stride.quiet]
        return [each for step in steps for each in step.events + step.warnings], quiet, own.counters

    found, quiet, counters = whole = search()
    assert search(lambda data: Copies(shares, data)) == whole
    assert Counter(each.topic.split(".")[0] for each in found)["event"] >= 3
    assert quiet
    assert counters["templates_skipped_in_storms"]
