from collections import Counter
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from chirpsieve import Chunk, InputError
from chirpsieve.stream.assembler import Assembler
from chirpsieve.stream.chunk import NS, SampleClock
from chirpsieve.stream.pieces import Gap, Restart, Samples
from chirpsieve.stream.validity import ZERO_RUN

RATE = 512
T0 = 10**9 * NS
RAMP = Chunk("H1", T0, RATE, np.arange(1.0, 20 * RATE + 1))
SECONDS = [RAMP.part(i * RATE, (i + 1) * RATE) for i in range(20)]


def assemble(chunks):
    counters = Counter()
    assembler = Assembler("H1", counters)
    pieces = [piece for chunk in chunks for piece in assembler.push(chunk)]
    return [*pieces, *assembler.flush()], counters


def flattened(pieces):
    """Return the stream with NaN in its gaps, checking that the pieces follow each other."""
    spans = [piece for piece in pieces if not isinstance(piece, Restart)]
    assert all(a.stop == b.start for a, b in pairwise(spans))
    parts = [p.data if isinstance(p, Samples) else np.full(p.stop - p.start, np.nan) for p in spans]
    return np.concatenate(parts)


@given(
    st.lists(
        st.tuples(st.sampled_from([0.0, 1.0, np.nan, np.inf]), st.integers(1, 40)), min_size=1
    ),
    st.lists(st.integers(0, 400)),
)
def test_gaps_do_not_depend_on_where_chunks_are_cut(runs, cuts):
    data = np.concatenate([np.full(length, value) for value, length in runs])
    expected = np.where(np.isfinite(data), data, np.nan)
    for start in range(len(data) - ZERO_RUN + 1):
        if not data[start : start + ZERO_RUN].any():
            expected[start : start + ZERO_RUN] = np.nan
    chunk = Chunk("H1", T0, RATE, data)
    edges = sorted({0, len(data), *(cut for cut in cuts if cut < len(data))})
    pieces, _ = assemble(chunk.part(*ends) for ends in pairwise(edges))
    np.testing.assert_array_equal(flattened(pieces), expected)


@given(st.randoms(use_true_random=False))
def test_duplicates_overlaps_and_mild_reordering_lose_nothing(rng):
    quarter = RATE // 4
    chunks = [RAMP.part(i, i + quarter + rng.randrange(20)) for i in range(0, 20 * RATE, quarter)]
    chunks += rng.sample(chunks, 10)
    chunks.sort(key=lambda chunk: chunk.gps_ns + rng.randrange(NS))
    pieces, counters = assemble(chunks)
    np.testing.assert_array_equal(flattened(pieces), RAMP.data)
    assert counters["chunks_repeated_or_late"] == 10


@given(
    st.lists(st.tuples(st.integers(0, 2**60), st.sampled_from([512, 1000]), st.integers(0, 9000)))
)
def test_any_chunks_give_consecutive_pieces_and_no_invented_samples(specs):
    pieces, _ = assemble(Chunk("H1", gps_ns, rate, np.ones(n)) for gps_ns, rate, n in specs)
    for before, after in pairwise(pieces):
        if not isinstance(before, Restart) and not isinstance(after, Restart):
            assert before.stop == after.start < after.stop
    assert sum(len(p.data) for p in pieces if isinstance(p, Samples)) <= sum(n for *_, n in specs)


@pytest.mark.parametrize("position", [0, 1, 9, 20])
@pytest.mark.parametrize("error_s", [10**8, -(10**8), 7200, 100])
def test_one_wild_timestamp_does_not_move_the_clock(position, error_s):
    wild = replace(SECONDS[0], gps_ns=T0 + error_s * NS)
    pieces, counters = assemble([*SECONDS[:position], wild, *SECONDS[position:]])
    np.testing.assert_array_equal(flattened(pieces), RAMP.data)
    assert counters == {"chunks_stray": 1}


def test_a_chunk_stamped_a_little_early_does_not_replace_the_real_one():
    wild = replace(SECONDS[0], gps_ns=T0 + 15 * NS)
    pieces, _ = assemble([*SECONDS[:4], wild, *SECONDS[4:]])
    np.testing.assert_array_equal(flattened(pieces), RAMP.data)


def test_a_long_outage_is_one_gap():
    later = [replace(chunk, gps_ns=chunk.gps_ns + 10**7 * NS) for chunk in SECONDS]
    pieces, _ = assemble(SECONDS + later)
    [gap] = [piece for piece in pieces if isinstance(piece, Gap)]
    assert (gap.stop - gap.start, gap.cause) == ((10**7 - 20) * RATE, "missing")


def test_a_feeder_that_starts_over_adds_only_what_is_new():
    pieces, counters = assemble(SECONDS[:12] + SECONDS)
    np.testing.assert_array_equal(flattened(pieces), RAMP.data)
    assert counters == {"chunks_repeated_or_late": 12}


def test_the_stream_comes_back_after_a_run_of_wrong_times():
    wrong = [replace(chunk, gps_ns=chunk.gps_ns + 10**8 * NS) for chunk in SECONDS[5:10]]
    later = [replace(chunk, gps_ns=chunk.gps_ns + 4000 * NS) for chunk in SECONDS]
    pieces, _ = assemble(SECONDS[:5] + wrong + later)
    assert pieces[-1].stop == SampleClock(RATE).index(later[-1].end_ns)


def test_a_new_sample_rate_restarts_the_clock():
    faster = [Chunk("H1", T0 + (20 + i) * NS, 1024, np.ones(1024)) for i in range(4)]
    pieces, _ = assemble(SECONDS + faster)
    assert [p.clock.rate for p in pieces if isinstance(p, Restart)] == [512, 1024]
    assert sum(len(p.data) for p in pieces if isinstance(p, Samples)) == 20 * 512 + 4 * 1024


def test_other_detectors_and_bad_seconds_are_set_aside():
    chunks = [*SECONDS[:5], replace(SECONDS[5], ifo="L1"), replace(SECONDS[5], good=False)]
    pieces, counters = assemble(chunks)
    assert counters == {"chunks_other_detector": 1}
    assert pieces[-1].cause == "not_observing"


@pytest.mark.parametrize(
    ("change", "word"),
    [
        ({"gps_ns": 1.5}, "gps_ns"),
        ({"sample_rate": 100}, "512"),
        ({"data": np.ones((2, 2))}, "data"),
    ],
)
def test_a_bad_chunk_names_its_fault(change, word):
    with pytest.raises(InputError, match=word):
        replace(RAMP, **change)


def moved(chunks, seconds):
    return [replace(chunk, gps_ns=chunk.gps_ns + seconds * NS) for chunk in chunks]


@pytest.mark.parametrize(
    "before",
    [
        *(SECONDS[:5] + moved(SECONDS[5:10], error_s) for error_s in (100, 1800, 86400)),
        SECONDS[:5] + moved([*SECONDS[5:10], SECONDS[9]], 86400) + SECONDS[2:5],
        SECONDS[:3] + moved(SECONDS[3:6], 86400) + moved(SECONDS[6:10], 2 * 86400),
        moved(SECONDS[:10], 1800),
    ],
)
def test_the_stream_comes_back_when_its_clock_is_mended(before):
    pieces, _ = assemble(before + SECONDS[10:])
    last = max(place for place, piece in enumerate(pieces) if isinstance(piece, Restart))
    np.testing.assert_array_equal(flattened(pieces[last:]), RAMP.data[10 * RATE :])


@pytest.mark.parametrize("is_same", [True, False], ids=["sent again", "a wrong clock's"])
@pytest.mark.parametrize("size", [RATE // 64, 3 * RATE])
def test_after_a_jump_back_the_samples_tell_whether_a_time_is_new(is_same, size):
    long = Chunk("H1", T0, RATE, np.arange(1.0, 200 * RATE + 1))
    early = long.part(100 * RATE, 170 * RATE)
    chunks = [long.part(0, 20 * RATE), early if is_same else replace(early, data=-early.data)]
    chunks += [long.part(i, i + size) for i in range(80 * RATE, 200 * RATE, size)]
    samples = np.concatenate([p.data for p in assemble(chunks)[0] if isinstance(p, Samples)])
    assert sorted(samples[samples > 0]) == [*long.data[: 20 * RATE], *long.data[80 * RATE :]]
