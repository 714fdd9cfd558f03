"""Send chunks as strain messages."""

import logging
import time
from collections.abc import Iterable, Iterator
from typing import Literal

import zmq

from chirpsieve.messaging import wire
from chirpsieve.messaging.sockets import SocketContext
from chirpsieve.stream.chunk import NS, Chunk

_LIVE_QUEUE = 4096  # messages, for a daemon that is slow to read
_LIVE_LINGER_MS = 1000
_FILE_QUEUE = 64

log = logging.getLogger(__name__)


class Feeder:
    """The binding end of a daemon's input.

    A live PUB feed never waits. A recording is sent only once a daemon listens, and no faster
    than it reads.
    """

    def __init__(
        self, context: SocketContext, endpoint: str, kind: Literal["pub", "push"], live: bool
    ) -> None:
        options = {zmq.SNDHWM: _LIVE_QUEUE if live else _FILE_QUEUE}
        if kind == "pub":
            options |= {zmq.XPUB_NODROP: int(not live), zmq.MAXMSGSIZE: wire.MAX_REQUEST_BYTES}
        self._kind = kind
        self._live = live
        self._socket = context.bind(zmq.XPUB if kind == "pub" else zmq.PUSH, endpoint, options)

    def wait_for_daemons(self, ifos: Iterable[str]) -> None:
        """Return when something listens to each detector."""
        if self._kind == "push":
            self._socket.poll(flags=zmq.POLLOUT)
            return
        topics = {f"strain.{ifo}".encode() for ifo in ifos}
        while topics:
            if (request := self._socket.recv())[:1] == b"\x01":
                topics = {topic for topic in topics if not topic.startswith(request[1:])}

    def send(self, message: Chunk | wire.End) -> None:
        while self._kind == "pub" and self._socket.poll(0):
            self._socket.recv()  # subscriptions would pile up otherwise
        self._socket.send_multipart(wire.encode_strain(message))

    def finish(self) -> None:
        """Close the socket; its context then waits for what is queued to leave."""
        self._socket.close(linger=_LIVE_LINGER_MS if self._live else -1)


def paced(chunks: Iterable[Chunk], speed: float) -> Iterator[Chunk]:
    """Yield each chunk when its last sample would have been taken. Gaps take no time."""
    due = time.monotonic()
    end_ns = 0
    for chunk in chunks:
        if speed and chunk.end_ns > end_ns:
            due += (chunk.end_ns - max(chunk.gps_ns, end_ns)) / NS / speed
            end_ns = chunk.end_ns
            time.sleep(max(due - time.monotonic(), 0))
        yield chunk
