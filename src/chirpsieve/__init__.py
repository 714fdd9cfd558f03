"""A streaming, low-latency gravitational-wave trigger filter.

The names below are the whole public API. They load on first use, so that a subscriber does
not pay for LAL or Numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from chirpsieve.version import __version__

if TYPE_CHECKING:
    from chirpsieve.client import subscribe, subscribe_async
    from chirpsieve.errors import InputError
    from chirpsieve.events import Event
    from chirpsieve.pipeline import Pipeline
    from chirpsieve.search.searcher import SearchSettings
    from chirpsieve.stream.chunk import Chunk
    from chirpsieve.templates.bankfile import read_bank
    from chirpsieve.templates.waveforms import Template
    from chirpsieve.vetoes.laws import d_survival, p_values
    from chirpsieve.vetoes.statistics import reweighted_snr, veto_statistics
    from chirpsieve.vetoes.thresholds import Thresholds

_HOMES = {
    "Chunk": "stream.chunk",
    "Event": "events",
    "InputError": "errors",
    "Pipeline": "pipeline",
    "SearchSettings": "search.searcher",
    "Template": "templates.waveforms",
    "Thresholds": "vetoes.thresholds",
    "d_survival": "vetoes.laws",
    "p_values": "vetoes.laws",
    "read_bank": "templates.bankfile",
    "reweighted_snr": "vetoes.statistics",
    "subscribe": "client",
    "subscribe_async": "client",
    "veto_statistics": "vetoes.statistics",
}

__all__ = [
    "Chunk",
    "Event",
    "InputError",
    "Pipeline",
    "SearchSettings",
    "Template",
    "Thresholds",
    "__version__",
    "d_survival",
    "p_values",
    "read_bank",
    "reweighted_snr",
    "subscribe",
    "subscribe_async",
    "veto_statistics",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
