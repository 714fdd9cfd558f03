"""A bank in the form that the scan reads."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields

import numpy as np

from chirpsieve.errors import InputError
from chirpsieve.support.arrays import FloatArray, IntArray
from chirpsieve.templates.tiles import Tiles, cut_tiles
from chirpsieve.templates.waveforms import Template

STRIDES_S = (0.0625, 0.125, 0.25, 0.5, 1.0, 2.0, 4.0, 8.0)


@dataclass(frozen=True, eq=False)
class PreparedBank:
    """Templates with their tiles. Template i owns tiles `offsets[i]` to `offsets[i + 1]`."""

    templates: Sequence[Template]
    stride_s: float
    durations_s: FloatArray
    offsets: IntArray
    tiles: Tiles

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
    tiles = [cut_tiles(template, stride_s) for template in templates]
    return PreparedBank(
        templates,
        stride_s,
        durations_s=np.array([template.duration_s for template in templates]),
        offsets=np.cumsum([0, *(len(each.amplitudes) for each in tiles)]),
        tiles=_joined(tiles),
    )


def join(parts: Sequence[PreparedBank]) -> PreparedBank:
    """Return one bank with the templates of all `parts`, in order."""
    counts = np.concatenate([[0], *(np.diff(part.offsets) for part in parts)])
    return PreparedBank(
        [template for part in parts for template in part.templates],
        parts[0].stride_s,
        durations_s=np.concatenate([part.durations_s for part in parts]),
        offsets=np.cumsum(counts),
        tiles=_joined(part.tiles for part in parts),
    )


def _joined(tiles: Iterable[Tiles]) -> Tiles:
    tiles = list(tiles)
    return Tiles(*(np.concatenate([getattr(t, f.name) for t in tiles]) for f in fields(Tiles)))
