"""What observers ask of a source: its mass, its distance, and whether it may shine."""

import logging
from dataclasses import replace

import numpy as np
from scipy import fft

from chirpsieve.conditioning.psd import NoiseSpectrum
from chirpsieve.constants import Population, Source
from chirpsieve.estimation.location import ROUGH, Location
from chirpsieve.estimation.masses import likely_binaries
from chirpsieve.estimation.observation import FREQUENCIES, Observation
from chirpsieve.estimation.remnant import leaves_matter
from chirpsieve.estimation.shapes import population
from chirpsieve.network.evidence import SNR_RATE, Detection, Evidence, SnrSeries
from chirpsieve.records.candidates import CLASSES, PROPERTIES, Candidate, Range, SourceEstimate
from chirpsieve.records.warnings import SignalWarning
from chirpsieve.support.arrays import FloatArray
from chirpsieve.support.cosmology import redshift_at
from chirpsieve.templates.sketches import chirp_masses
from chirpsieve.templates.waveforms import Template

_DISTANCES = 4  # are drawn for each binary

log = logging.getLogger(__name__)


def with_source(detection: Detection) -> Detection:
    source = source_of(detection.candidate, detection.evidence)
    return replace(detection, candidate=replace(detection.candidate, source=source))


def source_of(record: Candidate | SignalWarning, evidence: Evidence) -> SourceEstimate | None:
    """A record is news even if nothing can be said of its source."""
    try:
        return estimate(Observation.of(record, evidence), record.p_astro or 0.0)
    except Exception as error:
        log.warning("the source of %s cannot be estimated: %s", record.id, error)
        return None


def estimate(seen: Observation, p_astro: float) -> SourceEstimate:
    """The same observation always gives the same estimate."""
    rng = np.random.default_rng(0)
    distances_mpc = Location.of(seen, ROUGH).draw_distances(_DISTANCES * Source.DRAWS, rng)
    sample = likely_binaries(seen, float(np.median(redshift_at(distances_mpc))), rng)
    binaries = np.tile(sample.binaries, (_DISTANCES, 1))
    weights = np.tile(sample.weights, _DISTANCES) / _DISTANCES
    distances_mpc *= np.tile(sample.reach, _DISTANCES)
    redshifted, stretches = chirp_masses(binaries), 1 + redshift_at(distances_mpc)
    masses = binaries[:, :2] / stretches[:, None]
    stars = np.sum(masses < Population.HEAVIEST_STAR, axis=1)
    shares = np.bincount(2 - stars, weights, 3).clip(max=1)
    in_gap = (masses >= Population.HEAVIEST_STAR) & (masses < Source.LIGHTEST_USUAL_HOLE)
    is_torn = leaves_matter(masses[:, 0], masses[:, 1], binaries[:, 2])
    has = np.array([stars > 0, (stars == 2) | (stars == 1) & is_torn, in_gap.any(axis=1)])
    return SourceEstimate(
        chirp_mass=_range(redshifted, weights),
        source_chirp_mass=_range(redshifted / stretches, weights),
        distance_mpc=_range(distances_mpc, weights),
        classification=dict(zip(CLASSES, [*(p_astro * shares).tolist(), 1 - p_astro], strict=True)),
        properties=dict(zip(PROPERTIES, (has @ weights).clip(max=1).tolist(), strict=True)),
    )


def compile_estimates() -> None:
    """Estimate a made-up source, so that the first candidate waits for no compiler or table."""
    power = np.exp(-(((FREQUENCIES - 100) / 50) ** 2)) * (FREQUENCIES > 30)
    power /= power.sum()
    snr = np.roll(fft.ifft(10 * power, SNR_RATE, norm="forward"), 120)[:241].astype(np.complex64)
    evidence = {"H1": SnrSeries(0, snr, NoiseSpectrum(FREQUENCIES, power))}
    estimate(Observation(0, Template(30, 30), evidence, {"H1": 1e4}, {"H1": power}, {"H1": 10}), 1)
    for stars in range(3):
        population(stars)


def _range(values: FloatArray, weights: FloatArray) -> Range:
    shares = 0.5, 0.05, 0.95
    return Range(*np.quantile(values, shares, weights=weights, method="inverted_cdf").tolist())
