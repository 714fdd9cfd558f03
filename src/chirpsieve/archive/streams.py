"""Start the searches of some archives: in this process, or on a cluster."""

import logging
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass

from chirpsieve.archive.clipping import within
from chirpsieve.archive.distributed import PIECE_S, search_in_pieces
from chirpsieve.archive.pieces import piece_of, slides_lead_s
from chirpsieve.archive.steps import AnyStep, search_archives
from chirpsieve.config import NetworkConfig
from chirpsieve.plan import SearchPlan
from chirpsieve.sources.archive import Archive
from chirpsieve.support.cluster import dask_mapper
from chirpsieve.support.parallel import Mapper
from chirpsieve.support.progress import showing_progress
from chirpsieve.support.threads import crew_of

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Cluster:
    mapper: Mapper
    piece_s: float


@contextmanager
def open_cluster(
    workers: int | None, scheduler: str | None, piece_s: float = PIECE_S
) -> Iterator[Cluster | None]:
    """Yield a Dask cluster, if one is asked for."""
    if workers or scheduler:
        with dask_mapper(workers, scheduler) as mapper:
            yield Cluster(mapper, piece_s)
    else:
        if piece_s != PIECE_S:
            log.warning("the length of a piece has no effect without workers or a scheduler")
        yield None


@contextmanager
def searching(
    groups: list[list[Archive]],
    plan: SearchPlan,
    network: NetworkConfig | None,
    cluster: Cluster | None,
    description: str,
) -> Iterator[list[Iterator[AnyStep]]]:
    """Yield the steps of each group of archives, and show the progress of them all."""
    for archive in groups[0] if network else (archive for [archive] in groups):
        plan.reference(archive.ifo)
    with showing_progress("preparing templates") as progress:
        bank = plan.prepare(progress)  # even for Dask, whose workers then find it cached
    if network:
        with showing_progress("weighing templates") as progress:
            plan.weigh(progress)
    lead_s, crew = slides_lead_s(plan, network), crew_of(plan.settings.threads)
    needed = [[_needed(archive, plan, lead_s) for archive in own] for own in groups]
    done_s, total_s = 0.0, sum(archive.duration_s for own in needed for archive in own)

    def advance(seconds: float) -> None:
        nonlocal done_s
        done_s += seconds
        progress(done_s, total_s)

    def steps(own: list[Archive]) -> Generator[AnyStep, None, None]:
        search = plan.search([archive.ifo for archive in own], bank, network, crew=crew)
        found = search_archives(own, search, advance)
        yield from filter(None, (within(step, own[0].wanted) for step in found))

    with showing_progress(description) as progress:
        if cluster is None:
            with ExitStack() as stack:  # an error in one stream must call off the others' work
                yield [stack.enter_context(closing(steps(own))) for own in needed]
            return
        with search_in_pieces(
            groups, plan, network, cluster.mapper, cluster.piece_s, progress
        ) as found:
            yield found


def _needed(archive: Archive, plan: SearchPlan, lead_s: float) -> Archive:
    """Return an archive with as much of the strain around it as its events depend on."""
    if not archive.context:
        return archive
    return piece_of(archive, plan, archive.wanted.start, archive.wanted.stop, lead_s).archive
