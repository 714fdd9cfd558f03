"""Prepare a bank on all cores, and keep the result on disk."""

import hashlib
import logging
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from importlib import metadata
from pathlib import Path

import numpy as np

from chirpsieve import constants
from chirpsieve.support.atomic import replacing
from chirpsieve.support.cache import cache_directory, making, note_use
from chirpsieve.support.parallel import Progress, core_count, no_progress, process_map
from chirpsieve.templates import (
    coarse,
    families,
    population,
    prior,
    sketches,
    tiles,
    vicinity,
    waveforms,
)
from chirpsieve.templates.prepared import (
    PreparedBank,
    coarse_bank_of,
    cut_bank,
    default_stride_s,
    join_tiles,
    prepare,
    tile_arrays,
    with_coarse_bank,
)
from chirpsieve.templates.prior import Prior
from chirpsieve.templates.sketches import Sketches, as_binaries, grid_for
from chirpsieve.templates.tiles import Tiles, slice_length_s
from chirpsieve.templates.waveforms import Template

FORMAT_VERSION = 2

_ARRAYS = 20
_BATCH = 250  # templates in one task; a bank of one batch is quicker to prepare than to look up
_UNREADABLE = Exception  # zip, zlib and NumPy's header parser each have their own

log = logging.getLogger(__name__)


def bank_key(templates: Sequence[Template], stride_s: float) -> str:
    """Return a digest of everything that affects a prepared bank, the code included."""
    digest = hashlib.sha256(
        f"{FORMAT_VERSION} {metadata.version('lalsuite')} {stride_s!r}".encode()
    )
    digest.update(f"{tiles.F_TOP!r} {constants.digest(constants.Compression)}".encode())
    for module in (coarse, families, sketches, tiles, vicinity, waveforms):
        digest.update(Path(module.__file__ or "").read_bytes())
    numbers = [(t.mass1, t.mass2, t.spin1z, t.spin2z, t.f_low) for t in templates]
    digest.update(np.array(numbers, float).tobytes())
    digest.update(" ".join(t.approximant for t in templates).encode())
    return digest.hexdigest()[:32]


def cache_path(templates: Sequence[Template], stride_s: float) -> Path:
    """Return where a bank is kept. All strides up to a second share one file."""
    key = bank_key(templates, float(slice_length_s(stride_s)))
    return cache_directory() / "banks" / f"{key}.npz"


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
    path, is_told = cache_path(templates, stride_s), False

    def waiting() -> None:
        nonlocal is_told
        if not is_told:
            log.info("waiting for another job, which is preparing the same bank")
        is_told = True
        progress(0, len(templates))

    with suppress(_UNREADABLE):
        return _load(path, templates, stride_s)
    with making(path, waiting):
        try:
            return _load(path, templates, stride_s)
        except (FileNotFoundError, NotADirectoryError):
            log.info("preparing %d templates, which is done only once", len(templates))
        except _UNREADABLE as error:
            log.warning("rebuilding the damaged cache %s (%s)", path, error)
        with ThreadPoolExecutor(core_count()) as threads:
            side_job = threads.submit(meanwhile)
            bank = join_tiles(_cut_batches(templates, stride_s, progress), templates, stride_s)
            bank = with_coarse_bank(bank, threads.map)
            side_job.result()
        try:
            _save(path, bank)
        except OSError as error:
            log.warning("the prepared bank could not be cached in %s: %s", path.parent, error)
    return bank


def load_or_weigh(
    templates: Sequence[Template], sources: Sequence[Template], progress: Progress = no_progress
) -> Prior:
    """Return a bank's prior, from the cache if a sound copy is there."""
    if len(templates) <= _BATCH:
        return Prior.of(templates, sources)
    groups = constants.Population, constants.Weights, constants.Rank
    digest = hashlib.sha256(f"{bank_key(templates, 1)} {constants.digest(*groups)}".encode())
    digest.update(as_binaries(sources).tobytes())
    for module in (population, prior):
        digest.update(Path(module.__file__ or "").read_bytes())
    path = cache_directory() / "banks" / f"{digest.hexdigest()[:32]}.npz"
    with making(path, lambda: progress(0, 1)):
        with suppress(_UNREADABLE), path.open("rb") as file, np.load(file) as stored:
            own = Sketches(as_binaries(templates), stored["amplitudes"], stored["phases"])
            return Prior(grid_for(templates), own, stored["weights"], float(stored["matched"]))
        made = Prior.of(templates, sources, progress)
        try:
            with replacing(path) as temporary, temporary.open("wb") as output:
                np.savez(
                    output,
                    amplitudes=made.sketches.amplitudes,
                    phases=made.sketches.phases,
                    weights=made.weights,
                    matched=made.matched,
                )
        except OSError as error:
            log.warning("the bank's weights could not be cached in %s: %s", path.parent, error)
    return made


def _cut_batches(
    templates: Sequence[Template], stride_s: float, progress: Progress
) -> Iterator[PreparedBank]:
    batches = [templates[i : i + _BATCH] for i in range(0, len(templates), _BATCH)]
    for count, part in enumerate(process_map(partial(cut_bank, stride_s=stride_s), batches), 1):
        progress(min(count * _BATCH, len(templates)), len(templates))
        yield part


def _save(path: Path, bank: PreparedBank) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    own = bank.durations_s, bank.offsets, *tile_arrays(bank.tiles)
    with replacing(path) as temporary, temporary.open("wb") as file:
        np.savez(file, path.stem, *own, *coarse.to_arrays(coarse_bank_of(bank)))


def _load(path: Path, templates: Sequence[Template], stride_s: float) -> PreparedBank:
    """Read a cached bank. The archive's checksums catch damage, which the scan would not."""
    with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
        key, durations_s, offsets, *rest = (stored[f"arr_{i}"] for i in range(_ARRAYS))
    if str(key) != path.stem:
        raise ValueError("it holds another bank")
    note_use(path)
    own = Tiles(*rest[:5]), coarse.from_arrays(rest[5:])
    return PreparedBank(templates, stride_s, durations_s, offsets, *own)
