"""From strain and another search's triggers to their verdicts, in one call."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from os import PathLike
from pathlib import Path
from typing import Any, Literal, cast

from astropy.table import Table
from matplotlib.figure import Figure

from chirpsieve.api.arguments import ReplayOptions, chosen_archives, flags_as_arguments, plain
from chirpsieve.api.eventlist import EventList
from chirpsieve.archive.distributed import PIECE_S
from chirpsieve.archive.streams import open_cluster
from chirpsieve.config import SearchConfig, overridden
from chirpsieve.errors import InputError, naming
from chirpsieve.plots.explain import explanation
from chirpsieve.records.events import Event
from chirpsieve.records.vetted import VettedTrigger
from chirpsieve.sinks.console import VETTED_LAYOUT
from chirpsieve.sinks.tables import check_output
from chirpsieve.sources.selection import USUAL_MASKS
from chirpsieve.support.atomic import check_writable
from chirpsieve.support.tomlfiles import validated
from chirpsieve.vetoes.thresholds import Thresholds
from chirpsieve.vetting.job import MAX_WITHIN_S, WITHIN_S, Vetting
from chirpsieve.vetting.output import joined, with_numbers, write_vetted
from chirpsieve.vetting.report import dossiers_of, write_report
from chirpsieve.vetting.tables import read_table, table_of


def vet(
    strain: object,
    triggers: object,
    *,
    bank: str | PathLike[str] | None = None,
    approximant: str | None = None,
    f_low: float | None = None,
    within: float = WITHIN_S,
    thresholds: str | PathLike[str] | Thresholds | None = None,
    gating: bool | None = None,
    reference_psd: str | PathLike[str] | None = None,
    reference_kind: Literal["asd", "psd"] | None = None,
    veto_segments: str | PathLike[str] | None = None,
    ifo: str | None = None,
    channel: str | Sequence[str] | None = None,
    state_channel: str | Sequence[str] | None = None,
    state_mask: int | Mapping[str, int] = USUAL_MASKS,
    output: str | PathLike[str] | None = None,
    report: str | PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    piece: float = PIECE_S,
) -> EventList:
    """Judge another search's triggers, and return a `VettedTrigger` for each, in their order.

    This is `chirpsieve vet` as a function. The other arguments are those of `find_events`.

    Parameters
    ----------
    triggers
        A PyCBC, LIGO_LW or CSV file, an Astropy table, a pandas frame or a dictionary of columns.
        It has ``ifo``, ``gps``, ``mass1`` and ``mass2``, and may have spins and ``snr``.
    bank
        For triggers that have only their templates' ids or hashes.
    within
        How far from its given time a trigger's peak may be, in seconds.
    report
        Where to write an HTML page.

    Examples
    --------
    >>> from chirpsieve import vet
    >>> times = [1400000023.7, 1400000056.35, 1400000100]
    >>> triggers = {"ifo": ["H1"] * 3, "gps": times, "mass1": [30] * 3, "mass2": [30] * 3}
    >>> [(each.row, each.verdict) for each in vet("strain.hdf5", triggers)]
    [(0, 'accepted'), (1, 'vetoed'), (2, 'unjudged')]
    """
    given = plain({name: value for name, value in locals().items() if name in _OPTIONS})
    own = given.pop("thresholds") if isinstance(thresholds, Thresholds) else None
    with flags_as_arguments():
        search = {name: given.pop(name) for name in SearchConfig.model_fields if name in given}
        options = validated(ReplayOptions, dict.fromkeys(_UNUSED) | given, "the options")
        if isinstance(bank, list | tuple):
            raise InputError("bank must be one name or path, since the ids count in one bank")
        if not (isinstance(within, int | float) and 0 <= within <= MAX_WITHIN_S):
            raise InputError(f"within must be from 0 to {MAX_WITHIN_S} s, not {within!r:.40}")
        if options.output:
            with naming("output"):
                check_output(options.output)
        if report:
            check_writable(Path(report))
        is_file = isinstance(triggers, str | PathLike)
        table = read_table(Path(cast(str, triggers))) if is_file else table_of(triggers)
        archives = chosen_archives(strain, options, options.ifo, None)
        vetting = Vetting(table, archives, overridden(None, search), within, "chirpsieve.vet", own)
        with open_cluster(options.workers, options.scheduler, options.piece) as cluster:
            vetting.run(cluster)
    found = _VettedList(vetting)
    if options.output:
        found.write(options.output)
    if report:
        write_report(Path(report), vetting)
    return found


_OPTIONS = {*ReplayOptions.model_fields, *SearchConfig.model_fields}
_UNUSED = "config", "start", "end", "event"


class _VettedList(EventList):
    """Its table and its files have the input's columns, with ours added."""

    _NOUN, _LAYOUT = "trigger", VETTED_LAYOUT

    def __init__(self, vetting: Vetting) -> None:
        super().__init__(list(vetting.records), cast(Any, vetting))
        self._vetting, self._all = vetting, tuple(self)

    def to_table(self) -> Table:
        columns = joined(with_numbers(self._vetting.rows.table), self._records())
        return Table(columns, meta=deepcopy(self._vetting.results.provenance()))

    def write(self, path: str | PathLike[str]) -> None:
        write_vetted(Path(path), self._vetting.rows.table, self._records(), self._vetting.results)

    def explain(self, event: Event | int) -> Figure:
        record = cast(VettedTrigger, self._own(event, self._all))
        if record.verdict == "unjudged":
            raise InputError(f"row {record.row} is unjudged: {record.reason}")
        [dossier] = dossiers_of([record], self._vetting)
        if not dossier.excerpts:
            raise InputError(f"row {record.row} is no longer there: its strain has changed")
        return explanation(record, dossier)

    def _records(self) -> list[VettedTrigger]:
        return cast(list[VettedTrigger], list(self))
