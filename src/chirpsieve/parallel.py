"""Run independent tasks on this machine's cores."""

import multiprocessing
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import TypeVar

Task = TypeVar("Task")
Result = TypeVar("Result")

Progress = Callable[[float, float], None]
"""Told how much is done, and how much there is in all."""


def no_progress(done: float, total: float) -> None:
    """Report to nobody."""


def core_count() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def process_map(
    function: Callable[[Task], Result], tasks: Sequence[Task], workers: int | None = None
) -> Iterator[Result]:
    """Yield the result of each task, in order."""
    workers = min(workers or core_count(), len(tasks))
    if workers <= 1 or multiprocessing.current_process().daemon:
        yield from map(function, tasks)
        return
    # Forking is unsafe once ZeroMQ has started its threads.
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"))
    try:
        yield from pool.map(function, tasks)
    finally:
        pool.shutdown(cancel_futures=True)
