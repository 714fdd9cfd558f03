"""Slow work that follows an alert, and that no later alert may wait for."""

import logging
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

from chirpsieve.alerts.superevents import recency
from chirpsieve.support.parallel import IdleChild

Run = Callable[[Callable[[Any], Any], Any], Any]  # a function and its argument, in another process

log = logging.getLogger(__name__)


class Chore(NamedTuple):
    source: str
    what: str
    do: Callable[[Run], None]


class Chores:
    """Does them one at a time, the latest source's first. `failed` counts those that could not be.

    Unless they `are_awaited`, they get only the time that nothing else wants.
    """

    def __init__(self, are_awaited: bool) -> None:
        self.failed = 0
        self._undone: list[Chore] = []
        self._changed = threading.Condition()
        self._child, self._is_stopped = IdleChild(0) if are_awaited else IdleChild(), False
        threading.Thread(target=self._work, daemon=True).start()

    def add(self, chore: Chore) -> None:
        with self._changed:
            self._undone.append(chore)
            self._changed.notify_all()

    def finish(self) -> None:
        with self._changed:
            self._changed.wait_for(lambda: not self._undone)

    def stop(self) -> None:
        with self._changed:
            self._is_stopped = True
            self._changed.notify_all()
        self._child.close()

    def _work(self) -> None:
        while chore := self._next():
            try:
                chore.do(self._child.run)
            except Exception as error:  # the next chore may fare better
                self.failed += 1
                if not self._is_stopped:
                    text = "%s could not be made: %s"
                    log.error(text, chore.what, error, extra={"unlimited": True})
            with self._changed:
                self._undone.remove(chore)
                self._changed.notify_all()

    def _next(self) -> Chore | None:
        with self._changed:
            self._changed.wait_for(lambda: self._undone or self._is_stopped)
            if self._is_stopped:
                return None
            return max(reversed(self._undone), key=lambda chore: recency(chore.source))
