"""Ask a daemon's history for events, without holding up the subscriber meanwhile."""

import math
import time
from typing import Any

import zmq

from chirpsieve.errors import InputError
from chirpsieve.messaging import wire
from chirpsieve.messaging.address import REPLY_LIMITS
from chirpsieve.messaging.link import Link
from chirpsieve.messaging.sockets import SocketContext

PATIENCE_S = 8.0  # a first, encrypted request takes six round trips
_MOST_PATIENCE_S = 64.0


class HistoryClient:
    """Keeps one connection, and one request open at a time."""

    def __init__(self, context: SocketContext, endpoint: str, request: str) -> None:
        self._request = request
        self.link = Link(context, zmq.DEALER, endpoint, REPLY_LIMITS)
        self._question: object = None
        self._first_asked = self._asked = 0.0
        self._hang_ups = 0
        self._patience_s = PATIENCE_S

    @property
    def waited_s(self) -> float:
        """How long the open request has had no answer."""
        return 0.0 if self._question is None else time.monotonic() - self._first_asked

    def page(self, since: int, run: object, timeout_s: float) -> dict[str, Any] | None:
        """Return the events after `since` if they come in time; else call again.

        An answer is dropped if `since` or the daemon's `run` has changed since it was asked for.
        """
        link, now = self.link, time.monotonic()
        link.maintain()
        overdue = self._question is not None and now - self._asked > self._patience_s
        if overdue:  # the link may be too slow for a page, not dead
            self._patience_s = min(2 * self._patience_s, _MOST_PATIENCE_S)
        if self._question is None:
            self._first_asked = now
        if overdue or self._question != (since, run) or self._hang_ups != link.hang_ups:
            if self._question is not None or self._hang_ups != link.hang_ups:
                link.redial()
            link.socket.send_multipart(wire.encode(self._request, {"since": since}))
            self._question, self._asked, self._hang_ups = (since, run), now, link.hang_ups
        if not link.socket.poll(max(math.ceil(1000 * timeout_s), 0)):
            return None
        self._question = None
        reply = wire.decode_nested(link.socket.recv_multipart())[1]
        if "error" in reply:
            raise InputError(f"{reply['error']!r:.200}")
        return reply
