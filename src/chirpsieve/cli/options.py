"""Options that several commands share."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from chirpsieve.cli import values
from chirpsieve.cli.actions import Several
from chirpsieve.config import Config, SearchConfig, load_config, overridden
from chirpsieve.errors import InputError
from chirpsieve.sources.selection import LIGO_STATE_MASK, Selection, parse_masks

if TYPE_CHECKING:
    from chirpsieve.sources.archive import Archive

_TABLES = ".jsonl, .csv, .hdf5, .xml or .xml.gz table"


def add_search_options(parser: ArgumentParser, config: bool = True) -> None:
    group = parser.add_argument_group("search options, which override the configuration")
    add = group.add_argument
    if config:
        add("--config", type=Path, metavar="FILE", help="a daemon's configuration")
    which = group.add_mutually_exclusive_group().add_argument
    which(
        "--template",
        type=values.masses,
        metavar="M1,M2[,S1Z,S2Z]",
        help="detector-frame solar masses",
    )
    which(
        "--bank",
        action="append",
        metavar="NAME-or-FILE",
        help="bbh, which is the default, bns, nsbh, all, or a file; repeat it to search several",
    )
    add("--approximant", metavar="NAME", help="default: the bank's own, or IMRPhenomD")
    add("--f-low", type=values.number(0), metavar="HZ", help="default: the bank's own, or 30")
    add("--snr-threshold", type=values.number(0), metavar="SNR", help="default: 6")
    add("--stride", type=values.number(0), metavar="SECONDS", help="default: 1/8, or 1 for a bank")
    add("--threads", type=values.integer(1), metavar="N", help="to search with; default: 1")
    add_judging_options(add)


def add_judging_options(add: Callable[..., object]) -> None:
    add("--thresholds", type=Path, metavar="FILE", help="default: the packaged ones")
    add(
        "--no-gating",
        dest="gating",
        action="store_false",
        default=None,
        help="leave loud glitches in",
    )
    add(
        "--reference-psd",
        type=Path,
        metavar="FILE",
        help="an ASD or PSD table, instead of a warm-up",
    )
    add("--reference-kind", choices=("asd", "psd"), help="which of the two the table holds")


def add_data_options(parser: ArgumentParser, times: bool = True) -> None:
    add = parser.add_argument_group("data options").add_argument
    add("--ifo", type=values.detector, help="use this detector alone")
    names: dict[str, Any] = {"action": Several, "metavar": "NAME"}
    add("--channel", **names, help="the strain channel, where a detector has several")
    add("--state-channel", **names, help="default: the frames' state vector or quality mask")
    add(
        "--state-mask",
        action=Several,
        default=LIGO_STATE_MASK,
        metavar="[IFO:]BITS",
        help="the bits that must be set in it; default: each detector's own; 0 ignores it",
    )
    if times:
        add_times(add)


def add_times(add: Callable[..., object]) -> None:
    add("--start", type=values.gps_time, metavar="TIME", help="GPS seconds, or UTC in ISO 8601")
    add("--end", type=values.gps_time, metavar="TIME", help="likewise")


def add_noise_options(parser: ArgumentParser, default: str) -> None:
    add = parser.add_argument_group("the noise that matches are weighted by").add_argument
    names = "design, ligo, virgo or geo"
    add("--psd", metavar="NAME-or-FILE", help=f"an ASD or PSD file, or {names}; default: {default}")
    add("--psd-kind", choices=("asd", "psd"), help="which of the two the file holds")
    add("--ifo", type=values.detector, help="which of the file's curves, if it has several")


def add_cluster_options(parser: ArgumentParser) -> None:
    add = parser.add_mutually_exclusive_group().add_argument
    add("--workers", type=values.integer(1), metavar="N", help="start a local Dask cluster")
    add("--scheduler", metavar="ADDRESS", help="use an existing Dask cluster")


def add_replay_options(parser: ArgumentParser, tables: str = _TABLES) -> None:
    """Add what `replay`, `search` and `sensitivity` have in common."""
    add = parser.add_argument
    add("files", nargs="*", metavar="FILE", help="strain files, LAL caches, directories or globs")
    add_archive_options(parser, tables)
    add_search_options(parser)
    add_data_options(parser)


def add_archive_options(parser: ArgumentParser, tables: str = _TABLES) -> None:
    from chirpsieve.archive.distributed import MIN_PIECE_S, PIECE_S

    add = parser.add_argument
    add("--json", action="store_true", help="one JSON object a line")
    add("--output", type=Path, metavar="FILE", help=f"a {tables}")
    add("--veto-segments", type=Path, metavar="FILE", help="times to leave out")
    add_cluster_options(parser)
    add(
        "--piece",
        type=values.number(MIN_PIECE_S),
        default=PIECE_S,
        metavar="SECONDS",
        help="the data in one Dask task; default: 3600",
    )


def add_client_options(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("source", metavar="CONFIG-or-ENDPOINT", help="the daemon's configuration, or its endpoint")
    add("--key", type=Path, metavar="FILE", help="your .key_secret file")
    add("--server-key", type=Path, metavar="FILE", help="the daemon's .key file")


def configuration(arguments: Namespace) -> Config | None:
    return None if arguments.config is None else load_config(arguments.config)


def search_config(arguments: Namespace, config: Config | None) -> SearchConfig:
    """Return the configuration's search, with the options laid over it."""
    flags = {k: v for k, v in vars(arguments).items() if k in SearchConfig.model_fields}
    return overridden(config, flags)


def selection(arguments: Namespace, config: Config | None = None) -> Selection:
    configured = config.ifo if config and not getattr(arguments, "ifos", None) else None
    ifo = arguments.ifo or configured
    channel, state = (own and ",".join(own) for own in (arguments.channel, arguments.state_channel))
    masks = parse_masks(arguments.state_mask) if "state_mask" in arguments.given else ()
    return Selection(ifo, channel, state, masks, tuple(detectors(arguments, config) or ()))


def archives(
    arguments: Namespace,
    sources: Sequence[str | Path],
    config: Config | None,
    context: Sequence[Path] = (),
) -> "list[Archive]":
    from chirpsieve.sources.archive import only, open_archives

    times = getattr(arguments, "start", None), getattr(arguments, "end", None)
    found = open_archives(sources, selection(arguments, config), *times, context)
    return only(found, None if arguments.ifo else detectors(arguments, config))


def detectors(arguments: Namespace, config: Config | None) -> Sequence[str] | None:
    """Return the detectors that are asked for, if any are."""
    if getattr(arguments, "ifos", None):
        if arguments.ifo:
            raise InputError("give either --ifo or --ifos, not both")
        return tuple(arguments.ifos)
    return (arguments.ifo,) if arguments.ifo else config.detectors if config else None
