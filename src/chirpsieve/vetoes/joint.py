"""Fit a glitch and a signal together, so that the glitch alone can be subtracted.

The glitch is a sum of the rivals' shapes, and the signal is one of a few chirps. Whichever takes
the most from what is left joins the model, and all are then fitted again. This is matching pursuit.
The chirps only keep the shapes off a signal: the bank finds it afterwards.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from chirpsieve.conditioning.whitening import Whitener
from chirpsieve.constants import Gating, JointFit
from chirpsieve.stream.pieces import Samples
from chirpsieve.support import fft
from chirpsieve.support.arrays import BoolArray, ComplexArray, FloatArray
from chirpsieve.templates.waveforms import phenomd_at
from chirpsieve.vetoes.rival import shape_grid
from chirpsieve.vetoes.shapefit import Shape, ShapeFit

WINDOW_S = 4  # which has room for the whitener's ringing

_STEPS = 1024  # in a second, at which parts are looked for
_RIDGE = 1e-6


@dataclass(frozen=True, eq=False)
class _Part:
    """A shape of the glitch, or else a chirp. `snr` is what it had when it was fitted."""

    snr: float
    spectrum: ComplexArray  # of the strain, of unit norm once it is whitened
    shape: Shape | None = None


@dataclass(frozen=True, eq=False)
class FittedGlitch(Samples):
    doubtful: BoolArray  # the samples at which what the fit misses could pass for a signal


def fit_glitch(
    data: Samples,
    valid: BoolArray,
    region: range,
    whitener: Whitener,
    signal: Samples | None = None,
) -> FittedGlitch | None:
    """Return the glitch that lies at the indices `region` of `WINDOW_S` of white data.

    It goes on where the data are not `valid`, as in their future. There is none if a chirp is the
    loudest thing there. A `signal` that is known takes the chirps' place.
    """
    known = (signal or Samples(0, np.empty(0))).cut(data.start, data.stop).data * valid
    model = _Model(Samples(data.start, data.data - known), valid, region, whitener)
    while len(model.parts) < JointFit.MOST_PARTS and (part := model.best_part(signal is None)):
        if not (model.parts or part.shape):
            return None
        model.add(part)
        if not part.shape or len(model.parts) in JointFit.REFITS:
            model.refit()
    if len(model.parts) > 1:
        model.refit()
    if not (snrs := sorted(part.snr for part in model.parts if part.shape)):
        return None
    # The second shape shows how far the first is from the truth.
    leftover = max([JointFit.LEAST_SNR + JointFit.LEFTOVER * snrs[-1], *snrs[:-1]])
    chirps = [float(np.linalg.norm(known)), *(part.snr for part in model.parts if not part.shape)]
    shapes, is_doubtful = model.shapes(), leftover > max(JointFit.GLITCH_SNR, *chirps)
    return FittedGlitch(data.start, shapes.sum(axis=0), _core(shapes, whitener.rate) & is_doubtful)


def _core(shapes: FloatArray, rate: int) -> BoolArray:
    """Return the samples within a cell of where any shape lies. Its ringing does not count."""
    cell = round(Gating.CELL_S * rate)
    energies = np.sum(shapes.reshape(len(shapes), -1, cell) ** 2, axis=2)
    are_loud = energies > JointFit.CORE * energies.max(axis=1, keepdims=True)
    return np.repeat(ndimage.binary_dilation(are_loud.any(axis=0)), cell)


class _Model:
    def __init__(self, data: Samples, valid: BoolArray, region: range, whitener: Whitener) -> None:
        self.parts: list[_Part] = []
        self._data, self._valid, size = data.data, valid, len(data.data)
        self._band = slice(WINDOW_S, size // 2)  # all of it, since an edge would ring
        self._frequencies = np.arange(self._band.start, self._band.stop) / WINDOW_S
        gain = whitener.response(size)[self._band]
        self._gain = gain / np.abs(gain).max()
        self._weights = np.abs(self._gain) ** 2
        first, stop = (
            (i - data.start) * _STEPS // whitener.rate for i in (region.start, region.stop)
        )
        self._steps = slice(max(first, 0), stop)
        self._grid, amplitudes = shape_grid(self._band.start, self._band.stop, WINDOW_S)
        self._shapes = _Filters(amplitudes, self._weights)
        self._chirps = _Filters(_chirps(self._band.start, self._band.stop), self._weights)
        self._columns = np.empty((0, 2, size))  # each part's two phases, whitened
        self._amplitudes: FloatArray = np.empty((0, 2))
        self._left = self._data

    def best_part(self, may_chirp: bool) -> _Part | None:
        """Return what takes the most from what is left, if that is more than noise."""
        spectrum = self._correlated(self._left)
        row, time_s, _ = self._shapes.loudest(spectrum, self._steps)
        shape = self._polished(Shape(time_s, *self._grid[row]), spectrum)
        if may_chirp and all(part.shape for part in self.parts):  # a second would be the glitch
            chirp = self._best_chirp(spectrum)
            if chirp.snr >= max(shape.snr / JointFit.CLEARLY_LOUDER, JointFit.LEAST_CHIRP_SNR):
                return chirp
        return shape if shape.snr >= JointFit.LEAST_SNR else None

    def add(self, part: _Part) -> None:
        self.parts.append(part)
        self._columns = np.concatenate([self._columns, self._whitened(part)[None]])
        self._solve()

    def refit(self) -> None:
        """Fit each part again, to the data less the others. Drop those that no longer matter."""
        for place, part in enumerate(self.parts):
            alone = self._left + self._amplitudes[place] @ self._columns[place]
            spectrum = self._correlated(alone)
            part = (
                self._polished(part.shape, spectrum) if part.shape else self._best_chirp(spectrum)
            )
            self.parts[place], self._columns[place] = part, self._whitened(part)
            self._left = (alone - self._columns[place] @ alone @ self._columns[place]) * self._valid
        kept = [part.snr >= JointFit.LEAST_CHIRP_SNR for part in self.parts]
        self.parts = [part for part, is_kept in zip(self.parts, kept, strict=True) if is_kept]
        self._columns = self._columns[kept]
        self._solve()

    def shapes(self) -> FloatArray:
        """Return each of the glitch's parts, as it is in the white data."""
        own = [part.shape is not None for part in self.parts]
        return np.asarray(np.einsum("ij,ijk->ik", self._amplitudes[own], self._columns[own]))

    def _solve(self) -> None:
        """Fit all the amplitudes and phases at once, by least squares."""
        columns = self._columns.reshape(-1, len(self._data)) * self._valid
        normal = columns @ columns.T + _RIDGE * np.eye(len(columns))
        amplitudes = np.linalg.solve(normal, columns @ self._data)
        self._amplitudes = np.asarray(amplitudes, float).reshape(-1, 2)
        self._left = (self._data - np.tensordot(self._amplitudes, self._columns)) * self._valid

    def _correlated(self, white: FloatArray) -> ComplexArray:
        """Return the spectrum whose plain sum with a strain's is their inner product."""
        return np.asarray(
            fft.rfft(white)[self._band] * self._gain.conj() * math.sqrt(2 / len(white))
        )

    def _whitened(self, part: _Part) -> FloatArray:
        spectra = np.zeros((2, len(self._data) // 2 + 1), complex)
        spectra[:, self._band] = np.outer([1, 1j], part.spectrum * self._gain)
        return np.asarray(fft.irfft(spectra) * math.sqrt(len(self._data) / 2))

    def _polished(self, shape: Shape, spectrum: ComplexArray) -> _Part:
        fit = ShapeFit(spectrum, self._weights, self._frequencies)
        model, z = fit.filtered(shape := fit.polished(shape))
        return _Part(abs(z), model, shape)

    def _best_chirp(self, spectrum: ComplexArray) -> _Part:
        row, time_s, snr = self._chirps.loudest(spectrum, self._steps)
        model = self._chirps.strains[row] * np.exp(-2j * np.pi * time_s * self._frequencies)
        return _Part(snr, model / math.sqrt(np.abs(model) ** 2 @ self._weights))


class _Filters:
    """Matched filters for some strains, which are rows of spectra."""

    def __init__(
        self, strains: NDArray[np.float32] | NDArray[np.complex64], weights: FloatArray
    ) -> None:
        self.strains = strains
        self._norms = np.sqrt(np.abs(strains) ** 2 @ weights.astype(np.float32))
        self._series = np.empty((len(strains), WINDOW_S * _STEPS), np.complex64)

    def loudest(self, spectrum: ComplexArray, steps: slice) -> tuple[int, float, float]:
        """Return which strain has the highest SNR at some steps, when, and that SNR."""
        scale = float(np.abs(spectrum).max()) or 1.0  # so that it fits single precision
        conjugate = (spectrum.conj() / scale).astype(np.complex64)
        np.multiply(self.strains, conjugate, self._series[:, : len(spectrum)])
        self._series[:, len(spectrum) :] = 0
        snrs = np.abs(fft.fft(self._series, overwrite_x=True)[:, steps])
        row = int(np.argmax(snrs.max(axis=1) / self._norms))
        step = int(snrs[row].argmax())
        return row, (steps.start + step) / _STEPS, scale * float(snrs[row, step] / self._norms[row])


@cache
def _chirps(start: int, stop: int) -> NDArray[np.complex64]:
    """Return the last second of some equal masses, spaced closer where they last longer."""
    frequencies = np.arange(start, stop) / WINDOW_S
    lightest, heaviest = JointFit.CHIRP_MASSES
    chirp_masses = np.linspace(lightest ** (-2 / 3), heaviest ** (-2 / 3), JointFit.CHIRPS) ** -1.5
    strains = phenomd_at(frequencies, np.outer(chirp_masses * 2**0.2, [1, 1, 0, 0]).astype(float))
    a_second_before_hz = 150 * chirp_masses[:, None] ** -0.625  # as in Newton's theory
    strains *= np.clip(5 * (frequencies / np.maximum(a_second_before_hz, 20) - 1), 0, 1)
    strains /= np.abs(strains).max(axis=1, keepdims=True)
    return np.asarray(np.where(np.abs(strains) > 1e-9, strains, 0), np.complex64)
