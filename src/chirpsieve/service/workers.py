"""Scan a daemon's bank on Dask workers. All else stays here, so the events are the same."""

import math
import pickle
import time
from collections import Counter, defaultdict, deque
from collections.abc import Callable
from contextlib import suppress
from itertools import count
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

from chirpsieve.scan.data import ScanData
from chirpsieve.scan.inputs import ScanName
from chirpsieve.scan.shares import Share
from chirpsieve.service.seats import Seat, Seats
from chirpsieve.service.shareworker import Call, Request

ANSWER_S = 5  # for each second of a slice; a worker that takes longer is replaced
PATIENCE_S = 20  # the search waits so much longer for a share, and then goes on without it

_POLL_S = 0.1
_REPLAYED = 3  # steps, from which a new worker learns the coarse peaks that reach into the next

Ask = Callable[[Seat], Request]


class _Sent(NamedTuple):
    seat: Seat
    pending: Any
    deadline: float

    def awaited(self) -> bytes:
        while True:
            with suppress(TimeoutError):
                return bytes(self.pending.result(_POLL_S))
            if self.seat.future.status != "finished":
                raise ConnectionError("it has gone")
            if time.monotonic() > self.deadline:
                raise TimeoutError("it has not answered in time")


class Workers:
    """A step waits for a share that has lost its worker, but not for ever."""

    def __init__(self, seats: Seats, whole: Share, counters: Counter[str]) -> None:
        self.streams: WeakValueDictionary[int, RemoteScans] = WeakValueDictionary()
        self.seats, self._counters = seats, counters
        self._sizes = [len(whole.rows_of(number, seats.count)) for number in range(seats.count)]
        self._keys = count()
        self._failing: dict[int, float] = {}  # since when a worker is gone, or its answer overdue
        self._missed = -math.inf  # when a share last went unscanned

    @property
    def alarm(self) -> str | None:
        if empty := self.seats.empty:
            missing = sum(self._sizes[number] for number in empty)
            return f"no worker has {missing} of the {sum(self._sizes)} templates; the strain waits"
        is_recent = time.monotonic() - self._missed < PATIENCE_S
        return "some templates were not scanned, for want of a worker" if is_recent else None

    def open(self, data: ScanData) -> "RemoteScans":
        key = next(self._keys)
        self.streams[key] = scans = RemoteScans(self, key, data)
        return scans

    def ask(self, ask: Ask, is_step: bool) -> list[Any]:
        """Return the answers of all shares that have a worker, or get one soon."""
        sent = [self._send(number, ask) for number in range(self.seats.count)]
        for number, own in enumerate(sent):
            self._failing.setdefault(number, own.deadline if own else time.monotonic())
        answers = [self._answer(number, ask, own) for number, own in enumerate(sent)]
        if self._failing:
            missed = sum(self._sizes[number] for number in self._failing)
            self._counters["templates_not_scanned"] += missed * is_step
            self._missed = time.monotonic()
        return [answer for own in answers for answer in own]

    def _send(self, number: int, ask: Ask, until: float = 0) -> _Sent | None:
        while seat := self.seats.seat(number, until):
            content = pickle.dumps(request := ask(seat))
            limit_s = ANSWER_S * request.layout.slice_s * len(request.calls)
            try:
                return _Sent(seat, seat.actor.answer(content), time.monotonic() + limit_s)
            except (RuntimeError, ValueError) as error:  # Dask knows that it is lost
                self.seats.dismiss(number, seat, str(error))
        return None

    def _answer(self, number: int, ask: Ask, sent: _Sent | None) -> list[Any]:
        while sent := sent or self._send(number, ask, self._failing[number] + PATIENCE_S):
            try:
                answer: list[Any] = pickle.loads(sent.awaited())
            except Exception as error:  # Dask's, or the worker's own
                self.seats.dismiss(number, sent.seat, str(error) or repr(error))
                self._failing[number] = min(self._failing[number], time.monotonic())
                sent = None
            else:
                del self._failing[number]
                return answer
        return []


class RemoteScans:
    """The `Scans` of one stream. A worker is first sent whatever it lacks of the data."""

    def __init__(self, workers: Workers, key: int, data: ScanData) -> None:
        self.data, self._workers, self._key = data, workers, key
        self._steps: defaultdict[ScanName, deque[Call]] = defaultdict(
            lambda: deque(maxlen=_REPLAYED)
        )

    def call(self, scan: ScanName, method: str, *arguments: Any) -> list[Any]:
        call, key, data = Call(scan, method, arguments), self._key, self.data

        def ask(seat: Seat) -> Request:
            earlier = [] if (key, scan) in seat.scans else list(self._steps[scan])
            changes = data.changes(seat.versions.get(key, 0))
            seat.scans.add((key, scan))
            seat.versions[key] = data.version
            return Request(key, list(self._workers.streams), data.layout, changes, [*earlier, call])

        answers = self._workers.ask(ask, method == "step")
        if method == "step":
            self._steps[scan].append(call)
        return answers
