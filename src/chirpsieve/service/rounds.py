"""Take strain from the inbox in rounds, within which the detectors are searched side by side."""

from collections.abc import Iterator, Mapping

from chirpsieve.sources.inbox import Arrival, Inbox
from chirpsieve.stream.chunk import MIN_GPS_NS, NS, End, rechunk

ROUND_S = 8.0  # of each detector's backlog, for a search that has threads to share it

_SLICE_S = 4.0  # long chunks are searched in slices, so that events leave as they are found
_MOST_MESSAGES = 1024


def rounds(
    inbox: Inbox, ends_ns: Mapping[str, int | None], most_s: float, timeout_s: float
) -> Iterator[list[Arrival]]:
    """Yield what has arrived, up to about `most_s`, and the rest of a long chunk in further rounds.

    `ends_ns` says how far each detector has been searched. The end of a stream has its own round.
    """
    reached = {ifo: MIN_GPS_NS if end_ns is None else end_ns for ifo, end_ns in ends_ns.items()}
    taken: list[Arrival] = []
    seconds, is_full = 0.0, False
    # The detector that is furthest behind goes first, so that a backlog parts no two.
    while not is_full and (
        arrival := inbox.take(0 if taken else timeout_s, sorted(reached, key=reached.__getitem__))
    ):
        if isinstance(message := arrival.message, End):
            yield from filter(None, [taken, [arrival]])
            return
        for own in _slices(arrival, reached[message.ifo]):
            taken.append(own)
            seconds += own.size[0]
            if seconds >= most_s or len(taken) == _MOST_MESSAGES:
                yield taken
                taken, seconds, is_full = [], 0.0, True
        reached[message.ifo] = message.end_ns
    if taken:
        yield taken


def _slices(arrival: Arrival, end_ns: int) -> list[Arrival]:
    """Cut only a chunk that continues the stream: slices would vouch for a wild time."""
    chunk = arrival.message
    if isinstance(chunk, End) or not len(chunk.data) or abs(chunk.gps_ns - end_ns) >= NS:
        return [arrival]
    return [Arrival(part, arrival.time) for part in rechunk([chunk], _SLICE_S)]
