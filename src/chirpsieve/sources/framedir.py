"""Follow a directory in which low-latency frames come and go."""

import logging
import os
import re
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from chirpsieve.errors import InputError
from chirpsieve.sources.gwf import open_gwf
from chirpsieve.sources.strainfile import Selection
from chirpsieve.stream.chunk import Chunk

POLL_S = 0.005  # polling, unlike inotify, also works on network file systems
LATE_S = 2.0  # how long a later frame waits for an earlier one

_NAME = re.compile(r"[^.].*-(\d{1,10})-(\d{1,6})\.gwf")
_WILD_S = 3600

log = logging.getLogger(__name__)


class FrameDirectory:
    """Yields each frame's strain as soon as it is whole, starting from the newest that is there.

    A frame that is late, missing or unreadable is waited for only while no later one has been
    there for `late_s`. Then it is counted, and the daemon sees a gap.
    """

    def __init__(self, path: Path, selection: Selection, late_s: float = LATE_S) -> None:
        if not path.is_dir():
            raise InputError(f"{path}: there is no such directory")
        self.counters: Counter[str] = Counter()
        self._path = path
        self._selection = selection
        self._late_s = late_s
        self._seen: dict[str, tuple[int, int, float]] = {}  # name: start, end, first seen
        self._done: set[str] = set()
        self._failures: dict[str, tuple[object, InputError]] = {}
        self._next: int | None = None
        self._list()
        self._done = set(sorted(self._seen, key=self._seen.__getitem__)[:-1])

    def __iter__(self) -> Iterator[Chunk]:
        while True:
            chunks = self.poll()
            yield from chunks
            if not chunks:
                time.sleep(POLL_S)

    def poll(self) -> list[Chunk]:
        """Return the strain of the next frame, if it is time for that."""
        self._list()
        waiting = sorted(self._seen.keys() - self._done, key=self._seen.__getitem__)
        while waiting and self._next is not None and self._seen[waiting[0]][0] < self._next:
            self._give_up(waiting.pop(0), "frames_too_late", "it came after later ones were sent")
        if not waiting:
            return []
        name, (start, end, seen) = waiting[0], self._seen[waiting[0]]
        now = time.monotonic()
        if self._next is not None and start > self._next:
            # One stray name must not make every later frame look old.
            alone = start - self._next > _WILD_S and len(waiting) == 1
            if alone or now - seen < self._late_s:
                return []
        try:
            chunks = self._read(name)
        except InputError as error:
            if any(now - self._seen[later][2] >= self._late_s for later in waiting[1:]):
                self._give_up(name, "frames_unreadable", str(error))
            return []
        if self._next is not None and start > self._next:
            self.counters["seconds_missing"] += start - self._next
            log.warning("no usable frames from GPS %d to %d", self._next, start)
        self._done.add(name)
        self._next = end
        self.counters["frames_sent"] += 1
        return chunks

    def _read(self, name: str) -> list[Chunk]:
        """Read a frame, unless it has not changed since it last failed."""
        path = self._path / name
        try:
            status = path.stat()
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from None
        version = status.st_size, status.st_mtime_ns
        if name in self._failures and self._failures[name][0] == version:
            raise self._failures[name][1].with_traceback(None)
        try:
            file = open_gwf(path, self._selection)
            chunks = list(file.read(file.start_ns, file.end_ns))
        except InputError as error:
            self._failures[name] = version, error
            raise
        # From now on, a frame without this state channel is a gap.
        self._selection = replace(
            self._selection, channel=file.channel, state_channel=file.state_channel
        )
        if not all(chunk.good for chunk in chunks):
            self.counters["frames_with_bad_state"] += 1
        return chunks

    def _give_up(self, name: str, counter: str, reason: str) -> None:
        self._done.add(name)
        self.counters[counter] += 1
        log.warning("skipped the frame %s: %s", name, reason)

    def _list(self) -> None:
        try:
            names = set(os.listdir(self._path))  # noqa: PTH208 (this runs 200 times a second)
        except OSError as error:
            log.warning("cannot list %s: %s", self._path, error.strerror)
            return
        for name in self._seen.keys() - names:
            if name not in self._done:
                self._give_up(name, "frames_vanished", "it vanished before it could be read")
            del self._seen[name]
            self._done.discard(name)
            self._failures.pop(name, None)
        for name in names - self._seen.keys():
            if match := _NAME.fullmatch(name):
                start = int(match[1])
                self._seen[name] = start, start + int(match[2]), time.monotonic()
