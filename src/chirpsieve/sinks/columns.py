"""The columns of a table of events, of candidates, and of warnings."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from chirpsieve.network.ranking import TERMS
from chirpsieve.records.candidates import CLASSES, PROPERTIES, Candidate
from chirpsieve.records.events import Event
from chirpsieve.records.warnings import Provisional, Retraction
from chirpsieve.stream.gpstime import format_gps
from chirpsieve.vetoes.glitches import GlitchStatistics
from chirpsieve.vetoes.statistics import STATISTICS

Column = tuple[type, Callable[[Any], Any]]

_MISSING = {int: 0, float: math.nan, str: "", bool: False}


def _fields(
    kind: type, *names: str, within: str | None = None, prefix: str = ""
) -> dict[str, Column]:
    def getter(name: str) -> Callable[[Event], Any]:
        return lambda event: (event[within] if within else event)[name]

    return {prefix + name: (kind, getter(name)) for name in names}


def _optional(kind: type, *path: str) -> Column:
    """Return a column that is blank for a record which lacks it, as one of an old journal may."""

    def get(value: Any) -> Any:
        for key in path:
            value = value.get(key) if isinstance(value, Mapping) else getattr(value, key, None)
        return _MISSING[kind] if value is None else value

    return kind, get


_TEMPLATE: dict[str, Column] = {
    **_fields(int, "id", within="template", prefix="template_"),
    **_fields(float, "mass1", "mass2", "spin1z", "spin2z", "f_low", within="template"),
    **_fields(str, "approximant", within="template"),
}
EVENT_COLUMNS: dict[str, Column] = {
    **_fields(int, "seq"),
    **_fields(str, "id", "ifo"),
    "gps": (str, lambda event: format_gps(event.gps_ns)),
    **_fields(int, "gps_ns"),
    **_fields(str, "verdict"),
    **_fields(float, "snr", "phase", "reweighted_snr", "eff_distance_mpc"),
    **_TEMPLATE,
    **_fields(int, "bins", within="stats"),
    **_fields(float, *STATISTICS, within="stats"),
    **_fields(float, "chi2", "chi2_complex", "d", "kuiper", within="p_values", prefix="p_"),
    "exceeded": (str, lambda event: " ".join(event.exceeded)),
    "vetoed_by": (str, lambda event: " ".join(event.vetoed_by)),
    **_fields(str, "thresholds"),
    **_fields(int, "data_end_ns"),
    **_fields(float, "coverage"),
    **_fields(bool, "gated", "hardware_injection"),
    **{name: _optional(float, "stats", name) for name in GlitchStatistics.__annotations__},
    **_fields(int, "folded"),
    "precursors": (str, lambda event: " ".join(event.precursors)),
    **_fields(float, "cleaned"),
}


_TRIGGER: dict[str, Column] = {
    **_fields(int, "gps_ns"),
    **_fields(float, "snr", "phase", "eff_distance_mpc"),
    **_fields(float, "d_hat_r2_hat", "rival_ratio", within="stats"),
    **_fields(str, "verdict"),
}
_SOURCE: dict[str, Column] = {
    **{
        f"{name}_{point}": _optional(float, "source", name, point)
        for name in ("chirp_mass", "source_chirp_mass", "distance_mpc")
        for point in ("median", "low", "high")
    },
    **{name: _optional(float, "source", "classification", name) for name in CLASSES},
    **{name: _optional(float, "source", "properties", name) for name in PROPERTIES},
}
_LATENESS = {"lag_s": _optional(float, "lag_s"), "published_ns": _optional(int, "published_ns")}


def candidate_columns(ifos: Iterable[str]) -> dict[str, Column]:
    """Return the columns, with some for each detector that are blank unless it contributes."""

    def of(ifo: str, kind: type, get: Callable[[Any], Any]) -> Column:
        return kind, lambda c: get(c.triggers[ifo]) if ifo in c.triggers else _MISSING[kind]

    return {
        **_fields(int, "seq"),
        **_fields(str, "id"),
        **{name: EVENT_COLUMNS[name] for name in ("gps", "gps_ns")},
        "ifos": (str, lambda candidate: " ".join(candidate.ifos)),
        "searched": (str, lambda candidate: " ".join(candidate.searched)),
        **_fields(float, "network_snr", "rank", "far_hz"),
        **_fields(bool, "far_is_limit"),
        **_fields(float, "background_s", "p_astro"),
        **_TEMPLATE,
        **_fields(str, "event"),
        **_fields(bool, "hardware_injection"),
        **{f"{ifo}_{name}": of(ifo, *column) for ifo in ifos for name, column in _TRIGGER.items()},
        "supersedes": (str, lambda candidate: candidate.supersedes or ""),
        **{f"rank_{name}": _optional(float, "rank_terms", name) for name in TERMS},
        "cleaned": (str, lambda c: " ".join(ifo for ifo, own in c.triggers.items() if own.cleaned)),
        **_SOURCE,
        **_LATENESS,
    }


def warning_columns(ifos: Iterable[str]) -> dict[str, Column]:
    """Return the columns of warnings and retractions, which share one table."""
    kinds = {"gps_ns": int, "snr": float, "phase": float}
    return {
        **{name: EVENT_COLUMNS[name] for name in ("seq", "id", "gps", "gps_ns")},
        "kind": (str, lambda own: "retraction" if isinstance(own, Retraction) else "warning"),
        "searched": (str, lambda own: " ".join(own.searched)),
        "ifos": (str, lambda own: " ".join(getattr(own, "ifos", ()))),
        **{name: _optional(float, name) for name in ("snr", "lead_s", "far_hz", "p_astro")},
        **{name: _optional(bool, name) for name in ("far_is_limit", "hardware_injection")},
        "background_s": _optional(float, "background_s"),
        "data_end_ns": _optional(int, "data_end_ns"),
        **{
            name: _optional(kind, "template", name.removeprefix("template_"))
            for name, (kind, _) in _TEMPLATE.items()
        },
        **{
            f"{ifo}_{name}": _optional(kind, "triggers", ifo, name)
            for ifo in ifos
            for name, kind in kinds.items()
        },
        **{name: _optional(str, name) for name in ("warning", "reason")},
        **_LATENESS,
    }


def as_arrays(
    records: Sequence[Event | Candidate | Provisional],
    columns: dict[str, Column],
    text_type: DTypeLike = str,
) -> dict[str, NDArray[Any]]:
    return {
        name: np.array([get(record) for record in records], text_type if kind is str else kind)
        for name, (kind, get) in columns.items()
    }
