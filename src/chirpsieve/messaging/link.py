"""A connection that dials again, whatever ended it, and that knows whether it is up."""

import time
from collections.abc import Mapping, Sequence

import zmq
from zmq.utils.monitor import recv_monitor_message

from chirpsieve.messaging.sockets import SocketContext

_REDIAL_S = 0.3
_EVENTS = zmq.EVENT_CONNECTED | zmq.EVENT_CONNECT_RETRIED | zmq.EVENT_DISCONNECTED


class Link:
    """ZeroMQ redials by itself, except after a failed handshake or a message that broke a limit.

    `up` says whether the peer has answered, and `changed` since when, by the monotonic clock.
    `hang_ups` counts the connections that have ended. Only `maintain` updates these.
    """

    def __init__(
        self,
        context: SocketContext,
        kind: int,
        endpoint: str,
        options: Mapping[zmq.SocketOption, int],
        topics: Sequence[str] = (),
    ) -> None:
        self.endpoint = endpoint
        self.up = False
        self.changed = time.monotonic()
        self.hang_ups = 0
        self._abandoned: float | None = None
        self._context, self._kind, self._options, self._topics = context, kind, options, topics
        self._dial()

    def maintain(self) -> bool:
        """Dial again if ZeroMQ has given up, and return whether it had. Call this when idle."""
        while self._monitor.poll(0):
            event, now = recv_monitor_message(self._monitor)["event"], time.monotonic()
            self._abandoned = now if event == zmq.EVENT_DISCONNECTED else None
            self.hang_ups += event == zmq.EVENT_DISCONNECTED
            if self.up != (event == zmq.EVENT_CONNECTED):
                self.up, self.changed = not self.up, now
        if self._abandoned is None or time.monotonic() - self._abandoned < _REDIAL_S:
            return False
        if self.socket.poll(0):  # what arrived before the end is still wanted
            return False
        self.redial()
        return True

    def redial(self) -> None:
        """Start afresh. Messages that are queued either way are dropped."""
        self.close()
        self._dial()

    def close(self) -> None:
        self.socket.disable_monitor()
        self._monitor.close()
        self.socket.close()

    def _dial(self) -> None:
        self.socket = self._context.unconnected(self._kind, self.endpoint, self._options)
        self._monitor = self._context.monitor(self.socket, _EVENTS)
        self._abandoned = None
        self.up = False
        for topic in self._topics:
            self.socket.subscribe(topic)
        self._context.dial(self.socket, self.endpoint)
