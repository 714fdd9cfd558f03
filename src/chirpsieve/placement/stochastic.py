"""Place a bank: draw random binaries, and keep each that no template matches yet.

The region is cut into slabs of chirp mass, which draw in rounds. A slab is done once a round
finds hardly any binary that is unmatched.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.spatial import KDTree
from scipy.stats import qmc

from chirpsieve.placement.size import BankSize
from chirpsieve.support.arrays import FloatArray, IntArray
from chirpsieve.support.parallel import Progress, core_count, no_progress, process_pool
from chirpsieve.templates.region import Region
from chirpsieve.templates.sketches import Grid, Sketches, chirp_masses
from chirpsieve.templates.vicinity import CHIRP_TIME_REACH, Chart

UNMATCHED = 0.01  # the share of a round's binaries at which a slab is done

_SLAB_TEMPLATES = 2000
_SLAB_RATIO = 1.6  # of chirp masses, so that heavy binaries, which need few templates, converge too
_DRAWS = 2  # in a round, for each of the slab's templates
_LEAST_DRAWS = 1500
_NEIGHBOURS = 24
_TASK = 250  # binaries


@dataclass(eq=False)
class _Slab:
    first: float  # it runs from here to `last` in the expected count of templates
    last: float
    sampler: Any
    templates: list[Sketches] = field(default_factory=list)
    unmatched: float = 1.0

    def draw(self, region: Region, size: BankSize) -> FloatArray:
        count = max(_DRAWS * sum(map(len, self.templates)), _LEAST_DRAWS)
        points = self.sampler.random(count)
        chirp_mass = size.chirp_mass_at(self.first + points[:, 0] * (self.last - self.first))
        return _rounded(region.binaries(chirp_mass, points[:, 1:]))

    def add(self, unmatched: Sketches, drawn: int, matcher: "_Matcher") -> None:
        if len(unmatched):
            self.templates.append(matcher.thinned(unmatched))
        self.unmatched = min(self.unmatched, len(unmatched) / drawn)

    @property
    def work_done(self) -> float:
        """In three dimensions, the unmatched share falls as the -4/3 power of the draws."""
        return float((self.last - self.first) * min(UNMATCHED / (self.unmatched + 1e-9), 1) ** 0.75)


def place(
    region: Region,
    grid: Grid,
    min_match: float,
    size: BankSize,
    seed: int = 0,
    progress: Progress = no_progress,
) -> FloatArray:
    """Return a bank as rows of (mass1, mass2, spin1z, spin2z), in order of chirp mass.

    It depends on the seed, and not on the number of cores.
    """
    edges = _slab_edges(size)
    slabs = [
        _Slab(first, last, qmc.Halton(4, seed=np.random.default_rng([seed, index])))
        for index, (first, last) in enumerate(pairwise(edges))
    ]
    times = size.chirp_mass_at(np.array(edges)) ** (-5 / 3)
    with process_pool() as in_processes, ThreadPoolExecutor(core_count()) as threads:
        matcher = _Matcher(grid, min_match, threads.map)
        while unfinished := [i for i, slab in enumerate(slabs) if slab.unmatched > UNMATCHED]:
            for index in unfinished:
                slab = slabs[index]
                binaries = slab.draw(region, size)
                tasks = np.array_split(binaries, -(-len(binaries) // _TASK))
                drawn = Sketches.joined(list(in_processes(grid.sketch, tasks)))
                gaps = np.maximum(times[1:] - times[index], times[index + 1] - times[:-1])
                beside = np.flatnonzero(gaps < CHIRP_TIME_REACH)
                near = [part for i in beside for part in slabs[i].templates]
                unmatched = matcher.unmatched(drawn, Sketches.joined(near)) if near else drawn
                slab.add(unmatched, len(drawn), matcher)
                progress(sum(each.work_done for each in slabs), size.total)
    binaries = np.concatenate([part.binaries for slab in slabs for part in slab.templates])
    return binaries[np.argsort(chirp_masses(binaries), kind="stable")]


def _slab_edges(size: BankSize) -> list[float]:
    edges = [0.0]
    while edges[-1] < size.total:
        heaviest = _SLAB_RATIO * size.chirp_mass_at(np.array(edges[-1]))
        by_mass = float(np.interp(heaviest, size.chirp_masses, size.below))
        edges.append(min(edges[-1] + _SLAB_TEMPLATES, by_mass))
    return edges


def _rounded(binaries: FloatArray) -> FloatArray:
    """Keep seven digits of the masses and four of the spins, which every bank format can hold."""
    scale = 10 ** (6 - np.floor(np.log10(binaries[:, :2])))
    return np.hstack([np.rint(binaries[:, :2] * scale) / scale, binaries[:, 2:].round(4)])


@dataclass(frozen=True)
class _Matcher:
    """Compares binaries with their neighbours alone. One that it overlooks costs a template."""

    grid: Grid
    min_match: float
    in_threads: Callable[..., Iterator[Any]]

    def unmatched(self, drawn: Sketches, templates: Sketches) -> Sketches:
        """Return the binaries that no template matches."""
        _, matches = self._neighbours(drawn, templates, enough=self.min_match)
        return drawn[np.flatnonzero(matches.max(axis=1) < self.min_match)]

    def thinned(self, drawn: Sketches) -> Sketches:
        """Return each binary that none of those returned before it matches."""
        is_open, kept = np.ones(len(drawn), bool), []
        partners, matches = self._neighbours(drawn, drawn)
        crowded = matches[:, -1] >= 2 * self.min_match - 1  # it may match others further away
        for row in range(len(drawn)):
            if not is_open[row]:
                continue
            kept.append(row)
            is_open[partners[row, matches[row] >= self.min_match]] = False
            if crowded[row]:
                rest = np.flatnonzero(is_open)
                found = self.grid.matches(drawn[np.array([row])], drawn, rest[None])[0]
                is_open[rest[found >= self.min_match]] = False
        return drawn[np.array(kept)]

    def _neighbours(
        self, drawn: Sketches, others: Sketches, enough: float = 2.0
    ) -> tuple[IntArray, FloatArray]:
        """Return the rows of `others` that are nearest to each binary, and their matches."""
        chart = Chart.around(self.grid, drawn[np.arange(min(len(drawn), _TASK))])
        tree = KDTree(chart(others))
        ranks = range(1, min(_NEIGHBOURS, len(others)) + 1)

        def compare(rows: IntArray) -> tuple[IntArray, Any]:
            some = drawn[rows]
            partners = tree.query(chart(some), ranks)[1]
            return partners, self.grid.matches(some, others, partners, enough)

        tasks = np.array_split(np.arange(len(drawn)), -(-len(drawn) // _TASK))
        partners, matches = zip(*self.in_threads(compare, tasks), strict=True)
        return np.concatenate(partners), np.concatenate(matches)
