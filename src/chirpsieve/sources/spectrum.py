"""Read a reference noise curve from a table of frequency and ASD or PSD."""

from pathlib import Path
from typing import Literal

import numpy as np

from chirpsieve.conditioning.psd import NoiseSpectrum
from chirpsieve.errors import InputError, naming
from chirpsieve.sources.columns import NumberTable
from chirpsieve.support.arrays import FloatArray

# At their most sensitive, detectors lie in these ranges, and the two are far apart.
_ASD_RANGE = (1e-26, 1e-18)
_PSD_RANGE = (1e-52, 1e-36)


def read_spectrum(path: Path, kind: Literal["asd", "psd"] | None = None) -> NoiseSpectrum:
    """Return the PSD in a table. Without `kind`, the size of the values tells which it holds."""
    table = NumberTable.open(path)
    if table.columns != 2:
        raise InputError(f"{path}: a noise curve has two columns, not {table.columns}")
    frequencies, values = np.concatenate(list(table.blocks(65536))).T
    with naming(str(path)):
        return checked_spectrum(frequencies, values, kind)


def checked_spectrum(
    frequencies: FloatArray, values: FloatArray, kind: Literal["asd", "psd"] | None
) -> NoiseSpectrum:
    """Return the usable part of a noise curve as a PSD, in order of frequency."""
    frequencies, values = np.asarray(frequencies, float), np.asarray(values, float)
    if frequencies.ndim != 1 or frequencies.shape != values.shape:
        raise InputError("a noise curve has one value for each frequency")
    if (values < 0).any() or not np.isfinite(frequencies).all():
        raise InputError("a noise curve has finite frequencies and no negative values")
    usable = np.isfinite(values) & (values > 0)
    order = np.argsort(frequencies[usable])
    frequencies, values = frequencies[usable][order], values[usable][order]
    if len(frequencies) < 2 or frequencies[0] > 50 or frequencies[-1] < 200:
        raise InputError("the noise curve must cover at least 50 to 200 Hz")

    typical = np.median(np.interp(np.arange(50, 200), frequencies, values))
    if kind is None:
        if _ASD_RANGE[0] < typical < _ASD_RANGE[1]:
            kind = "asd"
        elif _PSD_RANGE[0] < typical < _PSD_RANGE[1]:
            kind = "psd"
        else:
            raise InputError(
                f"values near {typical:.1e} could be an ASD or a PSD; "
                "say which with --reference-kind, or reference_kind in the configuration"
            )
    return NoiseSpectrum(frequencies, values**2 if kind == "asd" else values)
