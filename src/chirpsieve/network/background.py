"""The background: what noise has given, in bounded memory.

Its tables are named `what.ifo.searched`, for one detector's anchors while some were searched:

- `seconds` (1,): the time that they amount to, with their slides,
- `ranks` (RANKS,): how many had each rank,
- `loudest`: the records of the highest of those,
- `signals` (RANKS,): how many of `ranks` are expected to be of signals that nothing confirmed, and
- `causes` (CAUSES * MASS_BINS,): how many had each cause, by chirp mass.

A table is never changed, only replaced, so a copy of a background costs nothing.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from igwn_segments import segmentlist
from numpy.typing import ArrayLike, NDArray

from chirpsieve.constants import Rank
from chirpsieve.network.followup import Coincidence, Ifos, is_quiet
from chirpsieve.network.loudest import KEPT, Records, anchor_record, loudest, slide_records
from chirpsieve.network.ranking import CAUSES, MASS_BINS, NoiseCounts, Ranking
from chirpsieve.stream.chunk import NS
from chirpsieve.stream.vetoed import as_segments
from chirpsieve.support.arrays import FloatArray, IntArray
from chirpsieve.templates.prior import mass_bin

RANKS = np.arange(-1000, 2000) / 20  # the lower edge of each bin, as the file's format has it
TABLE_SIZES = {
    "seconds": 1,
    "ranks": len(RANKS),
    "signals": len(RANKS),
    "causes": len(CAUSES) * MASS_BINS,
}

_MAX_SEGMENTS = 10_000  # for each detector

Tables = dict[str, NDArray[Any]]
Times = Mapping[str, list[tuple[int, int]]]  # by detector, in ns


def rank_bins(ranks: ArrayLike) -> IntArray:
    return np.asarray(np.maximum(np.searchsorted(RANKS, np.asarray(ranks), "right") - 1, 0))


def histogram(ranks: FloatArray, weights: FloatArray) -> FloatArray:
    return np.bincount(rank_bins(ranks), weights, len(RANKS)).astype(float)


def table_name(what: str, ifo: str, searched: Ifos = ()) -> str:
    return ".".join([what, ifo, *(searched or [ifo])])


def coverage_name(ifo: str, searched: Ifos) -> str:
    return ".".join([ifo, *searched]) if len(searched) > 1 else ifo


@dataclass(frozen=True)
class Livetime:
    """Some time in which one detector's events would have been slid `slides` times."""

    ifo: str
    searched: Ifos
    start_ns: int
    end_ns: int
    slides: int
    range_mpc: float = Rank.SIGNAL_RANGE_MPC  # of the most sensitive detector
    hardware_injection: bool = False
    earlier: "Livetime | None" = None  # the same time, when another detector was too late for it

    @property
    def seconds(self) -> float:
        return (self.end_ns - self.start_ns) / NS


class Background:
    """Named tables, for the present generation and the one before.

    `covered` holds the times that have been counted: under `ifo` for a detector's own tables, and
    under `ifo.searched` for its slides. Those that an earlier run counted are not counted again.
    `vetoed` holds those that have been taken out since.
    """

    def __init__(
        self,
        settings: Mapping[str, Any],
        generations: tuple[Tables, Tables] | None = None,
        covered: Times | None = None,
        vetoed: Times | None = None,
    ) -> None:
        self.settings = dict(settings)
        self.present, self.past = generations or ({}, {})
        self.vetoed = dict(vetoed or {})
        self._earlier: dict[str, segmentlist] = defaultdict(segmentlist)
        self._earlier |= {ifo: as_segments(times) for ifo, times in (covered or {}).items()}
        self._new: dict[str, list[tuple[int, int]]] = defaultdict(list)
        self._removed: dict[str, Records] = {}  # the latest, lest they be taken back again

    @property
    def covered(self) -> dict[str, list[tuple[int, int]]]:
        result = {}
        for ifo in self._earlier.keys() | self._new.keys():
            times = self._earlier[ifo] | as_segments(self._new[ifo])
            result[ifo] = [(a, b) for a, b in times[-_MAX_SEGMENTS:]]
        return result

    def copy(self) -> "Background":
        """Return one that goes on from here by itself, as part of the same run."""
        generations = dict(self.present), dict(self.past)
        other = Background(self.settings, generations, self._earlier, self.vetoed)
        other._new.update({ifo: times.copy() for ifo, times in self._new.items()})
        return other

    def closed(self) -> "Background":
        """Return it as a later run would read it from a file."""
        generations = dict(self.present), dict(self.past)
        return Background(self.settings, generations, self.covered, self.vetoed)

    def adopt(self, other: "Background") -> None:
        """Take the counts of a copy."""
        self.present, self.past = other.present, other.past

    def was_counted(self, ifo: str, gps_ns: int, searched: Ifos = ()) -> bool:
        return gps_ns in self._earlier.get(coverage_name(ifo, searched), ())

    def holds(self, ifo: str, gps_ns: int, searched: Ifos) -> bool:
        """Return whether an earlier run counted a time, and no veto has taken it out since."""
        is_vetoed = any(start <= gps_ns < end for start, end in self.vetoed.get(ifo, ()))
        return self.was_counted(ifo, gps_ns, searched) and not is_vetoed

    def age(self) -> None:
        """Begin a new generation if the present one is full, and forget the one before."""
        own = (self.present.get(table_name("seconds", name), [0]) for name in self._new)
        if any(seconds >= Rank.GENERATION_S for [seconds] in own):
            self.present, self.past = {}, self.present

    def add_livetime(self, livetime: Livetime) -> None:
        ifo, start_ns, end_ns = livetime.ifo, livetime.start_ns, livetime.end_ns
        counts: dict[Ifos, int] = {} if livetime.earlier else {(ifo,): 1}
        if len(livetime.searched) > 1:
            counts[livetime.searched] = livetime.slides
        for searched, count in counts.items():
            if livetime.hardware_injection or self.was_counted(
                ifo, (start_ns + end_ns) // 2, searched
            ):
                continue
            self._add(table_name("seconds", ifo, searched), livetime.seconds * count)
            new = self._new[coverage_name(ifo, searched)]
            new.append((new.pop()[0] if new and new[-1][1] == start_ns else start_ns, end_ns))
            del new[:-_MAX_SEGMENTS]

    def count(
        self, found: Coincidence, ranking: Ranking, weights: FloatArray, causes: FloatArray
    ) -> Callable[[], None]:
        """Count an anchor as noise, and return the function that takes it back.

        `weights` are those of its shifted slides, and `causes` what it adds to each of those.
        """
        ifo, gps_ns, tables = found.anchor.ifo, found.anchor.gps_ns, self.present
        records: dict[Ifos, Records] = {}
        if self.learn(found, causes):
            records[ifo,] = anchor_record(found, ranking)
        if found.followers and not self.was_counted(ifo, gps_ns, found.searched):
            records[found.searched] = slide_records(found, ranking, weights)
        for searched, own in records.items():
            self._add(table_name("ranks", ifo, searched), _counts(own))
            self._keep(table_name("loudest", ifo, searched), own)

        def take_back() -> None:
            if (ifo,) in records:
                _subtract(tables, table_name("causes", ifo), _by_mass(found, causes))
            while records:
                searched, own = records.popitem()
                name, column = table_name("loudest", ifo, searched), searched.index(ifo)
                kept, gone = tables[name], self._removed.get(name, own[:0])
                tables[name] = kept[kept["gps_ns"][:, column] != gps_ns]
                left = _counts(own) - _counts(gone[gone["gps_ns"][:, column] == gps_ns])
                _subtract(tables, table_name("ranks", ifo, searched), left)

        return take_back

    def learn(self, found: Coincidence, causes: FloatArray) -> bool:
        """Add to the counts of causes, if an anchor is an event that is new. Return whether so."""
        anchor = found.anchor
        if is_quiet(anchor) or found.earlier or self.was_counted(anchor.ifo, anchor.gps_ns):
            return False
        self._add(table_name("causes", anchor.ifo), _by_mass(found, causes))
        return True

    def expect_signals(self, found: Coincidence, counts: FloatArray) -> None:
        if not self.was_counted(found.anchor.ifo, found.anchor.gps_ns, found.searched):
            self._add(table_name("signals", found.anchor.ifo, found.searched), counts)

    def remove_slides(self, start_ns: int, end_ns: int) -> None:
        """Take out the loud slides that have any detector's time between these."""
        for name, records in [
            item for item in self.present.items() if item[0].startswith("loudest")
        ]:
            inside = ((records["gps_ns"] >= start_ns) & (records["gps_ns"] <= end_ns)).any(axis=1)
            if inside.any():
                self.present[name], gone = records[~inside], records[inside]
                _subtract(self.present, name.replace("loudest", "ranks"), _counts(gone))
                self._removed[name] = np.append(self._removed.get(name, gone[:0]), gone)[-KEPT:]

    def noise_counts(self, ifo: str, chirp_mass: float) -> NoiseCounts:
        counts = self._total("causes", ifo).reshape(len(CAUSES), MASS_BINS)
        return NoiseCounts(self.seconds(ifo), counts[:, mass_bin(chirp_mass)])

    def seconds(self, ifo: str, searched: Ifos = ()) -> float:
        """Return the time that a detector's slides amount to, or else its own searched time."""
        return float(self._total("seconds", ifo, searched)[0])

    def combinations(self) -> list[Ifos]:
        """Return each set of detectors that has a background."""
        names = (name.split(".") for name in [*self.present, *self.past])
        return sorted({tuple(parts[2:]) for parts in names if parts[0] == "seconds"})

    def detectors(self) -> list[str]:
        return sorted({ifo for searched in self.combinations() for ifo in searched})

    def duration_s(self, searched: Ifos) -> float:
        """Return the time that the background of a set of detectors amounts to."""
        return min((seconds for _, seconds in self._parts(searched)), default=0.0)

    def rates_hz(self, searched: Ifos, what: str = "ranks") -> FloatArray:
        """Return how often a slide falls in each bin of `RANKS`, in a set of detectors."""
        parts = (self._total(what, ifo, searched) / own_s for ifo, own_s in self._parts(searched))
        return sum(parts, np.zeros(len(RANKS)))

    def loudest(self, searched: Ifos) -> Iterator[tuple[str, Records]]:
        """Yield the records of a set of detectors, with the detector of their anchors."""
        for ifo in searched:
            for tables in (self.present, self.past):
                if (name := table_name("loudest", ifo, searched)) in tables:
                    yield ifo, tables[name]

    def _add(self, name: str, amounts: FloatArray | float) -> None:
        self.present[name] = self.present.get(name, np.zeros(1)) + amounts

    def _keep(self, name: str, records: Records) -> None:
        kept = self.present.get(name, records[:0])
        louder = records[records["rank"] > kept["rank"][-1]] if len(kept) == KEPT else records
        self.present[name] = loudest(kept, louder) if len(louder) else kept

    def _total(self, what: str, ifo: str, searched: Ifos = ()) -> FloatArray:
        name, nothing = table_name(what, ifo, searched), np.zeros(TABLE_SIZES[what])
        return np.asarray(self.present.get(name, nothing) + self.past.get(name, nothing))

    def _parts(self, searched: Ifos) -> Iterator[tuple[str, float]]:
        return ((ifo, seconds) for ifo in searched if (seconds := self.seconds(ifo, searched)))


def _by_mass(found: Coincidence, causes: FloatArray) -> FloatArray:
    table = np.zeros((len(CAUSES), MASS_BINS))
    table[:, mass_bin(found.chirp_mass)] = causes
    return table.ravel()


def _counts(records: Records) -> FloatArray:
    return histogram(records["rank"], records["weight"])


def _subtract(tables: Tables, name: str, amounts: FloatArray) -> None:
    tables[name] = np.maximum(tables[name] - amounts, 0)
