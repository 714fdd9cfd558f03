"""Strain in GWF frames.

They are read with gwframe, which verifies the checksum of each part that it reads, and raises on
a truncated file, where LALFrame can crash the process.
"""

import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import gwframe
import numpy as np

from chirpsieve.errors import InputError
from chirpsieve.sources.channels import choose_channel, choose_state, detector_of, refuse_options
from chirpsieve.sources.flags import (
    MASK_NO_INJECTION,
    Bits,
    apply_injection_mask,
    apply_state,
    split,
)
from chirpsieve.sources.strainfile import PIECE_S, Selection, StrainFile, start_ns_from, whole_rate
from chirpsieve.stream.chunk import MAX_GPS_NS, NS, Chunk, rechunk
from chirpsieve.support.isolation import survives

GWF_MAGIC = b"IGWD\0"
WILD_S = 3600  # a frame this far from its neighbours has a wrong time
_VERIFIED_BYTES = 16 * 2**20  # a larger file is not verified as a whole, which needs it in memory
_SLACK_S = 1e-3

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class GwfFile(StrainFile):
    state_mask: int
    injection_mask: str

    def read(self, start_ns: int, end_ns: int, counters: Counter[str]) -> Iterator[Chunk]:
        with _opened(self.path) as reader:
            spans = reader.frame_spans
            wild = _wild_frames(spans)
            for index in sorted(wild):
                self._skip(index, counters, f"its time, GPS {spans[index].start:.0f}, is wild")
            for index in sorted(set(range(len(spans))) - wild, key=lambda i: spans[i].start):
                start_s, duration_s = spans[index].start, spans[index].duration
                if start_s < end_ns / NS and start_s + duration_s > start_ns / NS:
                    try:
                        chunks = self._read_frame(reader, index, counters)
                    except Exception as error:  # FrameCPP's exceptions share no narrower base
                        self._skip(index, counters, str(error))
                    else:
                        yield from chunks

    def _skip(self, index: int, counters: Counter[str], reason: str) -> None:
        counters["frames_unusable"] += 1
        log.warning("%s: frame %d is left as a gap: %.200s", self.path, index, reason)

    def _read_frame(self, reader: Any, index: int, counters: Counter[str]) -> Iterator[Chunk]:
        """Read everything now, so that errors come now. The chunks are cut when they are needed."""
        series = reader.read(self.channel, index, allow_invalid=True)
        rate = whole_rate(self.path, series.sample_rate)
        if series.array.dtype.kind != "f":
            raise InputError(f"{self.channel} holds {series.array.dtype}, not strain")
        start_ns = start_ns_from(self.path, series.start, rate)
        masked = np.ma.getmaskarray(series.array) if series.mask is None else series.mask
        whole = Chunk(self.ifo, start_ns, rate, np.ma.getdata(series.array))
        chunks = rechunk(split(whole, np.asarray(masked, bool), lost=True), PIECE_S)

        def bits(name: str) -> Bits:
            slow = reader.read(name, index, allow_invalid=True)
            return Bits.of(slow.array, start_ns_from(self.path, slow.start, rate), slow.sample_rate)

        if self.state:
            try:
                state = bits(self.state)
            except Exception:
                self._skip(index, counters, f"it has no readable {self.state}")
                state = Bits.of(np.empty(0), start_ns, 1)
            chunks = apply_state(chunks, state, self.state_mask, self.state)
        if self.injection_mask:
            chunks = apply_injection_mask(chunks, bits(self.injection_mask), MASK_NO_INJECTION)
        return chunks


def open_gwf(path: Path, selection: Selection) -> GwfFile:
    def header() -> tuple[list[str], list[Any]]:
        with _opened(path) as reader:
            return list(reader.channels), reader.frame_spans

    # The table of contents is parsed before its checksum is checked, so damage there can hang.
    if not (_is_verified(path) or survives(header, path.stat().st_size)):
        raise InputError(f"{path}: this GWF file is damaged: it hangs or crashes the library")
    names, spans = header()
    wild = _wild_frames(spans)
    if not (spans := [span for index, span in enumerate(spans) if index not in wild]):
        raise InputError(f"{path}: this GWF file has no frames with a sound time")
    channel = choose_channel(path, names, selection)
    ifo = detector_of(path, selection, channel)
    state = choose_state(path, names, channel, selection)
    refuse_options(path, selection, has_channels=True, state=state)
    masks = [name for name in names if name.startswith(f"{ifo}:") and name.endswith("INJMASK")]
    start_ns = start_ns_from(path, min(span.start for span in spans), 16384)
    end_ns = start_ns_from(path, max(span.start + span.duration for span in spans), 16384)
    injection_mask = masks[0] if masks else ""
    return GwfFile(
        path, ifo, channel, start_ns, end_ns, selection.state_mask, injection_mask, state=state
    )


def _is_verified(path: Path) -> bool:
    try:
        if path.stat().st_size > _VERIFIED_BYTES:
            return False
        gwframe.FrameReader(path, validate_checksum=True).close()
    except Exception:
        return False
    return True


def _wild_frames(spans: Sequence[Any]) -> set[int]:
    """Return the frames whose times disagree with neighbours that agree with each other."""
    starts = [span.start for span in spans]
    ends = [span.start + span.duration for span in spans]
    last = len(spans) - 1

    def follows(before: int, after: int) -> bool:
        return bool(-_SLACK_S < starts[after] - ends[before] < WILD_S)

    wild = {i for i in range(len(spans)) if not 0 <= starts[i] < ends[i] < MAX_GPS_NS // NS}
    for i in range(1, last):
        between = ends[i - 1] - _SLACK_S < starts[i] and ends[i] < starts[i + 1] + _SLACK_S
        if follows(i - 1, i + 1) and not between and i - 1 not in wild:
            wild.add(i)
    if last >= 2 and 1 not in wild and follows(1, 2) and not follows(0, 1):
        wild.add(0)
    if last >= 2 and last - 1 not in wild and follows(last - 2, last - 1):
        wild |= set() if follows(last - 1, last) else {last}
    return wild


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        with gwframe.FrameReader(path) as reader:
            yield reader
    except InputError:
        raise
    except Exception as error:  # FrameCPP's exceptions share no narrower base
        raise InputError(f"{path}: this GWF file is truncated or damaged: {error}") from None
