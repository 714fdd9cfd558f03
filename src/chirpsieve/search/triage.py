"""Choose which candidates to refine, so that a glitch cannot starve a signal."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import chain, zip_longest

import numpy as np

from chirpsieve.arrays import FloatArray
from chirpsieve.search.scan import Candidate

_DURATION_CLASSES_S = (1.0, 4.0, 16.0)
_LOUDEST_PER_GROUP = 3
_OVERHEAD_S = 8  # a refinement's fixed cost, in seconds of template
_BUDGET = 1500  # seconds of template for each second of data


def budget(stride_s: float) -> float:
    """Return the work allowed in one stride. It is counted, not timed, so replays agree."""
    return _BUDGET * max(stride_s, 0.25)


def cost(duration_s: float) -> float:
    return duration_s + _OVERHEAD_S


def shortlist(
    candidates: Iterable[Candidate], durations_s: FloatArray, cell: int
) -> list[Candidate]:
    """Return the candidates that are worth refining, the most urgent first.

    Candidates compete only within their cell of time and their class of duration. The classes
    take turns, and in each class every cell has one turn before any has two.
    """
    groups: dict[tuple[int, int], list[Candidate]] = defaultdict(list)
    for candidate in sorted(candidates, key=lambda c: (-c.snr, c.row, c.index)):
        kind = int(np.searchsorted(_DURATION_CLASSES_S, durations_s[candidate.row]))
        groups[kind, candidate.index // cell].append(candidate)

    classes: dict[int, list[list[Candidate]]] = defaultdict(list)
    for (kind, _), group in groups.items():
        prominent = max(group, key=lambda c: c.prominence)
        picks = dict.fromkeys([prominent, *group[:_LOUDEST_PER_GROUP]])
        classes[kind].append(list(picks))
    return _in_turns(
        _in_turns(sorted(cells, key=lambda picks: -max(c.prominence for c in picks)))
        for cells in classes.values()
    )


def _in_turns(queues: Iterable[list[Candidate]]) -> list[Candidate]:
    return [c for c in chain.from_iterable(zip_longest(*queues)) if c is not None]
