"""Any set of strain files, as one ordered stream for each detector."""

import glob
import logging
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from urllib.parse import unquote, urlparse

from igwn_segments import segment, segmentlist

from chirpsieve.errors import InputError
from chirpsieve.sources.gwf import GWF_MAGIC, open_gwf
from chirpsieve.sources.hdf5 import open_hdf5
from chirpsieve.sources.strainfile import OtherDetectorError, Selection, StrainFile, selected
from chirpsieve.sources.text import open_text
from chirpsieve.stream.chunk import MAX_GPS_NS, NS, Chunk, SampleClock
from chirpsieve.support.textfiles import HDF5_MAGIC, first_bytes, lines

_CACHE_LINE = re.compile(r"\s*\S+\s+\S+\s+(?:[\d.]+|-)\s+(?:[\d.]+|-)\s+(\S*[/.A-Za-z].*?)\s*")
_STRAIN_EXTENSIONS = (".gwf", ".hdf5", ".hdf", ".h5", ".txt", ".gz", ".dat")

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Archive:
    """One detector's files, between two times."""

    ifo: str
    files: tuple[StrainFile, ...]
    start_ns: int
    end_ns: int

    def between(self, start_ns: int, end_ns: int) -> "Archive":
        start_ns, end_ns = max(start_ns, self.start_ns), min(end_ns, self.end_ns)
        files = tuple(f for f in self.files if f.start_ns < end_ns and f.end_ns > start_ns)
        return replace(self, files=files, start_ns=start_ns, end_ns=end_ns)

    def stretches(self) -> list[tuple[int, int]]:
        """Return the times that the files cover."""
        covered = segmentlist(segment(f.start_ns, f.end_ns) for f in self.files).coalesce()
        within = covered & segmentlist([segment(self.start_ns, self.end_ns)])
        return [(start_ns, end_ns) for start_ns, end_ns in within]

    @property
    def duration_s(self) -> float:
        return sum(end_ns - start_ns for start_ns, end_ns in self.stretches()) / NS

    def chunks(self) -> Iterator[Chunk]:
        """Yield the data in order of time. Where files overlap, the earlier one is used."""
        position_ns = self.start_ns
        for file in self.files:
            if file.end_ns <= position_ns:
                continue
            for chunk in file.read(position_ns, self.end_ns):
                clock = SampleClock(chunk.sample_rate, chunk.gps_ns)
                start = max(clock.index(position_ns), 0)
                stop = min(clock.index(self.end_ns), len(chunk.data))
                if start < stop:
                    yield chunk.part(start, stop)
                    position_ns = chunk.time_ns(stop)


def open_file(path: Path, selection: Selection) -> StrainFile:
    """Open a strain file of any known format, which is recognised by its content."""
    start = first_bytes(path)
    if not start:
        raise InputError(f"{path}: the file is empty")
    if start.startswith(HDF5_MAGIC):
        return open_hdf5(path, selection)
    if start.startswith(GWF_MAGIC):
        return open_gwf(path, selection)
    return open_text(path, selection)


def open_archives(
    sources: Iterable[str | Path | StrainFile],
    selection: Selection,
    start_ns: int | None = None,
    end_ns: int | None = None,
) -> list[Archive]:
    """Return an archive for each detector in some sources.

    A source is a file, a directory, a glob, a LAL cache, or strain that is already open.
    """
    by_ifo: dict[str, list[StrainFile]] = defaultdict(list)
    others = []
    for source in dict.fromkeys(each for given in sources for each in _expand(given)):
        try:
            file = source if isinstance(source, StrainFile) else open_file(source, selection)
            selected(file.path, file.ifo, selection)
        except OtherDetectorError as error:
            others.append(error)
        else:
            by_ifo[file.ifo].append(file)
    if others and not by_ifo:
        raise others[0]
    if others:
        log.info("left out %d files from detectors other than %s", len(others), selection.ifo)

    wanted = start_ns or 0, MAX_GPS_NS if end_ns is None else end_ns
    if wanted[0] >= wanted[1]:
        raise InputError("--start must be before --end")
    archives = []
    for ifo, files in sorted(by_ifo.items()):
        files.sort(key=lambda file: (file.start_ns, -file.end_ns, file.path))
        whole = Archive(ifo, tuple(files), files[0].start_ns, max(f.end_ns for f in files))
        if (archive := whole.between(*wanted)).files:
            archives.append(archive)
    if not archives:
        raise InputError("there are no data between --start and --end")
    return archives


def _expand(source: str | Path | StrainFile) -> Iterator[Path | StrainFile]:
    if isinstance(source, StrainFile):
        yield source
        return
    path = Path(source).expanduser().absolute()
    if path.is_dir():
        visible = [p for p in sorted(path.rglob("*")) if p.is_file() and p.name[0] != "."]
        found = [p for p in visible if p.name.lower().endswith(_STRAIN_EXTENSIONS)]
        if not found:
            raise InputError(f"{source}: no file there ends in {', '.join(_STRAIN_EXTENSIONS)}")
        if len(found) < len(visible):
            log.info("left out %d files of other kinds in %s", len(visible) - len(found), source)
        yield from found
    elif path.exists():
        yield from _cache_entries(path) or [path]
    elif matches := sorted(glob.glob(str(path), recursive=True)):  # noqa: PTH207
        for match in matches:
            yield from _expand(match)
    else:
        raise InputError(f"{source}: no such file or directory")


def _cache_entries(path: Path) -> list[Path]:
    """Return the files that a LAL cache lists, or none if this is not one."""
    if first_bytes(path).startswith((HDF5_MAGIC, GWF_MAGIC)):
        return []

    def content() -> Iterator[tuple[int, str]]:
        return ((n, line) for n, line in lines(path) if line.strip() and line[0] != "#")

    if not any(_CACHE_LINE.fullmatch(line) for _, line in islice(content(), 1)):
        return []
    entries = []
    for number, line in content():
        match = _CACHE_LINE.fullmatch(line)
        if match is None or (url := urlparse(match[1])).scheme not in ("", "file"):
            raise InputError(f"{path}, line {number}: this is not a cache entry for a local file")
        entries.append(path.parent / unquote(url.path))
    return entries
