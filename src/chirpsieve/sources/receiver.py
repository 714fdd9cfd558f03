"""Receive one endpoint's strain messages, in a thread of their own."""

import logging
import threading
import time
from collections.abc import Sequence

import zmq

from chirpsieve.errors import InputError
from chirpsieve.messaging import wire
from chirpsieve.messaging.link import Link
from chirpsieve.messaging.sockets import SocketContext
from chirpsieve.sources.inbox import Arrival, Inbox

_SOCKET_QUEUE = 32  # messages; this thread empties it at once, so it need not be long
_TICK_MS = 50
_DOWN_S = 3.0

log = logging.getLogger(__name__)


class Receiver:
    """Puts the messages of some detectors into an inbox."""

    def __init__(
        self, context: SocketContext, endpoint: str, ifos: Sequence[str], inbox: Inbox
    ) -> None:
        self._ifos = ifos
        self._inbox = inbox
        self._next_check = 0.0
        topics = [] if inbox.is_lossless else [f"strain.{ifo}" for ifo in ifos]
        options = {zmq.MAXMSGSIZE: wire.MAX_STRAIN_BYTES, zmq.RCVHWM: _SOCKET_QUEUE}
        kind = zmq.PULL if inbox.is_lossless else zmq.SUB
        self.link = Link(context, kind, endpoint, options, topics)

    def run(self, stop: threading.Event) -> None:
        link, reported = self.link, None
        while not stop.is_set():
            if link.socket.poll(_TICK_MS):
                self._accept(link.socket.recv_multipart(), stop)
                if time.monotonic() < self._next_check:
                    continue
            self._next_check = time.monotonic() + _TICK_MS / 1000
            if link.maintain():
                self._inbox.skip(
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
        ended = all(self._inbox.buffers[ifo].ended for ifo in self._ifos)
        return self._inbox.is_lossless and (ended or not self.link.up)

    def _accept(self, frames: list[bytes], stop: threading.Event) -> None:
        try:
            arrival = Arrival(wire.decode_strain(frames), time.monotonic())
        except InputError as error:
            self._inbox.skip("messages_malformed", str(error))
            return
        if arrival.message.ifo in self._ifos:
            self._inbox.put(arrival, stop)
        else:
            self._inbox.skip("chunks_other_detector", f"it is from {arrival.message.ifo}")
