"""A bank in the form that the scan reads."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chirpsieve.constants import Compression
from chirpsieve.errors import InputError
from chirpsieve.support.arrays import FloatArray, IntArray, appended, offsets_of
from chirpsieve.templates.coarse import CoarseBank, join_coarse_banks, make_coarse_bank
from chirpsieve.templates.sketches import as_binaries, grid_for
from chirpsieve.templates.tiles import Filters, Tiles, cut_tiles, slice_length_s
from chirpsieve.templates.vicinity import neighbourhoods
from chirpsieve.templates.waveforms import Template

STRIDES_S = (0.0625, 0.125, 0.25, 0.5, 1.0, 2.0, 4.0, 8.0)

_NEIGHBOURHOOD = 2048  # templates, among which families are looked for


@dataclass(frozen=True, eq=False)
class PreparedBank:
    """Templates with their tiles. Template i owns tiles `offsets[i]` to `offsets[i + 1]`."""

    templates: Sequence[Template]
    stride_s: float
    durations_s: FloatArray
    offsets: IntArray
    tiles: Tiles
    _coarse: CoarseBank | None = None

    @property
    def f_low(self) -> float:
        return min(template.f_low for template in self.templates)

    def class_key(self, row: int) -> tuple[float, float]:
        """Return what decides a template's thresholds: chirp mass and effective duration."""
        return self.templates[row].chirp_mass, float(self.tiles.effective_durations_s[row])


def default_stride_s(templates: Sequence[Template]) -> float:
    """Return a short stride for one template, for latency, and a long one for a bank."""
    return 0.125 if len(templates) == 1 else 1.0


def check_stride(stride_s: float) -> float:
    if stride_s not in STRIDES_S:
        choices = ", ".join(f"{stride:g}" for stride in STRIDES_S)
        raise InputError(f"the stride must be one of {choices} s, not {stride_s:g}")
    return stride_s


def prepare(templates: Sequence[Template], stride_s: float | None = None) -> PreparedBank:
    """Cut templates into the form that the scan reads, in this process and without a cache.

    One prepared bank serves any number of pipelines, for any detector. `stride_s` is the time
    that they search at once: by default 1/8 s for one template, and 1 s for more.

    Examples
    --------
    >>> from chirpsieve import Pipeline, Template, Thresholds, prepare
    >>> bank = prepare([Template(mass, mass) for mass in (10, 20, 30)], stride_s=0.5)
    >>> len(bank.templates), bank.stride_s
    (3, 0.5)
    >>> pipelines = [Pipeline(ifo, bank, Thresholds.packaged("bank")) for ifo in ("H1", "L1")]
    """
    if not templates:
        raise InputError("there are no templates to search with")
    stride_s = check_stride(default_stride_s(templates) if stride_s is None else stride_s)
    bank = cut_bank(templates, stride_s)
    return with_coarse_bank(bank) if len(templates) > Compression.FEW else bank


def cut_bank(templates: Sequence[Template], stride_s: float) -> PreparedBank:
    """Return a bank that has no coarse bank yet."""
    parts = [cut_tiles(template, slice_length_s(stride_s)) for template in templates]
    return PreparedBank(
        templates,
        stride_s,
        durations_s=np.array([template.duration_s for template in templates]),
        offsets=offsets_of(np.array([len(each.amplitudes) for each in parts])),
        tiles=Tiles(*map(np.concatenate, zip(*map(tile_arrays, parts), strict=True))),
    )


def with_coarse_bank(
    bank: PreparedBank, mapper: Callable[..., Iterator[CoarseBank]] = map
) -> PreparedBank:
    groups: Iterable[IntArray] = [np.arange(len(bank.templates))]
    if len(bank.templates) > _NEIGHBOURHOOD:
        grid = grid_for(bank.templates)
        groups = neighbourhoods(grid, grid.sketch(as_binaries(bank.templates)), _NEIGHBOURHOOD)
    make = partial(make_coarse_bank, filters_of(bank), slice_s=slice_length_s(bank.stride_s))
    return replace(bank, _coarse=join_coarse_banks(mapper(make, groups)))


def coarse_bank_of(bank: PreparedBank) -> CoarseBank:
    """Return a bank's coarse bank. One of few templates has it made only now."""
    return bank._coarse or coarse_bank_of(with_coarse_bank(bank))


def filters_of(bank: PreparedBank) -> Filters:
    return Filters(bank.offsets, *tile_arrays(bank.tiles)[:3])


def tile_arrays(tiles: Tiles) -> list[NDArray[Any]]:
    return [getattr(tiles, field.name) for field in fields(Tiles)]


def join_tiles(
    parts: Iterable[PreparedBank], templates: Sequence[Template], stride_s: float
) -> PreparedBank:
    """Return the bank of `templates`, which are those of all `parts`, with no coarse bank yet."""
    durations_s, counts, *tiles = appended(
        [part.durations_s, np.diff(part.offsets), *tile_arrays(part.tiles)] for part in parts
    )
    return PreparedBank(templates, stride_s, durations_s, offsets_of(counts), Tiles(*tiles))


def join(parts: Sequence[PreparedBank]) -> PreparedBank:
    """Return one bank with the templates of all `parts`, in order."""
    firsts = offsets_of(np.array([len(part.templates) for part in parts]))[:-1]
    coarse = join_coarse_banks(
        own._replace(members=own.members + first)
        for own, first in zip(map(coarse_bank_of, parts), firsts, strict=True)
    )
    templates = [template for part in parts for template in part.templates]
    return replace(join_tiles(parts, templates, parts[0].stride_s), _coarse=coarse)
