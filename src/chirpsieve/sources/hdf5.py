"""Strain in HDF5, as GWOSC and GWpy lay it out."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from chirpsieve.errors import InputError
from chirpsieve.sources.strainfile import (
    PIECE_S,
    Selection,
    StrainFile,
    choose_channel,
    detector_of,
    split_by_state,
    start_ns_from,
    whole_rate,
)
from chirpsieve.stream.chunk import NS, Chunk, SampleClock
from chirpsieve.support.atomic import replacing

_STRAIN = "strain/Strain"
_MASK = "quality/simple/DQmask"
_MASK_NAMES = "quality/simple/DQShortnames"
_REQUIRED_FLAGS = ("DATA", "CBC_CAT1")


@dataclass(frozen=True)
class Hdf5File(StrainFile):
    rate: int
    dataset: str
    mask: int | None  # the bits of the quality mask that must be set

    def read(self, start_ns: int, end_ns: int) -> Iterator[Chunk]:
        clock = SampleClock(self.rate, self.start_ns)
        with _opened(self.path) as file:
            strain = file[self.dataset]
            good = None if self.mask is None else file[_MASK][:] & self.mask == self.mask
            stop = min(clock.index(end_ns) + 1, len(strain))
            for first in range(max(clock.index(start_ns), 0), stop, PIECE_S * self.rate):
                data = strain[first : min(first + PIECE_S * self.rate, stop)]
                chunk = Chunk(self.ifo, clock.time_ns(first), self.rate, data)
                yield from (
                    [chunk] if good is None else split_by_state(chunk, good, self.start_ns, 1)
                )


def open_hdf5(path: Path, selection: Selection) -> Hdf5File:
    with _opened(path) as file:
        mask = None
        if _STRAIN in file:
            name, channel, keys = _STRAIN, "", ("Xstart", "Xspacing")
            labels = [_text(file["meta/Detector"][()])] if "meta/Detector" in file else []
            if _MASK in file:
                mask = _required_bits(file, selection)
        else:
            names: list[str] = []
            file.visititems(lambda n, item: names.append(n) if "x0" in item.attrs else None)
            if not names:
                raise InputError(f"{path}: this HDF5 file holds no GWOSC or GWpy time series")
            name = channel = choose_channel(path, names, selection)
            keys = ("x0", "dx")
            labels = [name, *(_text(file[name].attrs.get(k, "")) for k in ("channel", "name"))]
        strain = file[name]
        if strain.ndim != 1 or strain.dtype.kind != "f":
            raise InputError(f"{path}: {name} is not a series of floating-point numbers")
        start, spacing = (float(strain.attrs[key]) for key in keys)
        rate = whole_rate(path, 1 / spacing if spacing else 0)
        start_ns = start_ns_from(path, start, rate)
        end_ns = SampleClock(rate, start_ns).time_ns(len(strain))
    ifo = detector_of(path, selection, *labels)
    return Hdf5File(path, ifo, channel, start_ns, end_ns, rate, name, mask)


def write_gwosc(path: Path, chunks: Iterator[Chunk], duration_s: int) -> None:
    """Write consecutive chunks that start on a whole second, in GWOSC's layout."""
    with replacing(path) as temporary, h5py.File(temporary, "w") as file:
        position = 0
        for chunk in chunks:
            if _STRAIN not in file:
                count = duration_s * chunk.sample_rate
                strain = file.create_dataset(_STRAIN, (count,), chunk.data.dtype)
                strain.attrs.update(
                    Xstart=chunk.gps_ns // NS, Xspacing=1 / chunk.sample_rate, Npoints=count
                )
                strain.attrs.update(Xunits="second", Yunits="", Xlabel="GPS time", Ylabel="Strain")
                file["meta/Detector"] = chunk.ifo
                file["meta/GPSstart"], file["meta/Duration"] = chunk.gps_ns // NS, duration_s
            strain[position : position + len(chunk.data)] = chunk.data
            position += len(chunk.data)


def _required_bits(file: Any, selection: Selection) -> int:
    if selection.state_mask != Selection().state_mask or _MASK_NAMES not in file:
        return selection.state_mask
    names = [_text(name) for name in file[_MASK_NAMES][:]]
    return sum(1 << names.index(flag) for flag in _REQUIRED_FLAGS if flag in names)


def _text(value: object) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes | np.bytes_) else str(value)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        with h5py.File(path, "r") as file:
            yield file
    except InputError:
        raise
    except (OSError, KeyError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(f"{path}: this HDF5 file is truncated or damaged: {error}") from None
