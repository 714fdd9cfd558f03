"""What a stream is made of once it is in order: samples, gaps and restarts."""

from dataclasses import dataclass

from chirpsieve.stream.chunk import SampleClock
from chirpsieve.support.arrays import FloatArray


@dataclass(frozen=True, eq=False)
class Samples:
    """Usable samples, the first of which has index `start`."""

    start: int
    data: FloatArray

    @property
    def stop(self) -> int:
        return self.start + len(self.data)


@dataclass(frozen=True)
class Gap:
    """Samples `start` to `stop` cannot be used."""

    start: int
    stop: int
    cause: str


@dataclass(frozen=True)
class Restart:
    """The indices that follow belong to a new clock."""

    clock: SampleClock


Piece = Samples | Gap | Restart
