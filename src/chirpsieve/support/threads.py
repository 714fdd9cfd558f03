"""The threads that a pipeline computes on. Results never depend on how many there are."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

Result = TypeVar("Result")


class ThreadPool:
    """The calling thread, and `threads - 1` workers."""

    def __init__(self, threads: int = 1) -> None:
        self.size = threads
        self._workers = ThreadPoolExecutor(threads - 1, "chirpsieve") if threads > 1 else None
        self._deferred: Callable[[], object] | None = None

    def defer(self, task: Callable[[], Result]) -> Callable[[], Result]:
        """Run a task during the next `run_on_all`, and return a function that gives its result.

        If that function is called first, it runs the task itself.
        """
        self._deferred = once = cache(task)
        return once

    def run_on_all(self, work: Callable[[], None]) -> None:
        """Run `work` on every thread that wakes before it is done. It must divide itself."""
        workers = self._workers
        futures = [workers.submit(work) for _ in range(1, self.size)] if workers else []
        deferred, self._deferred = self._deferred, None
        try:
            if deferred:
                deferred()
            work()
        finally:
            for future in futures:
                if not future.cancel():
                    future.result()
