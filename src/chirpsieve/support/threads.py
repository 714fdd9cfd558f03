"""The threads that a pipeline computes on. Results never depend on how many there are."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

Result = TypeVar("Result")


class Crew:
    """The calling thread and `threads - 1` helpers."""

    def __init__(self, threads: int = 1) -> None:
        self.size = threads
        self._pool = ThreadPoolExecutor(threads - 1, "chirpsieve-crew") if threads > 1 else None
        self._errand: Callable[[], object] | None = None

    def put_off(self, task: Callable[[], Result]) -> Callable[[], Result]:
        """Keep a task until the helpers are busy, and return a function that gives its result.

        If they have had nothing to do by then, that function runs the task.
        """
        self._errand = errand = cache(task)
        return errand

    def share(self, work: Callable[[], None]) -> None:
        """Run `work` on every thread that wakes before it is done. It must divide itself."""
        futures = [self._pool.submit(work) for _ in range(1, self.size)] if self._pool else []
        errand, self._errand = self._errand, None
        try:
            if errand:
                errand()
            work()
        finally:
            for future in futures:
                if not future.cancel():
                    future.result()
