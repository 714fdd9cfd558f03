"""Keep the running PSD and the background on disk, so that a restart begins with both."""

import logging
import time
from collections.abc import Callable
from concurrent.futures import Executor, Future
from functools import partial
from pathlib import Path

import numpy as np

from chirpsieve.conditioning.psd import SEGMENT_S, PsdMemory
from chirpsieve.pipeline import Pipeline
from chirpsieve.stream.chunk import NS
from chirpsieve.support.atomic import remove_leftovers, replacing

FORMAT_VERSION = 1
PSD_PERIOD_S, BACKGROUND_PERIOD_S = 30, 2

_REST_S = 0.1  # between writes, when the data come faster than real time
_MAX_BYTES = 64 * 2**20

Snapshot = Callable[[], Callable[[], None] | None]

log = logging.getLogger(__name__)


class Saver:
    """Writes one file in another thread, after each `period_s` of data.

    `snapshot` copies the state, if there is any, and returns the function that writes it.
    `fault` says why that last failed.
    """

    def __init__(self, threads: Executor, snapshot: Snapshot, period_s: float) -> None:
        self.fault: BaseException | None = None
        self._threads = threads
        self._snapshot = snapshot
        self._period_ns = period_s * NS
        self._writing: Future[None] | None = None
        self._saved_ns: int | None = None
        self._rested = 0.0

    def update(self, data_end_ns: int | None) -> None:
        if self._writing is not None and self._writing.done():
            self._collect()
        if data_end_ns is None or self._writing is not None:
            return
        due = self._saved_ns is None or (
            abs(data_end_ns - self._saved_ns) >= self._period_ns and time.monotonic() > self._rested
        )
        if due and self._start():
            self._saved_ns, self._rested = data_end_ns, time.monotonic() + _REST_S

    def hurry(self) -> None:
        """Make the next update write."""
        self._saved_ns = None

    def finish(self) -> None:
        self._collect()
        self._start()
        self._collect()

    def _start(self) -> bool:
        if write := self._snapshot():
            self._writing = self._threads.submit(write)
        return write is not None

    def _collect(self) -> None:
        if self._writing is not None:
            self.fault, self._writing = self._writing.exception(), None


def psd_snapshot(path: Path, pipeline: Pipeline) -> Callable[[], None] | None:
    memory = pipeline.memory()
    return partial(save_checkpoint, path, pipeline.ifo, memory) if memory else None


def save_checkpoint(path: Path, ifo: str, memory: PsdMemory) -> None:
    with replacing(path) as temporary, temporary.open("wb") as file:
        np.savez(file, version=FORMAT_VERSION, ifo=ifo, **vars(memory))


def load_checkpoint(path: Path, ifo: str) -> PsdMemory | None:
    """Return the stored PSD, or None if there is no sound one for this detector."""
    remove_leftovers(path)
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
            if sum(member.file_size for member in stored.zip.infolist()) > _MAX_BYTES:
                raise ValueError("it is far too large")
            if (int(stored["version"]), str(stored["ifo"])) != (FORMAT_VERSION, ifo):
                raise ValueError("it is from another detector or a newer version")
            memory = PsdMemory(
                int(stored["rate"]),
                float(stored["high_pass_hz"]),
                float(stored["f_high"]),
                int(stored["end_ns"]),
                stored["periodograms"],
            )
        values = memory.periodograms
        if values.shape[1:] != (SEGMENT_S * memory.rate // 2 + 1,) or not (
            np.isfinite(values).all() and (values >= 0).all()
        ):
            raise ValueError("its spectra are not sound")
    except FileNotFoundError:
        return None
    except Exception as error:  # zip, zlib and NumPy's header parser each have their own
        log.warning("warming up afresh, because the checkpoint %s is unusable: %s", path, error)
        return None
    return memory
