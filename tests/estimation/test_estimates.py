from dataclasses import replace
from functools import cache

import astropy_healpix as healpix
import numpy as np
import pytest
from astropy import units
from scipy import fft

from chirpsieve import Template
from chirpsieve.config import NetworkConfig, SearchConfig
from chirpsieve.estimation.location import Location
from chirpsieve.estimation.observation import Observation
from chirpsieve.estimation.source import source_of
from chirpsieve.network.background import Background
from chirpsieve.plan import SearchPlan
from chirpsieve.simulation.transients import Signal
from chirpsieve.stream.chunk import End
from tests.helpers.network import THREE, in_order, network

BINARY = Template(14, 10)
SKY = network(44, [Signal(t, 25, BINARY) for t in (20.3, 30.1, 40.6)], ifos=THREE, rate=2048)


@cache
def detections():
    plan, config = SearchPlan.load(SearchConfig(stride=1), [BINARY]), NetworkConfig()
    search, batches = plan.search(THREE, plan.prepare(), config), []
    for message in (*in_order(SKY.detectors), *map(End, THREE)):
        batches += list(search.take(message))[-1].batches
    return plan.significance(config, Background({}), final=True).judge(batches)


def pixel_of(location, source):
    orders, pixels = healpix.uniq_to_level_ipix(location.uniq)
    place = source.ra * units.rad, source.dec * units.rad
    [found] = np.flatnonzero(healpix.lonlat_to_healpix(*place, 2**orders, order="nested") == pixels)
    return found


def ideal(template, snr=10):
    """Return a candidate and its evidence, for a source that is its template, without noise."""
    found = detections()[0]
    triggers = {ifo: replace(found.candidate.triggers[ifo], snr=snr) for ifo in ("H1", "L1")}
    changes = {"template": template.describe(0), "triggers": triggers, "horizons_mpc": {}}
    candidate = replace(found.candidate, p_astro=0.8, **changes)
    evidence = dict.fromkeys(triggers, found.evidence["H1"])
    power = Observation.of(candidate, evidence).power
    series = np.roll(fft.ifft(snr * power, 2048, norm="forward"), 120)[:241]
    return candidate, {ifo: replace(own, snr=series) for ifo, own in evidence.items()}


@pytest.mark.parametrize("number", range(3))
def test_a_small_map_holds_the_source_at_its_distance(number):
    found, source = detections()[number], SKY.sources[number]
    location = Location.of(Observation.of(found.candidate, found.evidence))
    pixel = pixel_of(location, source)
    assert location.probability[location.density > location.density[pixel]].sum() < 0.98
    assert location.area_deg2(0.9) < 150
    error_mpc = abs(location.distance_mpc[pixel] - SKY.distance_mpc(source))
    assert error_mpc < 2.5 * location.distance_std_mpc[pixel] < location.distance_mpc[pixel]


def test_each_detector_that_is_left_out_widens_the_map():
    found = detections()[0]
    parts = [{ifo: found.evidence[ifo] for ifo in THREE[:count]} for count in (3, 2, 1)]
    areas = [Location.of(Observation.of(found.candidate, own)).area_deg2(0.9) for own in parts]
    assert areas == sorted(areas)
    assert areas[-1] == pytest.approx(24_000, rel=0.05)  # the antenna pattern alone


def test_the_files_columns_have_the_distances_moments():
    from ligo.skymap import distance

    found = detections()[0]
    location = Location.of(Observation.of(found.candidate, found.evidence))
    mu, sigma, norm = (own[location.probability > 1e-4] for own in location.ansatz())
    wanted = location.distance_mpc, location.distance_std_mpc
    moments = *(own[location.probability > 1e-4] for own in wanted), norm
    assert np.allclose(distance.parameters_to_moments(mu, sigma), moments, rtol=0.01, atol=0)


def test_the_chirp_mass_is_found_from_a_template_that_is_not_the_sources():
    [signal] = (sky := network(24, [Signal(20.3, 20, Template(14.6, 10))])).sources
    plan, config = SearchPlan.load(SearchConfig(stride=1), [BINARY]), NetworkConfig()
    search = plan.search(list(sky.detectors), plan.prepare(), config, Background({}))
    steps = [list(search.take(message))[-1] for message in in_order(sky.detectors)]
    [found] = [each for step in steps for each in step.detections]
    mass, truth = source_of(found.candidate, found.evidence).chirp_mass, signal.signal.template
    assert mass.low < truth.chirp_mass < mass.high
    assert abs(mass.median - truth.chirp_mass) < abs(mass.median - BINARY.chirp_mass)


@pytest.mark.parametrize(
    ("template", "kind", "has"),
    [
        (Template(1.4, 1.3, f_low=30), "BNS", {"HasNS", "HasRemnant"}),
        (Template(12, 1.4, f_low=30), "NSBH", {"HasNS"}),
        (Template(4.6, 4.2, f_low=30), "BBH", {"HasMassGap"}),
        (Template(40, 30), "BBH", set()),
    ],
)
def test_a_source_is_of_its_own_kind(template, kind, has):
    source = source_of(*ideal(template, snr=14))
    assert source.classification["Terrestrial"] == pytest.approx(0.2)
    assert sum(source.classification.values()) == pytest.approx(1)
    assert source.classification[kind] > 0.55
    assert {name for name, chance in source.properties.items() if chance > 0.5} == has
    assert source.source_chirp_mass.median < source.chirp_mass.median


def test_a_source_like_none_of_the_population_keeps_its_chirp_mass():
    odd = Template(100, 1, f_low=25)
    assert source_of(*ideal(odd, 12)).chirp_mass.median == pytest.approx(odd.chirp_mass, rel=0.02)


@pytest.mark.parametrize("masses", [(300, 300), (500, 400)])
def test_a_template_of_a_few_cycles_has_a_wide_range_of_chirp_masses(masses):
    short = Template(*masses, f_low=10)
    mass = source_of(*ideal(short)).chirp_mass
    assert mass.low < 0.9 * short.chirp_mass < short.chirp_mass < mass.high


def test_a_candidate_without_evidence_has_no_source_and_the_log_says_so(caplog):
    assert source_of(detections()[0].candidate, {}) is None
    assert "cannot be estimated" in caplog.text
