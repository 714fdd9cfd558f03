"""Fitting factors: the best match that a bank has for a signal."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import fft

from chirpsieve.conditioning.psd import NoiseSpectrum
from chirpsieve.support.arrays import ComplexArray, FloatArray, IntArray, SingleArray
from chirpsieve.support.parallel import Progress, no_progress, process_pool
from chirpsieve.templates.sketches import Grid, Sketches, as_binaries
from chirpsieve.templates.tiles import F_TOP
from chirpsieve.templates.waveforms import Template, spectrum

_SHORTLIST = 8
_TEMPLATES_IN_TASK = 1000
_SIGNALS_IN_TASK = 50
_SIGNALS_AT_ONCE = 2000
_SPAN_S = 8  # the correlation of two close waveforms is this short, however long they are
_RATE = 4096


def fitting_factors(
    signals: Sequence[Template],
    bank: Sequence[Template],
    noise: NoiseSpectrum,
    progress: Progress = no_progress,
) -> FloatArray:
    """Return each signal's best match in the bank, over the search's band from its `f_low` on.

    Sketches of the whole bank give a shortlist, whose own waveforms are then matched in full.
    """
    grid = Grid.covering(noise, min(signal.f_low for signal in signals))
    parts = [bank[i : i + _TEMPLATES_IN_TASK] for i in range(0, len(bank), _TEMPLATES_IN_TASK)]
    found: list[float] = []
    with process_pool() as in_processes:
        for first in range(0, len(signals), _SIGNALS_AT_ONCE):
            some = signals[first : first + _SIGNALS_AT_ONCE]
            shortlist = partial(_shortlist, grid, grid.sketch(as_binaries(some)))
            rows, matches = np.empty((len(some), 0), np.int64), np.empty((len(some), 0), np.float32)
            for index, (new_rows, new_matches) in enumerate(in_processes(shortlist, parts)):
                rows, matches = _best(
                    np.hstack([rows, new_rows + index * _TEMPLATES_IN_TASK]),
                    np.hstack([matches, new_matches]),
                )
                progress(first + len(some) * (index + 1) / len(parts) / 2, len(signals))
            pairs = [(s, [bank[row] for row in own]) for s, own in zip(some, rows, strict=True)]
            tasks = [pairs[i : i + _SIGNALS_IN_TASK] for i in range(0, len(some), _SIGNALS_IN_TASK)]
            for best in in_processes(partial(_best_matches, noise), tasks):
                found += best
                progress((first + len(some) + len(found)) / 2, len(signals))
    return np.array(found)


def _shortlist(
    grid: Grid, signals: Sketches, templates: Sequence[Template]
) -> tuple[IntArray, SingleArray]:
    rows = np.tile(np.arange(len(templates)), (len(signals), 1))
    return _best(rows, grid.matches(signals, grid.sketch_of(templates), rows))


def _best(rows: IntArray, matches: SingleArray) -> tuple[IntArray, SingleArray]:
    order = np.argsort(-matches, axis=1)[:, :_SHORTLIST]
    return np.take_along_axis(rows, order, 1), np.take_along_axis(matches, order, 1)


def _best_matches(
    noise: NoiseSpectrum, pairs: Sequence[tuple[Template, Sequence[Template]]]
) -> list[float]:
    f_high = min(F_TOP, noise.frequencies[-1])
    frequencies = np.arange(np.ceil(f_high * _SPAN_S)) / _SPAN_S
    weights = np.interp(frequencies, noise.frequencies, noise.psd**-0.5, left=0)

    def whitened(template: Template, f_low: float) -> ComplexArray:
        values = spectrum(template, _SPAN_S, f_high) * weights * (frequencies >= f_low)
        return np.asarray(values / np.linalg.norm(values))

    found = []
    for signal, templates in pairs:
        own, *others = (whitened(each, signal.f_low) for each in (signal, *templates))
        products = np.array(others) * own.conj()
        series = np.abs(fft.ifft(products.astype(np.complex64), _SPAN_S * _RATE, norm="forward"))
        found.append(max(map(_peak, series)))
    return found


def _peak(series: SingleArray) -> float:
    """Return the top of the parabola through the largest sample and its neighbours."""
    before, top, after = series.take(series.argmax() + np.arange(-1, 2), mode="wrap").tolist()
    return float(min(top + (after - before) ** 2 / (8 * (2 * top - before - after) + 1e-12), 1))
