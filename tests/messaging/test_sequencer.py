from dataclasses import replace

from hypothesis import given
from hypothesis import strategies as st

from chirpsieve.messaging.sequencer import Sequencer
from tests.helpers.strain import an_event


def event(seq):
    return replace(an_event(), seq=seq)


def status(last_seq, **changes):
    return {
        "last_seq": last_seq,
        "stream": "a",
        "run": "1",
        "run_start_seq": 0,
        "uptime_s": 9,
        **changes,
    }


def delivered(sequencer):
    return [event.seq for _, event in sequencer.ready]


@given(st.lists(st.integers(1, 12)), st.integers(1, 5))
def test_whatever_arrives_live_each_event_is_delivered_once_in_order(live, page_size):
    notices = []
    sequencer = Sequencer(0, None, notices.append)
    for seq in live:
        sequencer.add_event(event(seq))
    sequencer.add_status(status(12), 1)
    while sequencer.behind:
        since = sequencer.cursor
        page = [event(seq).to_dict() for seq in range(since + 1, 13)[:page_size]]
        sequencer.add_page(status(12, events=page), since, 1)
    assert (delivered(sequencer), notices) == (list(range(1, 13)), [])


def test_without_a_start_a_subscription_begins_when_it_was_made():
    for listening_s, cursor in ((1, 7), (20, 3)):
        sequencer = Sequencer(None, None, print)
        sequencer.add_status(status(7, run_start_seq=3), listening_s)
        assert sequencer.cursor == cursor


def test_expired_events_are_reported():
    notices = []
    sequencer = Sequencer(2, None, notices.append)
    sequencer.add_page(status(9, events=[event(9).to_dict()]), 2, 1)
    assert delivered(sequencer) == [9]
    assert [(n.kind, "3 to 8" in n.message) for n in notices] == [("missed", True)]


def test_a_daemon_that_numbers_afresh_is_followed():
    for changes in ({"stream": "b"}, {}):
        notices = []
        sequencer = Sequencer(None, None, notices.append)
        sequencer.add_status(status(7), 1)
        sequencer.add_status(status(0, run="2", **changes), 1)
        sequencer.add_status(status(7), 1)  # a straggler from the first run
        sequencer.add_event(event(1))
        assert (delivered(sequencer), sequencer.behind) == ([1], False)
        assert [notice.kind for notice in notices] == ["new_stream"]


def test_an_event_that_outruns_a_restarted_daemons_status_comes_once():
    for last_seq, changes in ((7, {"run_start_seq": 7}), (0, {"stream": "b"})):
        sequencer = Sequencer(None, None, lambda _: None)
        sequencer.add_status(status(last_seq), 1)
        sequencer.add_event(event(last_seq + 1))
        page = status(last_seq + 1, run="2", events=[event(last_seq + 1).to_dict()], **changes)
        sequencer.add_page(page, last_seq, 1)
        assert (delivered(sequencer), sequencer.behind) == ([last_seq + 1], False)
