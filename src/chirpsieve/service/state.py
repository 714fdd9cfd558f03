"""What a daemon keeps across restarts besides its journal: the PSDs and the background."""

import logging
import os
import time
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import ExitStack
from functools import partial
from itertools import count
from pathlib import Path

from chirpsieve.config import Config
from chirpsieve.errors import InputError
from chirpsieve.network.background import Background
from chirpsieve.network.search import Search
from chirpsieve.network.significance import Significance
from chirpsieve.pipeline import Pipeline
from chirpsieve.plan import SearchPlan
from chirpsieve.service.saver import Saver
from chirpsieve.storage.backgroundfile import BackgroundFile, save_background
from chirpsieve.storage.checkpoint import save_checkpoint
from chirpsieve.support.atomic import check_writable, remove_leftovers
from chirpsieve.support.locks import locked

_PSD_PERIOD_S, _BACKGROUND_PERIOD_S = 30, 2

log = logging.getLogger(__name__)


def open_background(
    config: Config, plan: SearchPlan, stack: ExitStack
) -> tuple[Background, Path | None]:
    """Return the stored background, and its file, which is the daemon's until `stack` closes.

    Unless it was asked for by name, one that cannot be used never stops the daemon.
    """
    settings = plan.noise_settings()
    if config.background_path is None:
        log.warning("without a journal or network.background, a restart loses the background")
        return Background(settings), None
    file = BackgroundFile(config.background_path, settings)
    if config.network.background:
        check_writable(file.path)
    if os.access(file.path.parent, os.W_OK):
        stack.enter_context(locked(file.path, briefly=False))
        remove_leftovers(file.path)
    file.announce()
    try:
        return file.load(), file.path
    except InputError as error:
        if config.network.background:
            raise
        set_aside(file.path, str(error))
        return Background(settings), file.path


def set_aside(path: Path, cause: str) -> None:
    """Keep a background under a new name, so that another can begin."""
    names = (f"{path.stem}.{second}{path.suffix}" for second in count(time.time_ns() // 10**9))
    kept = path.replace(next(own for own in map(path.with_name, names) if not own.exists()))
    log.warning("starting a new background, and keeping the old as %s: %s", kept.name, cause)


def savers_of(
    search: Search, config: Config, background: Path | None, threads: Executor
) -> dict[str, list[Saver]]:
    """Return the savers of a search's state, by the name of their alarm."""
    savers: dict[str, list[Saver]] = {"checkpoint": [], "background": []}
    for ifo, pipeline in search.pipelines.items():
        if path := config.checkpoint_path(ifo):
            saver = Saver(threads, partial(_psd, path, pipeline), _PSD_PERIOD_S)
            savers["checkpoint"].append(saver)
    if search.significance and background:
        snapshot = partial(_background, background, search.significance)
        savers["background"].append(Saver(threads, snapshot, _BACKGROUND_PERIOD_S))
    return savers


def _psd(path: Path, pipeline: Pipeline) -> Callable[[], None] | None:
    memory = pipeline.memory()
    return partial(save_checkpoint, path, pipeline.ifo, memory) if memory else None


def _background(path: Path, significance: Significance) -> Callable[[], None]:
    return partial(save_background, path, significance.background.copy())
