"""Show progress on standard error: a bar on a terminal, and an occasional line otherwise."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

import rich.console
import rich.progress

from chirpsieve.support.parallel import Progress

_QUIET_S = 1.0  # short jobs show nothing
_LINE_S = 10.0

log = logging.getLogger(__name__)


@contextmanager
def showing_progress(description: str) -> Iterator[Progress]:
    bar = rich.progress.Progress(
        console=rich.console.Console(stderr=True),
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
    )
    task = bar.add_task(description)
    terminal = sys.stderr.isatty()
    due = time.monotonic() + (_QUIET_S if terminal else _LINE_S)

    def report(done: float, total: float) -> None:
        nonlocal due
        bar.update(task, completed=done, total=total)
        if time.monotonic() < due:
            return
        if not terminal:
            log.info("%s: %.0f%%", description, 100 * done / total)
            due = time.monotonic() + _LINE_S
        elif done < total:
            bar.start()
        else:
            bar.stop()

    try:
        yield report
    finally:
        if bar.live.is_started:
            bar.stop()
