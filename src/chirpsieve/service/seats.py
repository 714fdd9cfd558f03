"""Keep each share of the bank on a Dask worker, as workers die, lag and come back."""

import logging
import threading
import time
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from cachetools import TTLCache

from chirpsieve.errors import TransientError
from chirpsieve.scan.inputs import ScanName
from chirpsieve.scan.shares import Share
from chirpsieve.service.shareworker import ShareWorker
from chirpsieve.version import __version__

_LOOK_S = 0.2
_PING_S = 2
_SETTLED_S = 3
_START_S = 300  # the first start compiles the kernels
_AVOIDED_S = 30

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Seat:
    """A share on a worker, and what that has been told of each stream."""

    address: str
    future: Any
    actor: Any
    versions: dict[int, int] = field(default_factory=dict)
    scans: set[tuple[int, ScanName]] = field(default_factory=set)


class Seats:
    """Each share has a thread that finds it a worker: one of its own, if there are enough."""

    def __init__(self, client: Any, whole: Share, counters: Counter[str]) -> None:
        self.count = 0
        self._client, self._whole, self._counters = client, whole, counters
        self._seats: dict[int, Seat] = {}
        self._places: dict[int, str] = {}  # where each share is, or is on its way to
        self._avoided: TTLCache[str, bool] = TTLCache(1024, _AVOIDED_S)
        self._changed, self._stop = threading.Condition(), threading.Event()

    def fill(self, count: int | None, waiting: Callable[[float, float], None]) -> None:
        """Hand out so many shares, or one for each worker. `waiting` is told how many are out."""
        log.info("handing the bank out to the workers of %s", self._client.scheduler.address)
        seen: deque[int] = deque([0], maxlen=round(_SETTLED_S / _LOOK_S))
        while not count:  # a cluster may be starting too
            self.check()
            waiting(0, 1)
            time.sleep(_LOOK_S)
            seen.append(len(self._client.nthreads()))
            count = min(seen) if len(set(seen)) == 1 else None
        self.count = min(count, self._whole.groups)
        if self.count < count:
            log.warning(
                "the bank is so small that only %d of %d workers are used", self.count, count
            )
        for number in range(self.count):
            threading.Thread(target=self._keep, args=(number,), daemon=True).start()
        while self.empty:
            self.check()
            waiting(len(self._seats), self.count)
            time.sleep(_LOOK_S)

    @property
    def empty(self) -> list[int]:
        return [number for number in range(self.count) if number not in self._seats]

    def check(self) -> None:
        if self._client.status == "closed":
            raise TransientError("the Dask scheduler has gone away")

    def close(self) -> None:
        self._stop.set()

    def seat(self, number: int, until: float = 0) -> Seat | None:
        """Return where a share is, waiting until a time on the monotonic clock if it is nowhere."""
        with self._changed:
            self._changed.wait_for(lambda: number in self._seats, until - time.monotonic())
            return self._seats.get(number)

    def dismiss(self, number: int, seat: Seat, why: str) -> None:
        with self._changed:
            if self._seats.get(number) is seat:
                log.warning("the worker %s is replaced: %.200s", seat.address, why)
                del self._seats[number]
                self._avoided[seat.address] = True
                self._counters["workers_replaced"] += 1

    def _keep(self, number: int) -> None:
        while not self._stop.wait(_LOOK_S):
            if (seat := self.seat(number)) and seat.future.status != "finished":
                self.dismiss(number, seat, "it has gone")
            address = None
            try:
                if address := self._better_place(number, list(self._client.nthreads())):
                    self._move(number, address)
            except Exception as error:  # Dask's errors have no base in common
                if not self._stop.is_set():
                    log.warning("a share of the bank cannot be handed out: %.200r", error)
                with self._changed:
                    self._avoided[address or ""] = True
                self._stop.wait(_PING_S)

    def _better_place(self, number: int, addresses: list[str]) -> str | None:
        with self._changed:
            self._places.pop(number, None)
            loads, seat = Counter(self._places.values()), self._seats.get(number)
            present = [seat.address] if seat else []
            usable = present + [own for own in addresses if own not in self._avoided]
            if (best := min(usable or addresses, key=loads.__getitem__, default=None)) is None:
                return None
            self._places[number] = best
            return None if best in present else best

    def _move(self, number: int, address: str) -> None:
        client, there = self._client, {"workers": [address]}
        client.submit(int, pure=False, **there).result(_PING_S)
        share = self._whole.part(number, self.count)
        [sent] = client.scatter([share], direct=True, hash=False, **there)
        future = client.submit(ShareWorker, sent, __version__, actor=True, pure=False, **there)
        seat = Seat(address, future, self._started(future, address))
        with self._changed:
            self._seats[number] = seat
            self._changed.notify_all()
        log.info("%d templates are scanned by the worker %s", len(share.rows), address)

    def _started(self, future: Any, address: str) -> Any:
        """A task waits for ever for a worker that has died."""
        until = time.monotonic() + _START_S
        while not future.done() and time.monotonic() < until and address in self._client.nthreads():
            time.sleep(_LOOK_S / 4)
        return future.result(_LOOK_S + _PING_S * future.done())
