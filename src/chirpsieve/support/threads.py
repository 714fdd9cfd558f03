"""The threads that a search computes on. Results never depend on how many there are."""

import math
import threading
from bisect import insort
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import cache, partial
from itertools import count, islice
from operator import attrgetter
from typing import Any, NamedTuple, TypeVar

Result = TypeVar("Result")


class _Task(NamedTuple):
    turn: float
    future: Future[Any]
    work: Callable[[], Any]

    def run(self) -> None:
        if self.future.set_running_or_notify_cancel():
            try:
                self.future.set_result(self.work())
            except BaseException as error:
                self.future.set_exception(error)


class Crew:
    """So many threads. Each takes the oldest task that is ready, or else helps with another's.

    >>> crew = Crew(2)
    >>> first = crew.submit(lambda: 6)
    >>> crew.submit(lambda: 7 * first.result(), after=[first]).result()
    42
    """

    def __init__(self, size: int) -> None:
        self.size = size
        self._threads, self._lock = ThreadPoolExecutor(size, "chirpsieve"), threading.Lock()
        self._ready: list[_Task] = []
        self._turns, self._busy = count(), 0

    @property
    def idle(self) -> int:
        """How many threads could help the caller at once."""
        return self.size - max(self._busy, 1)

    def submit(
        self, work: Callable[[], Result], after: Iterable[Future[Any]] = ()
    ) -> Future[Result]:
        """Run some work once some other is done. If that fails, so does this."""
        task = _Task(next(self._turns), Future(), work)
        self._queue_after(task, list(after))
        return task.future

    def run_on_all(self, work: Callable[[], None], first: Callable[[], object]) -> None:
        """As in `ThreadPool`. The caller does something else `first`."""
        offers = [_Task(math.inf, Future(), work) for _ in range(1, self.size)]
        for offer in offers:
            self._queue(offer)
        try:
            first()
            work()
        finally:
            with self._lock:
                taken = [offer.future for offer in offers if offer not in self._ready]
                self._ready = [task for task in self._ready if task not in offers]
            wait(taken)
        for future in taken:
            future.result()

    def _queue_after(self, task: _Task, earlier: list[Future[Any]]) -> None:
        if earlier:
            earlier[0].add_done_callback(partial(self._go_on, [(task, earlier[1:])]))
        else:
            self._queue(task)

    def _go_on(self, waiting: list[tuple[_Task, list[Future[Any]]]], done: Future[Any]) -> None:
        task, others = waiting.pop()  # a future keeps its callbacks, which must not keep the rest
        if done.cancelled() or done.exception():
            self._queue(task._replace(work=done.result))
        else:
            self._queue_after(task, others)

    def _queue(self, task: _Task) -> None:
        with self._lock:
            insort(self._ready, task, key=attrgetter("turn"))
            if self._busy >= self.size:
                return
            self._busy += 1
        try:
            self._threads.submit(self._work)
        except RuntimeError:  # no thread starts once the main one has ended
            self._work()

    def _work(self) -> None:
        while task := self._next():
            task.run()

    def _next(self) -> _Task | None:
        with self._lock:
            if self._ready:
                return self._ready.pop(0)
            self._busy -= 1
            return None


def crew_of(threads: int) -> Crew | None:
    """One thread needs none: the caller does the work."""
    return Crew(threads) if threads > 1 else None


def in_order(futures: Iterator[Future[Result]], lead: int) -> Iterator[Result]:
    """Yield the results of some work, of which so much is begun ahead. Any left is called off."""
    pending: deque[Future[Result]] = deque()
    futures = _or_its_error(futures)
    try:
        pending.extend(islice(futures, lead))
        while pending:
            yield pending[0].result()
            pending.popleft()
            pending.extend(islice(futures, 1))
    finally:
        wait([future for future in reversed(pending) if not future.cancel()])


def _or_its_error(futures: Iterator[Future[Result]]) -> Iterator[Future[Result]]:
    """An error in beginning some work must not overtake the results before it."""
    try:
        yield from futures
    except Exception as error:
        (failed := Future[Result]()).set_exception(error)
        yield failed


class ThreadPool:
    """One pipeline's use of a crew, which other pipelines may share."""

    def __init__(self, crew: Crew | None = None) -> None:
        self._crew = crew
        self._deferred: Callable[[], object] = _nothing

    @property
    def idle(self) -> int:
        return self._crew.idle if self._crew else 0

    def defer(self, task: Callable[[], Result]) -> Callable[[], Result]:
        """Run a task during the next `run_on_all`, and return a function that gives its result.

        If that function is called first, it runs the task itself.
        """
        self._deferred = once = cache(task)
        return once

    def run_on_all(self, work: Callable[[], None]) -> None:
        """Run `work` here, and on each thread that falls idle meanwhile. It must divide itself."""
        deferred, self._deferred = self._deferred, _nothing
        if self._crew:
            self._crew.run_on_all(work, deferred)
        else:
            deferred()
            work()


def _nothing() -> None:
    pass
