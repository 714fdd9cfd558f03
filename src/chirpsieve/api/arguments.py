"""Check the arguments of a Python call, and turn them into what the commands work with."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from datetime import datetime
from decimal import Decimal
from numbers import Real
from pathlib import Path
from typing import Annotated, Any, Self, cast

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator, field_validator, model_validator

from chirpsieve.archive.distributed import MIN_PIECE_S
from chirpsieve.conditioning.psd import NoiseSpectrum
from chirpsieve.config import Config, FilePath, Ifo, Ifos, Positive, SearchConfig, overridden
from chirpsieve.errors import InputError, naming
from chirpsieve.plan import SearchPlan
from chirpsieve.sources.archive import Archive, only, open_archives
from chirpsieve.sources.selection import LIGO_STATE_MASK, USUAL_MASKS, Masks, Selection, parse_masks
from chirpsieve.sources.series import Series, check_overlaps, is_series, open_series
from chirpsieve.sources.spectrum import checked_spectrum
from chirpsieve.stream.gpstime import parse_time
from chirpsieve.support.tomlfiles import Table
from chirpsieve.templates.waveforms import Template
from chirpsieve.vetoes.thresholds import Thresholds


def _gps_ns(time: object) -> int:
    if not (isinstance(time, str | Real | Decimal | datetime) or hasattr(time, "gpsSeconds")):
        raise ValueError(f"give GPS seconds, a UTC text or a datetime, not a {type(time).__name__}")
    return parse_time(str(time))


def _masks(given: object) -> Masks:
    if given is USUAL_MASKS:
        return ()
    return parse_masks(given if isinstance(given, Mapping) else str(given))


def _joined(names: object) -> object:
    are_several = isinstance(names, list) and names and all(isinstance(n, str) for n in names)
    return ",".join(cast(list[str], names)) if are_several else names


_Channels = Annotated[str, BeforeValidator(_joined)]


class ReplayOptions(Table):
    """The options that `SearchConfig` does not hold. `start` and `end` become nanoseconds."""

    config: FilePath | None
    ifo: Ifo | None
    channel: _Channels | None
    state_channel: _Channels | None
    state_mask: Annotated[Masks, PlainValidator(_masks)]
    start: Annotated[int, BeforeValidator(_gps_ns)] | None
    end: Annotated[int, BeforeValidator(_gps_ns)] | None
    event: str | None
    output: FilePath | None
    workers: int | None = Field(ge=1, strict=True)
    scheduler: str | None
    piece: float = Field(ge=MIN_PIECE_S, strict=True)

    @model_validator(mode="after")
    def _check_cluster(self) -> Self:
        if self.workers and self.scheduler:
            raise ValueError("give either workers or scheduler, not both")
        return self


class NetworkOptions(Table):
    ifos: Ifos | None
    far_threshold: Positive | None
    as_live: bool = Field(strict=True)
    background: FilePath | None
    frozen_background: bool = Field(strict=True)
    injections: FilePath | None
    found: FilePath | None
    report: FilePath | None
    alerts: FilePath | None
    sky_maps: FilePath | None
    bayestar: bool = Field(strict=True)
    kafka: list[str] | None
    kafka_avro: list[str] | None
    gracedb: str | None
    gracedb_pipeline: str

    @field_validator("kafka", "kafka_avro", mode="before")
    @classmethod
    def _as_list(cls, urls: object) -> object:
        return [urls] if isinstance(urls, str) else urls

    @model_validator(mode="after")
    def _check_folders(self) -> Self:
        if self.alerts and self.sky_maps:
            raise ValueError("give either alerts or sky_maps, not both")
        return self


def plain(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return options with Python's own numbers and lists in place of NumPy's."""
    return {name: _plain(value) for name, value in options.items()}


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic) or type(value) is np.ndarray:
        return value.tolist()
    return [_plain(item) for item in value] if type(value) in (list, tuple) else value


@contextmanager
def flags_as_arguments() -> Iterator[None]:
    """Reword errors that speak of a command's flags, such as `--ifo`, for a caller in Python."""
    tables = ReplayOptions, NetworkOptions, SearchConfig
    names = {name.replace("_", "-"): name for table in tables for name in table.model_fields}
    try:
        yield
    except InputError as error:
        flag = rf"(?<!\S)--({'|'.join(names)})(?![\w-])"
        raise InputError(re.sub(flag, lambda found: f"`{names[found[1]]}`", str(error))) from None


def load_plan(options: Mapping[str, Any], config: Config | None, on_dask: bool) -> SearchPlan:
    """Return the search that the options describe, with objects in place of files or not."""
    options, objects = dict(options), {}
    if options["template"] is not None and options["bank"] is not None:
        raise InputError("give either template or bank, not both")
    if isinstance(template := options["template"], Template):
        options["template"] = template.mass1, template.mass2, template.spin1z, template.spin2z
        for name in ("approximant", "f_low"):
            options[name] = getattr(template, name) if options[name] is None else options[name]
    for name, kind in (
        ("bank", list),
        ("thresholds", Thresholds),
        ("reference_psd", NoiseSpectrum),
    ):
        if name == "bank" and _are_paths(options[name]):
            continue
        if isinstance(options[name], kind):
            objects[name] = options.pop(name)
        elif not isinstance(options[name], str | os.PathLike | None):
            wanted = "a list of Template" if kind is list else f"a {kind.__name__}"
            raise InputError(f"{name} must be a path or {wanted}, not {_kind_of(options[name])}")
    if objects and on_dask:
        raise InputError(f"with workers or scheduler, {' and '.join(objects)} must be in a file")
    search = overridden(config, options).model_copy(update=dict.fromkeys(objects))
    templates = reference = None
    if "bank" in objects:
        search = search.model_copy(update={"template": None})
        with naming("bank"):
            templates = _templates(objects["bank"], search)
    if "reference_psd" in objects:
        with naming("reference_psd"):
            given = objects["reference_psd"]
            reference = checked_spectrum(given.frequencies, given.psd, "psd")
    return SearchPlan.load(search, templates, objects.get("thresholds"), reference)


def _are_paths(value: object) -> bool:
    items = value if isinstance(value, list) else []
    return bool(items) and all(isinstance(item, str | os.PathLike) for item in items)


def _templates(bank: list[Any], search: SearchConfig) -> list[Template]:
    if not bank:
        raise InputError("it has no templates")
    for item in bank:
        if not isinstance(item, Template):
            raise InputError(f"give all paths or all Templates, not an item {_kind_of(item)}")
    changes = search.model_dump(include={"approximant", "f_low"}, exclude_none=True)
    return [replace(template, **changes) for template in bank] if changes else bank


def chosen_archives(
    strain: object,
    options: ReplayOptions,
    ifo: str | None,
    ifos: Sequence[str] | None,
    fetched: Sequence[Path] = (),
    context: Sequence[Path] = (),
) -> list[Archive]:
    """Return the archives in the `strain` argument, and in some files that were `fetched`."""
    if not (sources := [*open_strain(strain, ifo), *fetched]):
        raise InputError("there is no strain: give paths or series, or the name of an event")
    selection = Selection(
        ifo, options.channel, options.state_channel, options.state_mask, tuple(ifos or ())
    )
    in_memory = [isinstance(source, Series) for source in sources]
    if any(in_memory) and (options.workers or options.scheduler):
        raise InputError("with workers or scheduler, strain must be in files")
    masks = {mask for _, mask in options.state_mask} - {LIGO_STATE_MASK}
    if all(in_memory) and (options.channel or options.state_channel or masks):
        raise InputError("channel, state_channel and state_mask apply to files, not to a series")
    with nullcontext() if any(in_memory) else naming("strain"):  # a series names itself
        archives = open_archives(sources, selection, options.start, options.end, context)
    return only(archives, None if ifo else ifos)


def open_strain(strain: object, ifo: str | None) -> list[Path | Series]:
    """Return the paths and the series in the `strain` argument."""
    sources: list[Path | Series] = []
    for name, key, item in _items(strain):
        if is_series(item):
            sources.append(open_series(item, name, ifo, key))
        elif isinstance(item, str | os.PathLike) and not key:
            if not os.fspath(item):
                raise InputError(f"{name} is an empty path")
            sources.append(Path(item))
        else:
            path = "" if key else "a path, "
            bare = isinstance(item, Real) or type(item) is np.ndarray
            hint = "; put bare samples in Chunk(ifo, gps_ns, sample_rate, data)" if bare else ""
            raise InputError(
                f"{name} must be {path}a Chunk, or a GWpy or PyCBC TimeSeries, "
                f"not {_kind_of(item)}{hint}"
            )
    check_overlaps(source for source in sources if isinstance(source, Series))
    return sources


def _items(strain: object) -> Iterator[tuple[str, str, object]]:
    """Yield each item with its name for messages, and its key if it is in a mapping."""
    if isinstance(strain, Mapping):
        for key, own in strain.items():
            if isinstance(own, list | tuple):  # its segments
                yield from ((f"strain[{key!r}][{n}]", str(key), each) for n, each in enumerate(own))
            else:
                yield f"strain[{key!r}]", str(key), own
    elif isinstance(strain, Iterable) and not (
        isinstance(strain, str | bytes) or hasattr(strain, "dtype")
    ):
        yield from ((f"strain[{place}]", "", item) for place, item in enumerate(strain))
    elif strain is not None:
        yield "strain", "", strain


def _kind_of(value: object) -> str:
    return f"of type {type(value).__name__}"
