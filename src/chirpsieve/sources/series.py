"""Strain in memory: a `Chunk`, or a GWpy or PyCBC time series.

The two libraries' series are recognised by their attributes, so neither is ever imported.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from chirpsieve.errors import InputError
from chirpsieve.sources.channels import detector_in
from chirpsieve.sources.strainfile import (
    PIECE_S,
    StrainFile,
    start_ns_from,
    whole_rate,
)
from chirpsieve.stream.chunk import NS, Chunk, SampleClock, is_ifo, rechunk


@dataclass(frozen=True)
class Series(StrainFile):
    """Stands in for a file. Its `path` is the name that messages give it, such as `strain[1]`."""

    chunk: Chunk

    def read(self, start_ns: int, end_ns: int, counters: Counter[str]) -> Iterator[Chunk]:
        return rechunk([self.between(start_ns, end_ns)], PIECE_S)

    def between(self, start_ns: int, end_ns: int) -> Chunk:
        clock = SampleClock(self.chunk.sample_rate, self.start_ns)
        return self.chunk.part(max(clock.index(start_ns), 0), clock.index(end_ns))


def is_series(value: object) -> bool:
    return isinstance(value, Chunk) or _is_gwpy(value) or _is_pycbc(value)


def _is_gwpy(value: object) -> bool:
    return hasattr(type(value), "t0") and hasattr(type(value), "dt")


def _is_pycbc(value: object) -> bool:
    # A PyCBC FrequencySeries has start_time and delta_t too, but no sample times.
    return hasattr(type(value), "sample_times") and hasattr(type(value), "delta_t")


def open_series(series: Any, name: str, ifo: str | None, key: str = "") -> Series:
    """Wrap a series. Its detector is the one that it names, or its `key` does, or else `ifo`."""
    path = Path(name)
    own: str | None
    if isinstance(series, Chunk):
        if not is_ifo(series.ifo):
            raise InputError(f"{name}: {series.ifo!r:.40} is not a detector name like H1")
        channel, own = "", series.ifo
    else:
        channel = str(getattr(series, "channel", None) or getattr(series, "name", None) or "")
        own = detector_in(channel)
    keyed = detector_in(key)
    if own and keyed and own.upper() != keyed:
        raise InputError(f"{name}: this series is from {own}, not {keyed}")
    if (ifo := own or keyed or ifo) is None:
        raise InputError(f"{name}: this series does not name its detector; give --ifo")
    chunk = series if isinstance(series, Chunk) else _as_chunk(series, path, ifo)
    if not len(chunk.data):
        raise InputError(f"{name}: this series is empty")
    return Series(path, ifo, channel, chunk.gps_ns, chunk.end_ns, chunk)


def check_overlaps(all_series: Iterable[Series]) -> None:
    """Refuse series that give one detector two different strains, of which one would be lost."""
    for one, other in pairwise(sorted(all_series, key=lambda s: (s.ifo, s.start_ns))):
        shared = other.start_ns, min(one.end_ns, other.end_ns)
        if one.ifo == other.ifo and shared[0] < shared[1]:
            samples = one.between(*shared).data, other.between(*shared).data
            if not np.array_equal(*samples, equal_nan=True):
                raise InputError(
                    f"{one.path} and {other.path} differ, though both are {one.ifo} at the same "
                    "time; give one channel, or name each detector: {'H1': ..., 'L1': ...}"
                )


def _as_chunk(series: Any, path: Path, ifo: str) -> Chunk:
    try:
        if _is_gwpy(series):
            data, start, spacing = series.value, series.t0.to_value("s"), series.dt.to_value("s")
        else:
            data, start, spacing = series.numpy(), series.start_time, series.delta_t
        if hasattr(start, "gpsNanoSeconds"):  # a LIGOTimeGPS, which a float would round
            start = start.gpsSeconds + Fraction(start.gpsNanoSeconds, NS)
        else:
            start = float(start)
        rate = 1 / float(spacing)
    except (AttributeError, TypeError, ValueError, ZeroDivisionError):
        raise InputError(f"{path}: this series needs a GPS start and evenly spaced times") from None
    if data.ndim != 1 or data.dtype.kind != "f":
        raise InputError(
            f"{path}: strain is one series of real floating-point numbers, "
            f"not {data.dtype} of shape {data.shape}"
        )
    rate = whole_rate(path, rate)
    return Chunk(ifo, start_ns_from(path, start, rate), rate, data)
