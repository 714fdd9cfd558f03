"""The FFTs that a search repeats: those of `scipy.fft`, along the last axis of a nonempty array.

DUCC takes about half as long, because it uses vector instructions within a single transform.
Single precision stays single. A row's last bits can depend on how many rows go with it.
"""

import os
from typing import Any, Literal

import numpy as np
from ducc0.fft import c2c, c2r, r2c
from numpy.typing import ArrayLike, NDArray
from scipy.fft import ifftshift, next_fast_len, rfftfreq

__all__ = ["fft", "ifft", "ifftshift", "irfft", "next_fast_len", "rfft", "rfftfreq"]

Array = NDArray[Any]
Direction = Literal["backward", "forward"]

_LAST = (-1,)
_UNSCALED, _BY_SIZE = 0, 2

# Without a setting of its own, DUCC reads OpenMP's, and fails if that is empty or a list.
if not os.environ.get("OMP_NUM_THREADS", "1").isdecimal():
    os.environ.setdefault("DUCC0_NUM_THREADS", "1")


def rfft(series: ArrayLike, size: int | None = None) -> Array:
    spectrum: Array = r2c(_fitted(series, size, np.float32), _LAST)
    return spectrum


def irfft(spectrum: ArrayLike, size: int | None = None) -> Array:
    size = size or 2 * (np.shape(spectrum)[-1] - 1)
    half = _fitted(spectrum, size // 2 + 1, np.complex64)
    series: Array = c2r(half, _LAST, size, forward=False, inorm=_BY_SIZE)
    return series


def fft(
    series: ArrayLike,
    size: int | None = None,
    norm: Direction = "backward",
    overwrite_x: bool = False,
) -> Array:
    return _complex(_fitted(series, size, np.complex64), "forward", norm, overwrite_x)


def ifft(
    spectrum: ArrayLike,
    size: int | None = None,
    norm: Direction = "backward",
    overwrite_x: bool = False,
) -> Array:
    return _complex(_fitted(spectrum, size, np.complex64), "backward", norm, overwrite_x)


def _complex(values: Array, way: Direction, norm: Direction, in_place: bool) -> Array:
    """The values are divided by their number in the direction `norm`."""
    scaling, out = _BY_SIZE if way == norm else _UNSCALED, values if in_place else None
    result: Array = c2c(values, _LAST, forward=way == "forward", inorm=scaling, out=out)
    return result


def _fitted(given: ArrayLike, size: int | None, least: type) -> Array:
    """Return some values in at least a given type, cut to a size or filled up with zeros."""
    values = np.asarray(given)
    kind, length = np.promote_types(values.dtype, least), values.shape[-1]
    if size is None or size <= length:
        return np.asarray(values[..., :size], kind)
    padded = np.zeros((*values.shape[:-1], size), kind)
    padded[..., :length] = values
    return padded
