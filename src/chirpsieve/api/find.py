"""From strain to events, or to candidates, in one call."""

import logging
from collections.abc import Mapping, Sequence
from datetime import datetime
from os import PathLike
from typing import Any, Literal, TypeVar

from chirpsieve.alerts.options import Delivery
from chirpsieve.api.arguments import (
    NetworkOptions,
    ReplayOptions,
    chosen_archives,
    flags_as_arguments,
    load_plan,
    plain,
)
from chirpsieve.api.candidatelist import CandidateList
from chirpsieve.api.eventlist import EventList
from chirpsieve.archive.candidates import CandidateSearch, Request
from chirpsieve.archive.distributed import PIECE_S
from chirpsieve.archive.replay import Replay
from chirpsieve.archive.streams import open_cluster
from chirpsieve.conditioning.psd import NoiseSpectrum
from chirpsieve.config import Config, SearchConfig, load_config, overridden_network
from chirpsieve.errors import InputError, naming
from chirpsieve.plan import SearchPlan
from chirpsieve.sinks.tables import check_output
from chirpsieve.sources.archive import Archive
from chirpsieve.sources.gwosc import Fetched, fetch_event
from chirpsieve.sources.selection import USUAL_MASKS
from chirpsieve.support.atomic import check_writable
from chirpsieve.support.tomlfiles import validated
from chirpsieve.templates.waveforms import Template
from chirpsieve.vetoes.thresholds import Thresholds

_Found = TypeVar("_Found", EventList, CandidateList)

log = logging.getLogger(__name__)


def find_events(
    strain: object = None,
    *,
    template: Sequence[float] | Template | None = None,
    bank: str | PathLike[str] | Sequence[str | PathLike[str]] | Sequence[Template] | None = None,
    approximant: str | None = None,
    f_low: float | None = None,
    snr_threshold: float | None = None,
    stride: float | None = None,
    thresholds: str | PathLike[str] | Thresholds | None = None,
    threads: int | None = None,
    gating: bool | None = None,
    gate_snr: float | None = None,
    reference_psd: str | PathLike[str] | NoiseSpectrum | None = None,
    reference_kind: Literal["asd", "psd"] | None = None,
    veto_segments: str | PathLike[str] | None = None,
    config: str | PathLike[str] | None = None,
    ifo: str | None = None,
    channel: str | Sequence[str] | None = None,
    state_channel: str | Sequence[str] | None = None,
    state_mask: int | Mapping[str, int] = USUAL_MASKS,
    start: float | str | datetime | None = None,
    end: float | str | datetime | None = None,
    event: str | None = None,
    output: str | PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    piece: float = PIECE_S,
) -> EventList:
    """Search strain, and return the accepted and the vetoed events in order of time.

    This is `chirpsieve replay` as a function, and it finds the same events.

    Parameters
    ----------
    strain
        Raw strain, not whitened: a path, a `Chunk`, a GWpy or PyCBC `TimeSeries`, or a list
        of these. A path may also be a directory, a glob or a LAL cache. A dictionary gives
        each series, or list of segments, its detector, as in ``{"H1": hanford, "L1": livingston}``.
    template
        ``(mass1, mass2)`` in detector-frame solar masses, with ``spin1z, spin2z`` or not.
    bank
        ``"bbh"``, ``"bns"``, ``"nsbh"``, ``"all"``, a bank file, a list of these, or a list of
        templates. With neither
        this nor `template`, it is ``"bbh"``.
    approximant, f_low
        For every template. The defaults are the bank's own, or IMRPhenomD and 30 Hz.
    snr_threshold
        The least SNR of an event. The default is 6.
    stride
        The seconds that are searched at a time. The default is 1/8, or 1 for a bank.
    thresholds
        The vetoes' thresholds. The default is the packaged set.
    threads
        To search a bank with. The events do not depend on it.
    gating, gate_snr
        Whether to remove loud glitches, and from which excess-power SNR: yes, from 25.
    reference_psd, reference_kind
        A noise curve to start from, for strain that is shorter than 16 s. A file holds an
        ``"asd"`` or a ``"psd"``, which the size of its values usually tells.
    veto_segments
        A file of times to leave out: LIGO_LW, or text with a start and an end on each line.
    config
        A daemon's configuration file. It gives `ifo` and the options above, unless they are set.
    ifo
        Search this detector alone. It also names a series that has no name, as PyCBC's have not.
    channel, state_channel, state_mask
        For files: the strain channel, the state vector, and the bits that must be set in it.
        Each detector may have its own, in a list of channels or as ``{"K1": 10}``. By default,
        each has its usual mask.
    start, end
        Return only the events between these times: GPS seconds, UTC in ISO 8601, or a `datetime`.
    event
        Download a public event's strain, such as ``"GW150914"``, from GWOSC. It needs `ifo`.
    output
        Also write the events to this file, as `EventList.write` does.
    workers, scheduler, piece
        For files: search on a new Dask cluster of so many workers, or on the one at this
        address, in pieces of so many seconds. A script that starts workers needs Python's
        ``if __name__ == "__main__":`` guard.

    Raises
    ------
    InputError
        If an argument or a file is unusable. The message names it.

    Examples
    --------
    >>> from chirpsieve import find_events
    >>> events = find_events("strain.hdf5", template=(30, 30))
    >>> events
    UTC                                 GPS  ifo  masses          SNR  product  verdict
    2024-05-17 16:53:25.682  1400000023.682  H1   30+30          11.9     0.07  accepted
    2024-05-17 16:53:58.363  1400000056.363  H1   30+30          39.5    39.76  vetoed by ...
    Searched 59.5 s of the 64.0 s of H1 data, subtracted 1 glitch and found 2 events ...

    The same strain, from GWpy:

    >>> from gwpy.timeseries import TimeSeries
    >>> series = TimeSeries.read("strain.hdf5", format="hdf5.gwosc")
    >>> find_events(series, template=(30, 30), ifo="H1") == events
    True
    """
    given = {name: value for name, value in locals().items() if name != "strain"}
    with flags_as_arguments():
        options, daemon, plan = _checked(given)
        archives = _archives(
            strain, options, daemon, daemon.ifos if daemon else None, plan, together=False
        )
        replay = Replay(archives, plan, "chirpsieve.find_events")
        with open_cluster(options.workers, options.scheduler, options.piece) as cluster:
            replay.run(None, cluster)
    return _finished(EventList(replay.events, replay), plan, options)


def find_candidates(
    strain: object = None,
    *,
    ifos: Sequence[str] | None = None,
    far_threshold: float | None = None,
    as_live: bool = False,
    background: str | PathLike[str] | None = None,
    frozen_background: bool = False,
    injections: str | PathLike[str] | None = None,
    found: str | PathLike[str] | None = None,
    prior: str | PathLike[str] | None = None,
    report: str | PathLike[str] | None = None,
    alerts: str | PathLike[str] | None = None,
    sky_maps: str | PathLike[str] | None = None,
    bayestar: bool = False,
    kafka: str | Sequence[str] | None = None,
    kafka_avro: str | Sequence[str] | None = None,
    gracedb: str | None = None,
    gracedb_pipeline: str = "chirpsieve",
    **options: Any,
) -> CandidateList:
    """Search the strain of up to four detectors together, and return the candidates.

    This is `chirpsieve search` as a function, and it finds the same candidates.

    Parameters
    ----------
    strain
        As for `find_events`.
    ifos
        Search only these detectors.
    far_threshold
        The highest false-alarm rate to return, in Hz. The default is one an hour. A candidate
        that is above all of its background, or has an accepted event of SNR 10, is returned
        whatever its rate.
    as_live
        Return what a daemon would have published, in place of final rates.
    background, frozen_background
        A file to start from, if it exists, and to add this search's background to, unless frozen.
    injections, found
        A file of signals to add to the strain, and a table to write their fates to.
    prior
        A file of the sources to expect, in a bank's format, in place of the usual population.
    report, alerts, sky_maps
        Where to write an HTML page, and the candidates' alerts without or with their sky maps.
    bayestar, kafka, kafka_avro, gracedb, gracedb_pipeline
        Whether BAYESTAR's maps follow those alerts, and the URLs to deliver them to.
    **options
        Any other argument of `find_events`. Here `event` needs no `ifo`.

    Examples
    --------
    >>> from chirpsieve import find_candidates
    >>> find_candidates(["network-H1.hdf5", "network-L1.hdf5"], template=(30, 30))
    UTC           GPS  masses  SNR  rank  false alarms  p_astro  detectors
    2024-05-17 ...     30+30   ...        < 1 in ...    1.000    H1 ..., L1 ...
    Searched 59.5 s of the 64.0 s of H1 data...
    Searched 59.5 s of the 64.0 s of L1 data...
    Found 1 candidate, in 59.5 s of H1L1 against 3.9 h of background. It leaves out ...
    """
    given = {name: value for name, value in locals().items() if name in NetworkOptions.model_fields}
    defaults = find_events.__kwdefaults__ or {}
    if unknown := sorted(options.keys() - defaults.keys()):
        raise TypeError(f"find_candidates() got an unexpected keyword argument {unknown[0]!r}")
    with flags_as_arguments():
        checked, config, plan = _checked(defaults | options | {"prior": prior})
        own = validated(NetworkOptions, plain(given), "the options")
        if own.ifos and checked.ifo:
            raise InputError("give either ifo or ifos, not both")
        changes = {"far_threshold_hz": own.far_threshold, "background": own.background}
        network = overridden_network(config, changes)
        request = Request(own.as_live, own.frozen_background, own.injections, own.found)
        search = CandidateSearch(plan, network, request, "chirpsieve.find_candidates")
        if own.report:
            check_writable(own.report)
        wanted = Delivery.of(own).of_search(own.alerts, own.sky_maps)
        chosen = own.ifos or (config.ifos if config else None)
        archives = _archives(
            strain, checked, None if own.ifos else config, chosen, plan, together=True
        )
        with open_cluster(checked.workers, checked.scheduler, checked.piece) as cluster:
            candidates = _finished(CandidateList(search.run(archives, cluster)), plan, checked)
    if wanted:
        candidates._write_alerts(wanted)
    if own.report:
        candidates.write_report(own.report)
    return candidates


def _checked(given: dict[str, Any]) -> tuple[ReplayOptions, Config | None, SearchPlan]:
    given = plain(given)
    search = {name: given.pop(name) for name in SearchConfig.model_fields if name in given}
    options = validated(ReplayOptions, given, "the options")
    with naming("config"):
        config = load_config(options.config) if options.config else None
    if options.output:
        with naming("output"):
            check_output(options.output)
    return options, config, load_plan(search, config, bool(options.workers or options.scheduler))


def _finished(found: _Found, plan: SearchPlan, options: ReplayOptions) -> _Found:
    for warning in plan.warnings():
        log.warning("%s", warning)
    if options.output:
        found.write(options.output)
    return found


def _archives(
    strain: object,
    options: ReplayOptions,
    config: Config | None,
    ifos: Sequence[str] | None,
    plan: SearchPlan,
    together: bool,
) -> list[Archive]:
    ifo = options.ifo or (config.ifo if config else None)
    fetched = Fetched([], [])
    if options.event is not None:
        if not (together or ifo):
            raise InputError("--event needs --ifo, such as H1")
        fetched = fetch_event(options.event, [ifo] if ifo else ifos, plan.longest_s)
    return chosen_archives(strain, options, ifo, ifos, *fetched)
