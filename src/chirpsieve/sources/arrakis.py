"""Live strain from an Arrakis server."""

import logging
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from chirpsieve.errors import InputError, missing_extra
from chirpsieve.sources.strainfile import Selection, split_by_sample, split_by_state
from chirpsieve.stream.chunk import NS, Chunk

SCHEME = "arrakis://"

_RETRY_S = 2.0

log = logging.getLogger(__name__)


def block_chunks(block: Any, selection: Selection) -> Iterator[Chunk]:
    """Yield the strain in one of the client's blocks. Masked samples are not good."""
    assert selection.channel is not None
    if selection.channel not in block.keys():  # noqa: SIM118 (blocks have no __contains__)
        return
    series = block[selection.channel]
    ifo = selection.ifo or selection.channel.partition(":")[0]
    chunk = Chunk(ifo, series.time_ns, round(series.sample_rate), np.ma.filled(series.data, 0))
    parts = split_by_sample(chunk, ~np.ma.getmaskarray(series.data))
    if selection.state_channel is None:
        yield from parts
        return
    good, rate = np.zeros(0, bool), 1
    if selection.state_channel in block.keys():  # noqa: SIM118
        state = block[selection.state_channel]
        bits = np.ma.filled(state.data, 0).astype(np.int64)
        good, rate = bits & selection.state_mask == selection.state_mask, round(state.sample_rate)
    for part in parts:
        yield from split_by_state(part, good, series.time_ns, rate)


def stream_arrakis(
    source: str, selection: Selection, start_ns: int | None, end_ns: int | None
) -> Iterator[Chunk]:
    """Yield strain from `arrakis://HOST:PORT`, and reconnect if a working stream breaks."""
    if selection.channel is None:
        raise InputError("an Arrakis source needs --channel, such as H1:GDS-CALIB_STRAIN")
    try:
        import arrakis
    except ImportError:
        raise missing_extra("reading from Arrakis", "arrakis") from None
    address = source.removeprefix(SCHEME)
    channels = [name for name in (selection.channel, selection.state_channel) if name]
    start, end = (None if t is None else t / NS for t in (start_ns, end_ns))
    worked = False
    while True:
        try:
            client = arrakis.Client(f"grpc://{address}" if address else None)
            for block in client.stream(channels, start, end):
                worked = True
                yield from block_chunks(block, selection)
                start = start and block.end_ns / NS
        except Exception as error:  # the client raises pyarrow's, Kafka's and its own
            if not worked or isinstance(error, InputError):
                raise InputError(f"{source}: cannot stream {channels[0]}: {error}") from None
            log.warning("the Arrakis stream broke, and is being reopened: %s", error)
        else:
            if end is not None:
                return
        time.sleep(_RETRY_S)
