"""What every reader of a strain file provides, and what the readers share."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import pairwise
from pathlib import Path

import numpy as np

from chirpsieve.errors import InputError
from chirpsieve.stream.chunk import (
    MAX_GPS_NS,
    MAX_SAMPLE_RATE,
    MIN_SAMPLE_RATE,
    NS,
    Chunk,
    SampleClock,
)
from chirpsieve.support.arrays import BoolArray

PIECE_S = 16  # files are read in pieces of this length
DEFAULT_STATE_MASK = 3

_FLOAT_GPS_NS = 1000  # a GPS time that was kept in a float is only this exact
_NOT_STRAIN = re.compile("MASK|STATE|DQ|ODC|FLAG", re.IGNORECASE)
_STRAIN = re.compile("STRAIN|HOFT|HREC|:h_", re.IGNORECASE)
_DETECTOR = re.compile(r"(?<![A-Za-z0-9])[GHIKLV][12](?![A-Za-z0-9])", re.IGNORECASE)


class OtherDetectorError(InputError):
    """A file is sound, but not from the detector that was asked for."""


@dataclass(frozen=True)
class Selection:
    """Which data to take from a source. Where `state & state_mask == state_mask`, they are good."""

    ifo: str | None = None
    channel: str | None = None
    state_channel: str | None = None
    state_mask: int = DEFAULT_STATE_MASK


@dataclass(frozen=True)
class StrainFile:
    """One channel of one file, of which only the header has been read."""

    path: Path
    ifo: str
    channel: str
    start_ns: int
    end_ns: int

    def read(self, start_ns: int, end_ns: int) -> Iterator[Chunk]:
        """Yield chunks in order of time that cover at least the given times."""
        raise NotImplementedError


def whole_rate(path: Path, rate: float) -> int:
    """Return a sample rate as the whole number that it must be."""
    if not MIN_SAMPLE_RATE - 0.5 < rate < MAX_SAMPLE_RATE + 0.5 or abs(rate - round(rate)) > 1e-3:
        raise InputError(
            f"{path}: the sample rate is {rate:.8g} Hz, and must be a whole number "
            f"from {MIN_SAMPLE_RATE} to {MAX_SAMPLE_RATE}"
        )
    return round(rate)


def start_ns_from(path: Path, seconds: float | Fraction, rate: int) -> int:
    """Return a start time, on the sample grid if only rounding can have moved it off."""
    if not 0 <= seconds < MAX_GPS_NS // NS:
        raise InputError(f"{path}: the data start at {float(seconds):g}, which is not a GPS time")
    gps_ns, clock = round(Fraction(seconds) * NS), SampleClock(rate)
    nearest = clock.time_ns(clock.index(gps_ns))
    return nearest if abs(nearest - gps_ns) <= _FLOAT_GPS_NS else gps_ns


def choose_channel(path: Path, names: Sequence[str], selection: Selection) -> str:
    """Return the strain channel, or say what there is to choose from."""
    listing = ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")
    if selection.channel is not None:
        wanted = selection.channel.lower()
        matches = [n for n in names if wanted in (n.lower(), n.lower().partition(":")[2])]
        if not matches:
            raise InputError(f"{path}: there is no channel {selection.channel}; it has {listing}")
    else:
        matches = [name for name in names if not _NOT_STRAIN.search(name)]
        matches = [name for name in matches if _STRAIN.search(name)] or matches
    if selection.ifo and len(matches) > 1:
        matches = [name for name in matches if name.startswith(f"{selection.ifo}:")] or matches
    if len(matches) != 1:
        choices = ", ".join(matches[:20]) or listing or "none"
        raise InputError(f"{path}: choose the strain channel with --channel; there are {choices}")
    return matches[0]


def detector_in(label: str) -> str | None:
    """Return the first detector that a channel's or a file's name mentions."""
    found = _DETECTOR.search(label)
    return found[0].upper() if found else None


def detector_of(path: Path, selection: Selection, *labels: str) -> str:
    """Return the detector that a file's labels name, or else the option, or else its name."""
    if named := next(filter(None, map(detector_in, labels)), None):
        return selected(path, named, selection)
    if ifo := selection.ifo or detector_in(path.name):
        return ifo
    raise InputError(f"{path}: the file does not name its detector; give --ifo")


def selected(path: Path, ifo: str, selection: Selection) -> str:
    """Return `ifo`, unless another detector was asked for."""
    if selection.ifo not in (None, ifo.upper()):
        raise OtherDetectorError(
            f"{path}: this is from {ifo}, but the chosen ifo is {selection.ifo}"
        )
    return ifo


def split_by_state(chunk: Chunk, good: BoolArray, start_ns: int, rate: int) -> Iterator[Chunk]:
    """Cut a chunk where a slower series of flags changes. Times without a flag are not good."""
    if (
        len(good)
        and good.all()
        and (start_ns <= chunk.gps_ns and chunk.end_ns <= start_ns + len(good) * NS // rate + 1)
    ):
        yield chunk
        return
    centres = (np.arange(len(chunk.data)) + 0.5) / chunk.sample_rate
    flags = np.floor((centres + (chunk.gps_ns - start_ns) / NS) * rate).astype(np.int64)
    padded = np.concatenate([[False], good, [False]])
    yield from split_by_sample(chunk, padded[np.clip(flags + 1, 0, len(good) + 1)])


def split_by_sample(chunk: Chunk, good: BoolArray) -> Iterator[Chunk]:
    """Cut a chunk into its good and its bad parts."""
    changes = (np.flatnonzero(np.diff(good)) + 1).tolist()
    for start, stop in pairwise([0, *changes, len(good)] if len(good) else []):
        yield replace(chunk.part(start, stop), good=chunk.good and bool(good[start]))
