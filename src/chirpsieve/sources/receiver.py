"""Receive strain messages in a thread of their own, into a bounded buffer."""

import logging
import threading
import time
from collections import Counter, deque
from dataclasses import dataclass

import zmq

from chirpsieve.config import InputConfig
from chirpsieve.errors import InputError
from chirpsieve.messaging import wire
from chirpsieve.messaging.link import Link
from chirpsieve.messaging.sockets import SocketContext
from chirpsieve.stream.chunk import Chunk

MAX_BUFFER_BYTES = 256 * 2**20

_CHUNK_OVERHEAD_BYTES = 600
_SOCKET_QUEUE = 32  # messages; this thread empties it at once, so it need not be long
_TICK_MS = 50
_DOWN_S = 3.0

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Arrival:
    """A message, and when it came by the monotonic clock."""

    message: Chunk | wire.End
    time: float

    @property
    def size(self) -> tuple[float, int]:
        """Its seconds of strain, and its bytes of memory."""
        if isinstance(self.message, wire.End):
            return 0.0, _CHUNK_OVERHEAD_BYTES
        data = self.message.data
        return len(data) / self.message.sample_rate, data.nbytes + _CHUNK_OVERHEAD_BYTES


class Receiver:
    """When its buffer is full, a PULL receiver waits, and a SUB receiver drops the older half.

    Half, because every gap costs the search seconds of settling: one long gap loses far less
    than many short ones.
    """

    def __init__(
        self, context: SocketContext, ifo: str, config: InputConfig, counters: Counter[str]
    ) -> None:
        self.buffered_s = 0.0
        self.last_arrival: float | None = None
        self.last_drop: float | None = None
        self.last_problem: str | None = None
        self._ifo = ifo
        self._config = config
        self._counters = counters
        self._buffer: deque[Arrival] = deque()
        self._bytes = 0
        self._changed = threading.Condition()
        self._ended = False
        self._next_check = 0.0
        kind, topics = (zmq.SUB, [f"strain.{ifo}"]) if config.socket == "sub" else (zmq.PULL, [])
        options = {zmq.MAXMSGSIZE: wire.MAX_STRAIN_BYTES, zmq.RCVHWM: _SOCKET_QUEUE}
        self.link = Link(context, kind, config.endpoint, options, topics)

    def take(self, timeout_s: float) -> Arrival | None:
        """Return the oldest message, waiting for one if need be."""
        with self._changed:
            if not self._changed.wait_for(lambda: self._buffer, timeout_s):
                return None
            self._changed.notify_all()
            return self._pop()

    def run(self, stop: threading.Event) -> None:
        link, reported = self.link, None
        while not stop.is_set():
            if link.socket.poll(_TICK_MS):
                self._accept(link.socket.recv_multipart(), stop)
                if time.monotonic() < self._next_check:
                    continue
            self._next_check = time.monotonic() + _TICK_MS / 1000
            if link.maintain():
                self._skip(
                    "connections_refused",
                    f"a message was over {wire.MAX_STRAIN_BYTES >> 20} MiB, or the feed's "
                    "socket type or keys do not match",
                )
            down_s = 0 if link.up else time.monotonic() - link.changed
            if down_s > _DOWN_S and reported != link.changed:
                reported = link.changed
                log.warning("cannot connect to the feed at %s; still trying", link.endpoint)

    @property
    def holds_the_rest(self) -> bool:
        """Whether a lossless feed has handed over all it had, so that nobody can send it again."""
        return self._config.socket == "pull" and (self._ended or not self.link.up)

    def _accept(self, frames: list[bytes], stop: threading.Event) -> None:
        try:
            arrival = Arrival(wire.decode_strain(frames), time.monotonic())
        except InputError as error:
            self._skip("messages_malformed", str(error))
            return
        if arrival.message.ifo != self._ifo:
            self._skip("chunks_other_detector", f"it is from {arrival.message.ifo}")
            return
        self.last_arrival = arrival.time
        self._ended |= isinstance(arrival.message, wire.End)
        with self._changed:
            if self._config.socket == "pull":
                while self._fullness() >= 1 and not stop.is_set():
                    self._changed.wait(_TICK_MS / 1000)
            elif self._fullness() >= 1:
                self._drop_older_half()
            seconds, size = arrival.size
            self._buffer.append(arrival)
            self.buffered_s += seconds
            self._bytes += size
            self._changed.notify_all()

    def _drop_older_half(self) -> None:
        before_s = self.buffered_s
        while self._fullness() > 0.5 and isinstance(self._buffer[0].message, Chunk):
            self._pop()
            self._counters["chunks_dropped_overload"] += 1
        self.last_drop = time.monotonic()
        log.error("the search is too far behind: dropped %.1f s", before_s - self.buffered_s)

    def _fullness(self) -> float:
        return max(self.buffered_s / self._config.buffer_s, self._bytes / MAX_BUFFER_BYTES)

    def _pop(self) -> Arrival:
        arrival = self._buffer.popleft()
        seconds, size = arrival.size
        self.buffered_s = self.buffered_s - seconds if self._buffer else 0.0
        self._bytes -= size
        return arrival

    def _skip(self, counter: str, reason: str) -> None:
        self._counters[counter] += 1
        self.last_problem = reason
        log.warning("skipped a message from the feed: %s", reason)
