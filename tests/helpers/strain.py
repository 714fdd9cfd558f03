"""Simulated strain, and searches of it."""

from functools import cache

import numpy as np
import pytest

from chirpsieve import Chunk, Pipeline, SearchSettings, Template, Thresholds
from chirpsieve.simulation.detector import DEFAULT_GPS, Simulation
from chirpsieve.simulation.noise import Noise
from chirpsieve.simulation.transients import Glitch, Signal
from chirpsieve.sources.hdf5 import write_gwosc
from chirpsieve.stream.chunk import NS
from chirpsieve.templates.prepared import prepare

HEAVY = Template(30, 30)
STARS = Template(1.4, 1.4)
T0 = DEFAULT_GPS * NS
SCENE = Simulation(
    48, [Signal(12.3, 15, HEAVY), Glitch(25.5, 30, "blip"), Signal(38.7, 12, HEAVY)], Noise(seed=1)
)
INSPIRAL = Simulation(84, [Signal(80.4, 30, Template(1.4, 1.4, f_low=25))], Noise(rate=1024))

_prepared = cache(prepare)


def whole(simulation):
    """Return a simulation as one chunk."""
    data = np.concatenate([chunk.data for chunk in simulation.chunks()])
    return Chunk(simulation.ifo, simulation.gps * NS, simulation.noise.rate, data)


def write(path, simulation):
    write_gwosc(path, simulation.chunks(), simulation.duration_s)
    return path


def uneven(chunk, seed=0, longest=3000):
    rng, start = np.random.default_rng(seed), 0
    while start < len(chunk.data):
        stop = start + int(rng.integers(1, longest))
        yield chunk.part(start, stop)
        start = stop


def pipeline(templates=(HEAVY,), stride=None, thresholds=None, settings=None, **options):
    thresholds = thresholds or Thresholds.packaged("bank" if len(templates) > 1 else "single")
    bank = _prepared(tuple(templates), stride)
    return Pipeline("H1", bank, thresholds, SearchSettings(**settings or {}), **options)


def drain(searching, chunks):
    return [event for chunk in chunks for event in searching.push(chunk)] + searching.flush()


def search(chunks, *arguments, **options):
    return drain(pipeline(*arguments, **options), chunks)


def seconds(event):
    return (event["gps_ns"] - T0) / NS


def near(events, time_s, within_s=0.1):
    return [event for event in events if abs(seconds(event) - time_s) <= within_s]


def assert_same(events, others, tolerance=1e-6):
    """Events may be objects or messages."""
    assert [e["id"] for e in events] == [e["id"] for e in others]
    for one, other in zip(events, others, strict=True):
        assert abs(one["gps_ns"] - other["gps_ns"]) <= 1e8 * tolerance
        assert (one["verdict"], one["exceeded"]) == (other["verdict"], other["exceeded"])
        for key in ("snr", "phase", "reweighted_snr", "eff_distance_mpc", "stats", "p_values"):
            assert one[key] == pytest.approx(other[key], rel=tolerance, abs=tolerance)


@cache
def an_event():
    return search(SCENE.chunks())[0]
