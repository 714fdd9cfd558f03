"""Run given triggers through the strain that they depend on, and through no more."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from chirpsieve.archive.pieces import piece_of
from chirpsieve.archive.steps import search_archives
from chirpsieve.conditioning.conditioner import MEMORY_S
from chirpsieve.network.search import Search
from chirpsieve.pipeline import Pipeline
from chirpsieve.plan import SearchPlan
from chirpsieve.search.given import GivenTriggers
from chirpsieve.search.step import Step
from chirpsieve.sources.archive import Archive
from chirpsieve.sources.segments import segments_of
from chirpsieve.stream.chunk import NS

_MOST_TRIGGERS = 2000  # in a run, whose results are held until it ends,
_LEAST_S = 16  # unless they come within this


class _GivenPipeline(Pipeline):
    def __init__(self, given: GivenTriggers, plan: SearchPlan) -> None:
        self._given = given
        super().__init__(
            given.ifo,
            given.templates,
            plan.thresholds,
            plan.settings,
            reference_psd=plan.reference(given.ifo),
            veto_segments=segments_of(plan.veto_segments, given.ifo),
        )

    def _sought(self, templates: object) -> GivenTriggers:
        return self._given


def runs_of(times_ns: Sequence[int], longest_s: float) -> Iterator[range]:
    """Divide rising times into runs, and leave out the strain between those that lie far apart.

    >>> list(runs_of([seconds * NS for seconds in (0, 50, 100, 150, 9000)], longest_s=120))
    [range(0, 3), range(3, 4), range(4, 5)]
    """
    first = 0
    for place in range(1, len(times_ns)):
        lasts_s = (times_ns[place] - times_ns[first]) / NS
        is_full = place - first >= _MOST_TRIGGERS and lasts_s > _LEAST_S
        if is_full or lasts_s > longest_s or times_ns[place] - times_ns[place - 1] > MEMORY_S * NS:
            yield range(first, place)
            first = place
    if first < len(times_ns):
        yield range(first, len(times_ns))


def strain_for(given: GivenTriggers, archive: Archive, plan: SearchPlan) -> Archive:
    own = replace(plan, banks=[list(given.templates)], stride_s=given.stride_s)
    return piece_of(archive, own, int(given.times_ns[0]) - NS, int(given.times_ns[-1]) + NS).archive


def search_given(given: GivenTriggers, archive: Archive, plan: SearchPlan) -> Iterator[Step]:
    """Yield the steps of a search that fills in the findings of `given`."""
    steps = search_archives([archive], Search([_GivenPipeline(given, plan)]))
    return (step for step in steps if isinstance(step, Step))
