"""Prepare a bank on all cores, and keep the result on disk."""

import hashlib
import logging
import zipfile
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields
from functools import partial
from importlib import metadata
from pathlib import Path

import numpy as np

from chirpsieve.support.atomic import replacing
from chirpsieve.support.cache import cache_directory
from chirpsieve.support.parallel import Progress, no_progress, process_map
from chirpsieve.templates import tiles, waveforms
from chirpsieve.templates.prepared import PreparedBank, default_stride_s, join, prepare
from chirpsieve.templates.tiles import Tiles
from chirpsieve.templates.waveforms import Template

FORMAT_VERSION = 1

_BATCH = 250  # templates in one task; a bank of one batch is quicker to prepare than to look up

log = logging.getLogger(__name__)


def bank_key(templates: Sequence[Template], stride_s: float) -> str:
    """Return a digest of everything that affects a prepared bank, the code included."""
    digest = hashlib.sha256(
        f"{FORMAT_VERSION} {metadata.version('lalsuite')} {stride_s!r}".encode()
    )
    digest.update(repr(tiles.F_TOP).encode())
    for module in (tiles, waveforms):
        digest.update(Path(module.__file__ or "").read_bytes())
    numbers = [(t.mass1, t.mass2, t.spin1z, t.spin2z, t.f_low) for t in templates]
    digest.update(np.array(numbers, float).tobytes())
    digest.update(" ".join(t.approximant for t in templates).encode())
    return digest.hexdigest()[:32]


def cache_path(templates: Sequence[Template], stride_s: float) -> Path:
    return cache_directory() / "banks" / f"{bank_key(templates, float(stride_s))}.npz"


def load_or_prepare(
    templates: Sequence[Template],
    stride_s: float | None = None,
    progress: Progress = no_progress,
    meanwhile: Callable[[], None] = lambda: None,
) -> PreparedBank:
    """Return the prepared bank, from the cache if a sound copy is there.

    If other processes have to prepare it, this one calls `meanwhile`.
    """
    stride_s = default_stride_s(templates) if stride_s is None else stride_s
    if len(templates) <= _BATCH:
        return prepare(templates, stride_s)
    path = cache_path(templates, stride_s)
    try:
        return _load(path, templates, stride_s)
    except FileNotFoundError:
        log.info("preparing %d templates, which is done only once", len(templates))
    except (
        OSError,
        EOFError,
        KeyError,
        ValueError,
        NotImplementedError,
        zipfile.BadZipFile,
    ) as error:
        log.warning("rebuilding the damaged cache %s (%s)", path, error)

    batches = [templates[i : i + _BATCH] for i in range(0, len(templates), _BATCH)]
    parts = []
    with ThreadPoolExecutor(1) as thread:
        side_job = thread.submit(meanwhile)
        for part in process_map(partial(prepare, stride_s=stride_s), batches):
            parts.append(part)
            progress(min(len(parts) * _BATCH, len(templates)), len(templates))
        side_job.result()
    bank = join(parts)
    try:
        _save(path, bank)
    except OSError as error:
        log.warning("the prepared bank could not be cached in %s: %s", path.parent, error)
    return bank


def _save(path: Path, bank: PreparedBank) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    arrays = {field.name: getattr(bank.tiles, field.name) for field in fields(Tiles)}
    with replacing(path) as temporary, temporary.open("wb") as file:
        np.savez(file, key=path.stem, durations_s=bank.durations_s, offsets=bank.offsets, **arrays)


def _load(path: Path, templates: Sequence[Template], stride_s: float) -> PreparedBank:
    """Read a cached bank. The archive's checksums catch damage, which the scan would not."""
    with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
        if str(arrays["key"]) != path.stem:
            raise ValueError("it holds another bank")
        stored = Tiles(*(arrays[field.name] for field in fields(Tiles)))
        return PreparedBank(templates, stride_s, arrays["durations_s"], arrays["offsets"], stored)
