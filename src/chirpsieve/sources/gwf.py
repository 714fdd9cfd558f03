"""Strain in GWF frames.

They are read with gwframe, which verifies checksums and raises on a truncated file, where
LALFrame can crash the process.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import gwframe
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
from chirpsieve.stream.chunk import NS, Chunk

GWF_MAGIC = b"IGWD\0"

_STATE = re.compile("(DQMASK|CALIB_STATE_VECTOR|DQ_ANALYSIS_STATE_VECTOR)$")


@dataclass(frozen=True)
class GwfFile(StrainFile):
    state_channel: str | None
    state_mask: int

    def read(self, start_ns: int, end_ns: int) -> Iterator[Chunk]:
        with _opened(self.path) as reader:
            for frame in reader.frames:
                if frame.start < end_ns / NS and frame.start + frame.duration > start_ns / NS:
                    yield from self._read_frame(reader, frame.index)

    def _read_frame(self, reader: Any, index: int) -> Iterator[Chunk]:
        series = reader.read(self.channel, index, allow_invalid=True)
        rate = whole_rate(self.path, series.sample_rate)
        if series.array.dtype.kind != "f":
            raise InputError(f"{self.path}: {self.channel} holds {series.array.dtype}, not strain")
        data = np.ma.filled(series.array, np.nan)
        if series.mask is not None:
            data = np.where(series.mask, np.nan, data)
        whole = Chunk(self.ifo, start_ns_from(self.path, series.start, rate), rate, data)
        pieces = (whole.part(i, i + PIECE_S * rate) for i in range(0, len(data), PIECE_S * rate))
        if self.state_channel is None:
            yield from pieces
        elif self.state_channel not in reader.channels:
            yield from (replace(piece, good=False) for piece in pieces)
        else:
            state = reader.read(self.state_channel, index, allow_invalid=True)
            bits = np.nan_to_num(np.ma.filled(state.array, 0)).astype(np.int64)
            good = bits & self.state_mask == self.state_mask
            state_rate = max(round(state.sample_rate), 1)
            state_start_ns = start_ns_from(self.path, state.start, rate)
            for piece in pieces:
                yield from split_by_state(piece, good, state_start_ns, state_rate)


def open_gwf(path: Path, selection: Selection) -> GwfFile:
    with _opened(path) as reader:
        names, frames = list(reader.channels), list(reader.frames)
    if not frames:
        raise InputError(f"{path}: this GWF file has no frames")
    channel = choose_channel(path, names, selection)
    ifo = detector_of(path, selection, channel.partition(":")[0])
    own = (name for name in names if name.startswith(f"{ifo}:") and _STATE.search(name))
    state = (selection.state_channel or next(own, None)) if selection.state_mask else None
    start_ns = start_ns_from(path, min(f.start for f in frames), 16384)
    end_ns = start_ns_from(path, max(f.start + f.duration for f in frames), 16384)
    return GwfFile(path, ifo, channel, start_ns, end_ns, state, selection.state_mask)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        with gwframe.FrameReader(path, validate_checksum=True) as reader:
            yield reader
    except InputError:
        raise
    except Exception as error:  # FrameCPP's exceptions share no narrower base
        raise InputError(f"{path}: this GWF file is truncated or damaged: {error}") from None
