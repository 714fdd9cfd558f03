"""Strain in HDF5, as GWOSC, GWpy, PyCBC and LAL lay it out."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

import h5py

from chirpsieve.errors import InputError
from chirpsieve.sources.channels import choose_channel, choose_state, detector_of, refuse_options
from chirpsieve.sources.flags import MASK_NO_INJECTION, Bits, apply_injection_mask, apply_state
from chirpsieve.sources.strainfile import (
    DEFAULT_STATE_MASK,
    MAX_FILE_S,
    PIECE_S,
    Selection,
    StrainFile,
    start_ns_from,
    whole_rate,
)
from chirpsieve.stream.chunk import MAX_GPS_NS, MAX_SAMPLE_RATE, NS, Chunk, SampleClock, rechunk
from chirpsieve.support.atomic import replacing
from chirpsieve.support.hdf5files import as_text, column, datasets_with, opened, read_safely

_STRAIN = "strain/Strain"
_MASK, _MASK_NAMES = "quality/simple/DQmask", "quality/simple/DQShortnames"
_INJECTIONS, _INJECTION_NAMES = "quality/injections/Injmask", "quality/injections/InjShortnames"
_REQUIRED_FLAGS = ("DATA", "CBC_CAT1")
_NO_INJECTION_FLAGS = ("NO_CBC_HW_INJ", "NO_BURST_HW_INJ", "NO_DETCHAR_HW_INJ")
# The attributes for the start and the spacing in GWOSC's, GWpy's, PyCBC's and LAL's files.
_GRIDS = {"Xstart": "Xspacing", "x0": "dx", "start_time": "delta_t", "epoch": "deltaT"}
_MAX_SAMPLES = MAX_FILE_S * MAX_SAMPLE_RATE


@dataclass(frozen=True)
class Hdf5File(StrainFile):
    rate: int
    dataset: str
    state_mask: int
    no_injection: int  # the bits of the injection mask that say so, if there is one

    def read(self, start_ns: int, end_ns: int, counters: Counter[str]) -> Iterator[Chunk]:
        clock = SampleClock(self.rate, self.start_ns)
        with opened(self.path) as file:
            strain, step = file[self.dataset], PIECE_S * self.rate
            if strain.compression:  # or a long chunk would be unpacked again for each piece
                step = max(step, strain.chunks[0])
            stop = min(clock.index(end_ns) + 1, len(strain))
            for first in range(max(clock.index(start_ns), 0), stop, step):
                data = strain[first : min(first + step, stop)]
                chunk = Chunk(self.ifo, clock.time_ns(first), self.rate, data)
                chunks: Iterable[Chunk] = rechunk([chunk], PIECE_S)
                if self.state:
                    bits = self._bits(file[self.state], chunk)
                    chunks = apply_state(chunks, bits, self.state_mask, self.state)
                if self.no_injection:
                    bits = self._bits(file[_INJECTIONS], chunk)
                    chunks = apply_injection_mask(chunks, bits, self.no_injection)
                yield from chunks

    def _bits(self, dataset: Any, chunk: Chunk) -> Bits:
        """Return the part of a slow series that goes with a chunk."""
        start_ns, rate = self.start_ns, 1.0
        if self.dataset != _STRAIN:
            start_s, spacing_s = _grid(dataset)
            start_ns, rate = start_ns_from(self.path, start_s, self.rate), 1 / spacing_s
        first = max(math.floor((chunk.gps_ns - start_ns) / NS * rate), 0)
        stop = max(math.ceil((chunk.end_ns - start_ns) / NS * rate), first)
        return Bits.of(dataset[first:stop], start_ns + round(first / rate * NS), rate)


def open_hdf5(path: Path, selection: Selection) -> Hdf5File:
    return read_safely(path, partial(_header, path, selection))


def _header(path: Path, selection: Selection, file: Any) -> Hdf5File:
    mask, no_injection = selection.state_mask, 0
    if _STRAIN in file:
        name, channel, state = _STRAIN, "", _MASK if _MASK in file and mask else ""
        labels = [as_text(file["meta/Detector"][()])] if "meta/Detector" in file else []
        if mask == DEFAULT_STATE_MASK:
            mask = _bits_named(path, file, _MASK_NAMES, _REQUIRED_FLAGS, mask)
        if _INJECTIONS in file:
            column(path, file, _INJECTIONS, _MAX_SAMPLES)
            flags = _NO_INJECTION_FLAGS
            no_injection = _bits_named(path, file, _INJECTION_NAMES, flags, MASK_NO_INJECTION)
    else:
        names = [
            n for n in datasets_with(file, *_GRIDS.values()) if file[n].attrs.get("xunit") != "Hz"
        ]
        if not names:
            raise InputError(
                f"{path}: this HDF5 file holds no GWOSC, GWpy, PyCBC or LAL time series"
            )
        name = channel = choose_channel(path, names, selection)
        state = choose_state(path, names, name, selection)
        labels = [name, *(as_text(file[name].attrs.get(key, "")) for key in ("channel", "name"))]
    ifo = detector_of(path, selection, *labels)
    refuse_options(path, selection, has_channels=bool(channel), state=state)
    if state and column(path, file, state, _MAX_SAMPLES).dtype.kind not in "iuf":
        raise InputError(f"{path}: {state} does not hold bit fields")
    strain = column(path, file, name, _MAX_SAMPLES)
    if strain.dtype.kind != "f":
        raise InputError(f"{path}: {name} is not a series of floating-point numbers")
    start, spacing = _grid(strain)
    rate = whole_rate(path, 1 / spacing)
    start_ns = start_ns_from(path, start, rate)
    end_ns = SampleClock(rate, start_ns).time_ns(len(strain))
    if not start_ns < end_ns < min(start_ns + MAX_FILE_S * NS, MAX_GPS_NS):
        raise InputError(f"{path}: {name} is empty, or over the limit of {MAX_FILE_S:,} s")
    return Hdf5File(
        path, ifo, channel, start_ns, end_ns, rate, name, mask, no_injection, state=state
    )


def _grid(dataset: Any) -> tuple[float | Fraction, float]:
    """Return a series' start and spacing, in seconds."""
    key = next((key for key in _GRIDS if key in dataset.attrs), "Xstart")
    start, spacing = dataset.attrs[key], float(dataset.attrs[_GRIDS[key]])
    start = int(start[0]) + Fraction(int(start[1]), NS) if key == "epoch" else float(start)
    if not 0 < spacing < math.inf or as_text(dataset.attrs.get("xunit", "s")) not in ("s", ""):
        raise ValueError(f"{dataset.name} is not spaced by a positive number of seconds")
    return start, spacing


def _bits_named(path: Path, file: Any, table: str, flags: Sequence[str], usual: int) -> int:
    if table not in file:
        return usual
    names = [as_text(name) for name in column(path, file, table, 63)[:]]
    return sum(1 << names.index(flag) for flag in flags if flag in names)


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
