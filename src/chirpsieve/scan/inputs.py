"""One share of a bank on one stream, and the way in which a search asks its shares for work."""

import threading
import weakref
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, Protocol

import numpy as np

from chirpsieve.scan.data import Gains, ScanData
from chirpsieve.scan.kernel import Scratch, scratch_for
from chirpsieve.scan.limits import SCAN_RATE, Overlaps
from chirpsieve.scan.shares import Share
from chirpsieve.support.arrays import IntArray
from chirpsieve.support.threads import ThreadPool


class ScanName(NamedTuple):
    """One of a share's scans, which `kind(inputs, *settings)` makes when it is first used."""

    kind: type
    settings: tuple[Hashable, ...]
    purpose: str  # two that are otherwise alike must not share their state


class Scans(Protocol):
    """The shares of a bank, wherever they are."""

    @property
    def data(self) -> ScanData: ...

    def call(self, scan: ScanName, method: str, *arguments: Any) -> list[Any]:
        """Return each share's answer. A scan's state follows from its last few calls of `step`."""


OpenScans = Callable[[ScanData], Scans]


class ScanInputs:
    """All that the scans of a share have in common. It is `Scans` for a share in this process."""

    def __init__(self, share: Share, pool: ThreadPool, data: ScanData) -> None:
        self.share, self.data, self.layout = share, data, data.layout
        self._pool, self._threads = pool, threading.local()
        self._gains: Gains | None = None
        self._scans: dict[ScanName, Any] = {}

    def call(self, scan: ScanName, method: str, *arguments: Any) -> list[Any]:
        if scan not in self._scans:
            self._scans[scan] = scan.kind(weakref.proxy(self), *scan.settings)
        return [getattr(self._scans[scan], method)(*arguments)]

    @property
    def overlaps(self) -> Overlaps:
        """What the present PSD makes of the share."""
        if (gains := self.data.gains) is not self._gains:
            self._gains = gains
            self._overlaps = Overlaps.under(gains.bands, self.share.profiles, self.share.coarse)
        return self._overlaps

    @property
    def scratch(self) -> Scratch:
        """The calling thread's."""
        if not hasattr(self._threads, "scratch"):
            self._threads.scratch = scratch_for(round(2 * self.layout.slice_s * SCAN_RATE))
        own: Scratch = self._threads.scratch
        return own

    def in_threads(self, work: Callable[[IntArray, Scratch], None]) -> None:
        """Run some work that divides itself by a counter, on all threads if it is worth that."""
        claimed = np.zeros(1, np.int64)
        if self.layout.is_hierarchical:
            self._pool.run_on_all(lambda: work(claimed, self.scratch))
        else:
            work(claimed, self.scratch)
