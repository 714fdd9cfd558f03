"""The transforms of `scipy.fft`, along the last axis, as DUCC computes them.

DUCC takes about half as long, because it uses vector instructions within a single transform.
Single precision stays single.
"""

from typing import Any, Literal

import numpy as np
from ducc0.fft import c2c, c2r, r2c
from numpy.typing import ArrayLike, NDArray
from scipy.fft import ifftshift, next_fast_len, rfftfreq

__all__ = ["fft", "ifft", "ifftshift", "irfft", "next_fast_len", "rfft", "rfftfreq"]

Array = NDArray[Any]
Norm = Literal["backward", "forward"]  # the direction that divides by the size

_LAST = (-1,)
_UNSCALED, _BY_SIZE = 0, 2


def rfft(series: ArrayLike, size: int | None = None) -> Array:
    spectrum: Array = r2c(_fitted(series, size, np.float32), _LAST)
    return spectrum


def irfft(spectrum: ArrayLike, size: int | None = None) -> Array:
    size = size or 2 * (np.shape(spectrum)[-1] - 1)
    half = _fitted(spectrum, size // 2 + 1, np.complex64)
    series: Array = c2r(half, _LAST, size, False, _BY_SIZE)
    return series


def fft(
    series: ArrayLike, size: int | None = None, norm: Norm = "backward", overwrite_x: bool = False
) -> Array:
    return _complex(_fitted(series, size, np.complex64), True, norm == "forward", overwrite_x)


def ifft(
    spectrum: ArrayLike, size: int | None = None, norm: Norm = "backward", overwrite_x: bool = False
) -> Array:
    return _complex(_fitted(spectrum, size, np.complex64), False, norm == "backward", overwrite_x)


def _complex(values: Array, is_forward: bool, divides: bool, in_place: bool) -> Array:
    scaling = _BY_SIZE if divides else _UNSCALED
    result: Array = c2c(values, _LAST, is_forward, scaling, values if in_place else None)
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
