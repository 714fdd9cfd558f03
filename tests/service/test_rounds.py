import threading
from collections import Counter

import numpy as np
import pytest

from chirpsieve.config import InputConfig
from chirpsieve.service.rounds import Rounds
from chirpsieve.sources.inbox import Arrival, Inbox
from chirpsieve.stream.chunk import NS, Chunk, End
from tests.helpers.network import PAIR


def chunk(ifo, start_s, duration_s=1):
    return Chunk(ifo, start_s * NS, 512, np.ones(512 * duration_s))


def inbox_with(messages):
    inbox = Inbox(PAIR, InputConfig(endpoint="tcp://127.0.0.1:1", socket="pull"), Counter())
    for message in messages:
        inbox.put(Arrival(message, 0), threading.Event())
    return inbox


def rounds_of(messages, is_parallel):
    """Return all the rounds of a backlog, as the detectors and the seconds of their messages."""
    rounds, ends_ns, found = Rounds(inbox_with(messages), is_parallel), dict.fromkeys(PAIR, 0), []
    while taken := list(rounds.take(ends_ns, 0)):
        for own in ([arrival.message for arrival in each] for each in taken):
            ends_ns |= {m.ifo: m.end_ns for m in own if isinstance(m, Chunk)}
            found.append([(m.ifo, m.gps_ns // NS) if isinstance(m, Chunk) else m for m in own])
    return found


@pytest.mark.parametrize("is_parallel", [False, True])
def test_a_backlog_is_taken_whole_with_the_detectors_in_turn(is_parallel):
    found = rounds_of([chunk(ifo, s) for ifo in PAIR for s in range(20)], is_parallel)
    assert [each for own in found for each in own] == [(i, s) for s in range(20) for i in PAIR]
    assert (max(map(len, found)) > 1) == is_parallel


def test_an_end_closes_the_round_that_it_leaves_the_inbox_with():
    found = rounds_of([chunk("H1", 0), End("H1"), chunk("H1", 1)], True)
    assert found == [[("H1", 0), End("H1")], [("H1", 1)]]


def test_a_long_chunk_is_sliced_unless_its_time_is_wild():
    found = rounds_of([chunk("H1", 0, 10), chunk("H1", 500, 10), End("H1")], False)
    assert found == [[("H1", 0)], [("H1", 4)], [("H1", 8)], [("H1", 500)], [End("H1")]]


def test_a_detector_has_strain_until_the_last_slice_of_its_chunk_is_taken():
    rounds = Rounds(inbox_with([chunk("L1", 0, 10)]), False)
    assert rounds.has_strain("L1")
    seen = [list(map(rounds.has_strain, PAIR)) for _ in rounds.take(dict.fromkeys(PAIR, 0), 0)]
    assert seen == [[False, True], [False, True], [False, False]]
