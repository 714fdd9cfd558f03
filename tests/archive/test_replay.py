import json
import subprocess
import sys

import psutil
import pytest

from chirpsieve.archive import replay
from chirpsieve.config import SearchConfig
from chirpsieve.plan import SearchPlan
from chirpsieve.simulation.detector import Simulation, random_glitches
from chirpsieve.simulation.noise import Noise
from chirpsieve.simulation.transients import Signal
from chirpsieve.sinks.results import Results
from chirpsieve.sources.archive import open_archives
from chirpsieve.sources.strainfile import Selection
from chirpsieve.support.parallel import local_mapper, no_progress
from tests.helpers.processes import wait_for
from tests.helpers.strain import HEAVY, assert_same, write

PLAN = SearchPlan.load(SearchConfig(template=(30, 30), stride=1))


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    """Twenty minutes with a signal on each seam of 200 s pieces, and the serial result."""
    signals = [Signal(200 * i + (i - 3) / 1000, 14, HEAVY) for i in range(1, 6)]
    simulation = Simulation(
        1200, signals + random_glitches(1200, 20, 15, 1), Noise(rate=1024, drift=0.2)
    )
    path = write(tmp_path_factory.mktemp("archive") / "long.hdf5", simulation)
    archives = open_archives([path], Selection())
    return path, archives, gathered(replay.replay(archives, PLAN, PLAN.prepare(), no_progress))


def gathered(harvests):
    results = Results({}, "", spans={"H1": []})
    for harvest in harvests:
        results.events += harvest.events
        results.spans["H1"] += harvest.spans
    return results


def test_an_interrupted_replay_resumes_and_equals_the_serial_one(archive, cache):
    _, archives, serial = archive
    harvests = replay.replay_in_pieces(archives, PLAN, local_mapper(1), 200, no_progress)
    next(harvests), next(harvests)
    harvests.close()

    def mapper(function, tasks):
        assert len(tasks) == 4
        return reversed(list(local_mapper(1)(function, tasks)))

    resumed = gathered(replay.replay_in_pieces(archives, PLAN, mapper, 200, no_progress))
    assert sum(event.accepted for event in serial.events) >= 5
    assert_same(resumed.events, serial.events, 1e-3)
    assert resumed.segments() == serial.segments()
    assert list((cache / "replays").iterdir()) == []


def test_dask_gives_the_serial_events_though_a_worker_is_killed(archive, cache):
    path, _, serial = archive
    options = "--template", "30,30", "--stride", "1", "--json", "--workers", "2", "--piece", "100"
    command = [sys.executable, "-m", "chirpsieve", "replay", path, *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        wait_for(lambda: any(cache.glob("replays/*/*.json")))
        max(psutil.Process(process.pid).children(), key=lambda child: child.cpu_times().user).kill()
        events = [json.loads(line) for line in process.stdout]
    assert process.returncode == 0
    assert_same(events, serial.events, 1e-3)
    assert [event["seq"] for event in events] == [event.seq for event in serial.events]
