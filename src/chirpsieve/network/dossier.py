"""What a page of evidence shows besides the record itself, and the form that a journal keeps."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import msgpack
import numpy as np

from chirpsieve.errors import InputError
from chirpsieve.records.events import known_fields
from chirpsieve.search.excerpt import Excerpt
from chirpsieve.support.arrays import FloatArray

FORMAT_VERSION = 1
KEPT_SNR = 8.0  # a journal keeps the dossier of an event this loud, and that of every candidate


@dataclass(frozen=True, eq=False)
class Dossier:
    """Each detector's excerpt and, for a candidate, the background that it was judged against."""

    excerpts: Mapping[str, Excerpt] = field(default_factory=dict)
    background: FloatArray | None = None  # (2, points): ranks, and their false-alarm rates in Hz

    def pack(self) -> bytes:
        excerpts = {ifo: vars(own) for ifo, own in self.excerpts.items()}
        content = {"v": FORMAT_VERSION, "excerpts": excerpts, "background": self.background}
        return bytes(msgpack.packb(content, default=_packed_array))

    @classmethod
    def unpack(cls, packed: bytes) -> "Dossier":
        content = msgpack.unpackb(packed, object_hook=_unpacked_array)
        if content["v"] > FORMAT_VERSION:
            raise InputError(f"evidence of version {content['v']} needs a newer chirpsieve")
        excerpts = {i: Excerpt(**known_fields(Excerpt, e)) for i, e in content["excerpts"].items()}
        return cls(excerpts, content["background"])


def _packed_array(array: Any) -> dict[str, Any]:
    return {"dtype": array.dtype.str, "shape": array.shape, "bytes": array.tobytes()}


def _unpacked_array(content: dict[str, Any]) -> Any:
    if "dtype" not in content:
        return content
    return np.frombuffer(content["bytes"], content["dtype"]).reshape(content["shape"])
