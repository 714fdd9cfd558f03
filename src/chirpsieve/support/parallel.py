"""Run independent tasks on this machine's cores."""

import multiprocessing
import os
import re
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, TypeVar, cast

from chirpsieve.errors import InputError, TransientError

Task = TypeVar("Task")
Result = TypeVar("Result")

Progress = Callable[[float, float], None]
"""Told how much is done, and how much there is in all."""

Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], Iterator[tuple[int, Any]]]
"""Applies a function to tasks, and yields each task's position and result as it finishes."""

_FEEDER_S = 0.5
_IDLE_S = 120
_IDLE_TASK_S = 300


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
    with process_pool(min(workers or core_count(), len(tasks))) as in_processes:
        yield from in_processes(function, tasks)


@contextmanager
def process_pool(workers: int | None = None) -> Iterator[Callable[..., Iterator[Any]]]:
    """Yield a function like `map`, which starts its tasks at once, in the same processes."""
    workers = core_count() if workers is None else workers
    if workers <= 1 or multiprocessing.current_process().daemon:
        yield map
        return
    with _executor(workers) as pool:

        def in_order(function: Callable[[Task], Result], tasks: Sequence[Task]) -> Iterator[Result]:
            # Not `pool.map`, which cancels its futures on an error: loky cannot kill workers then.
            futures = deque(pool.submit(function, task) for task in tasks)
            return (futures.popleft().result() for _ in tasks)

        yield in_order


@contextmanager
def child_process() -> Iterator[Callable[[Callable[[Task], Result], Task], Result]]:
    """Yield a function that runs a task in another process, which starts when it is needed."""
    with _executor(1) as pool:
        yield lambda function, task: pool.submit(function, task).result()


class IdleChild:
    """A process that starts when needed and ends when it has no work.

    Give it one task at a time. If one kills it, the next gets another.
    """

    def __init__(self, niceness: int = 19) -> None:
        self._niceness = niceness
        self._stack = ExitStack()
        self._pool: Any = None

    def run(self, function: Callable[[Task], Result], task: Task) -> Result:
        self._pool = self._pool or self._stack.enter_context(_executor(1, _IDLE_S, self._niceness))
        try:
            return cast(Result, self._pool.submit(function, task).result(_IDLE_TASK_S))
        except Exception as error:  # the task's own, or that of a child that is dead or stuck
            self.close()
            raise TransientError(f"the process that does this failed: {error!r:.200}") from None

    def close(self) -> None:
        self._pool = None
        self._stack.close()


@contextmanager
def _executor(workers: int, idle_s: float | None = None, niceness: int = 0) -> Iterator[Any]:
    # Forking is unsafe once ZeroMQ has started its threads, and multiprocessing's other ways
    # run the caller's script again in each worker.
    from loky import ProcessPoolExecutor

    earlier = set(threading.enumerate())
    pool = ProcessPoolExecutor(
        workers,
        timeout=idle_s,
        initializer=_follow,
        initargs=(os.getpid(), niceness),
        env={"OPENBLAS_NUM_THREADS": "1", "DUCC0_NUM_THREADS": "1"},
    )
    try:
        yield pool
    except BrokenProcessPool as error:
        codes = re.findall(r"SIG[A-Z]+", str(error))
        raise InputError(
            f"a worker process died ({', '.join(codes) or 'of an unknown cause'}): memory ran out, "
            "or LALSimulation crashed on a template"
        ) from None
    finally:
        pool.shutdown(kill_workers=True)
        # This thread frees a semaphore as it ends. If Python exits first, loky warns of a leak.
        for thread in set(threading.enumerate()) - earlier:
            if thread.name == "QueueFeederThread":
                thread.join(_FEEDER_S)


def _follow(parent: int, niceness: int) -> None:
    """Leave Ctrl-C to a worker's parent, and end with it, however it ends."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    with suppress(OSError):
        os.nice(niceness)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def local_mapper(workers: int | None = None) -> Mapper:
    """Return a mapper that uses processes on this machine."""
    return lambda function, tasks: enumerate(process_map(function, tasks, workers))
