"""Slow work that follows an alert, and that no later alert may wait for."""

import logging
import queue
import threading
from collections.abc import Callable
from typing import Any

from chirpsieve.support.parallel import IdleChild

Run = Callable[[Callable[[Any], Any], Any], Any]  # a function and its argument, in another process

log = logging.getLogger(__name__)


class Chores:
    """Does them one at a time, the newest first. `failed` counts those that could not be done.

    Unless they `are_awaited`, they get only the time that nothing else wants.
    """

    def __init__(self, are_awaited: bool) -> None:
        self.failed = 0
        self._queue: queue.LifoQueue[tuple[str, Callable[[Run], None]] | None] = queue.LifoQueue()
        self._child, self._is_stopped = IdleChild(0) if are_awaited else IdleChild(), False
        threading.Thread(target=self._work, daemon=True).start()

    def add(self, what: str, chore: Callable[[Run], None]) -> None:
        self._queue.put((what, chore))

    def finish(self) -> None:
        self._queue.join()

    def stop(self) -> None:
        self._is_stopped = True
        self._queue.put(None)
        self._child.close()

    def _work(self) -> None:
        while (task := self._queue.get()) and not self._is_stopped:
            what, chore = task
            try:
                chore(self._child.run)
            except Exception as error:  # the next chore may fare better
                self.failed += 1
                if not self._is_stopped:
                    log.error("%s could not be made: %s", what, error, extra={"unlimited": True})
            finally:
                self._queue.task_done()
