"""How much better a source on the sky explains the other detectors' data than noise does.

Let the anchor have the complex SNR z0, and let a source put r_k times its signal into detector k.
With the source's amplitude and phase marginalised, the other detectors' SNRs z_k at the source's
delays multiply the likelihood ratio by

    exp(|z0 + sum conj(r_k) z_k|² / 2S - |z0|² / 2) / S,    S = 1 + sum c_k |r_k|²,

where c_k is the share of the template that lies on valid data there.

The mean over sources takes in time, phase and amplitude at once, and needs no threshold. It is
akin to the coherent score of Olsen et al., Phys. Rev. D 106, 043009 (2022). By the Cauchy-Schwarz
inequality its logarithm is at most sum |z_k|² / 2c_k, which is what a glitch there would explain.
"""

import math

import numpy as np
from numpy.typing import NDArray

from chirpsieve.constants import FollowUp
from chirpsieve.support.arrays import ComplexArray, FloatArray, IntArray
from chirpsieve.support.jit import kernel


def log_coherence(
    anchor: complex,
    snrs: NDArray[np.complex64],
    coverage: FloatArray,
    peaks: FloatArray,
    ratios: ComplexArray,
    places: IntArray,
) -> FloatArray:
    """Return the logarithm of that factor for each slide.

    Parameters
    ----------
    anchor
        Its complex SNR.
    snrs : (followers, slides, samples)
        The followers' complex SNRs around each slide's time.
    coverage, peaks : (followers, slides)
        The template's share on valid data, and the largest SNR within the light's travel time.
    ratios, places : (followers, sources)
        Each source's r, and the sample of `snrs` at which it arrives.

    Examples
    --------
    A peak counts for more in the phase that the one source predicts:

    >>> snrs = np.array([[[5], [-5], [0]]], np.complex64)
    >>> one, ratios, places = np.ones((1, 3)), np.ones((1, 1), complex), np.zeros((1, 1), int)
    >>> log_coherence(5, snrs, one, abs(snrs[..., 0]), ratios, places).round(1)
    array([11.8,  3.5, -6.9])
    """
    # A loud slide is scaled down for the mean over sources, and its lost SNR added back after.
    # Its amplitude and its phase are then each measured more finely, so fewer sources fit them.
    loudest = np.maximum(peaks.max(axis=0), FollowUp.RESOLVED_SNR).astype(float)
    scales = FollowUp.RESOLVED_SNR / loudest
    least = FollowUp.WORST_FIT * (len(snrs) + 0.5)  # a smaller exponent is not worth computing
    means = _means(complex(anchor), snrs, coverage, scales, ratios, places, least)
    best = np.sum(peaks**2, axis=0) / 2
    fit = np.log(np.maximum(means, 1e-300)) - scales**2 * best
    return np.asarray(best + np.maximum(fit, FollowUp.WORST_FIT * len(snrs)) + 2 * np.log(scales))


def compile_coherence() -> None:
    """Compile the kernel now, so that the first anchor does not wait for it."""
    ones, snrs = np.ones((1, 1)), np.ones((1, 1, 1), np.complex64)
    log_coherence(1, snrs, ones, ones, np.ones((1, 1), complex), np.zeros((1, 1), np.int64))


@kernel
def _means(
    anchor: complex,
    snrs: NDArray[np.complex64],
    coverage: FloatArray,
    scales: FloatArray,
    ratios: ComplexArray,
    places: IntArray,
    least: float,
) -> FloatArray:
    detectors, sources = ratios.shape
    own = anchor.real**2 + anchor.imag**2
    means = np.zeros(len(scales))
    for slide in range(len(scales)):
        half = scales[slide] ** 2 / 2
        for source in range(sources):
            z, norm = anchor, 1.0
            for k in range(detectors):
                r = ratios[k, source]
                z += r.conjugate() * snrs[k, slide, places[k, source]]
                norm += (r.real**2 + r.imag**2) * coverage[k, slide]
            exponent = half * ((z.real**2 + z.imag**2) / norm - own)
            if exponent > least:
                means[slide] += math.exp(exponent) / norm
    means /= sources
    return means
