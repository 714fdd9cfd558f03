"""Whether sky maps, distances, chirp masses and classes are as sure as they claim to be."""

import argparse
import math
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from astropy.coordinates import SkyCoord
from ligo.skymap import distance, io, moc, postprocess
from scipy import stats

from chirpsieve import NoiseSpectrum, Template
from chirpsieve.alerts.bayestar import bayestar_table
from chirpsieve.alerts.skymap import sky_map_file
from chirpsieve.config import NetworkConfig, SearchConfig
from chirpsieve.estimation.location import Location
from chirpsieve.estimation.observation import Observation
from chirpsieve.estimation.remnant import leaves_matter
from chirpsieve.estimation.source import compile_estimates, with_source
from chirpsieve.network.background import Background
from chirpsieve.plan import SearchPlan
from chirpsieve.records.candidates import CLASSES, PROPERTIES
from chirpsieve.simulation.noise import Noise
from chirpsieve.simulation.transients import Signal, log_uniform
from chirpsieve.stream.chunk import End
from chirpsieve.support.cosmology import redshift_at
from chirpsieve.support.parallel import process_map
from chirpsieve.templates.sketches import Grid, as_binaries
from tests.helpers.network import PAIR, THREE, in_order, network, planned
from tests.helpers.strain import seconds

WARM_UP_S, PER_RUN = 60, 50


def black_holes(rng):
    """Chirp masses are even in the logarithm from 7 to 50, and the spins are aligned."""
    chirp_mass, ratio = math.exp(rng.uniform(math.log(7), math.log(50))), rng.uniform(0.4, 1)
    mass1 = chirp_mass * (1 + ratio) ** 0.2 / ratio**0.6
    return Template(mass1, mass1 * ratio, *rng.uniform(-0.5, 0.5, 2), f_low=20)


def neutron_stars(rng):
    masses = sorted(rng.uniform(1.1, 1.9, 2), reverse=True)
    return Template(*masses, *rng.uniform(-0.05, 0.05, 2), f_low=30)


def mixture(rng):
    """Each class is as common. Stars have 1.1 to 2.4 solar masses, and holes 3.2 to 15."""
    stars = rng.integers(3)
    holes = [(log_uniform(rng, 3.2, 15), rng.uniform(-0.5, 0.5)) for _ in range(2 - stars)]
    light = [(log_uniform(rng, 1.1, 2.4), rng.uniform(-0.05, 0.05)) for _ in range(stars)]
    masses, spins = np.transpose(sorted(holes + light, reverse=True))
    return Template(*masses, *spins, f_low=30)


# The sources, and the seconds between them.
BANKS = {"bbh": (black_holes, 12), "bns": (neutron_stars, 16), "mixed": (mixture, 12)}


def neighbour(template, rng):
    """Return another binary that matches one to about 0.98, as a bank's nearest template would."""
    grid = Grid.covering(NoiseSpectrum((noise := Noise()).frequencies, noise.psd), 30)
    own, ratios = as_binaries([template]), rng.uniform(0.6, 1.6, 4000)
    ratios = np.minimum(ratios * template.mass2 / template.mass1, 1)
    spread = 1e-3 * template.chirp_mass ** (5 / 3)
    mass1 = template.chirp_mass * rng.normal(1, spread, 4000) * (1 + ratios) ** 0.2 / ratios**0.6
    spins = own[:, 2:] + rng.uniform(-0.1, 0.1, (4000, 2))
    others = np.column_stack([mass1, mass1 * ratios, spins])
    [matches] = grid.matches(grid.sketch(own), grid.sketch(others), np.arange(4000)[None])
    return Template(*others[np.abs(matches - 0.98).argmin()].tolist(), f_low=30)


def search(task):
    """Return each source that is found, its distance, and its detection.

    The sources fill space between network SNRs of 9 and 40, or are `even` in the logarithm of that.
    """
    (bank, ifos, seed, even), rng = task, np.random.default_rng(task[2])
    (draw, every_s), shares = BANKS[bank], rng.random(PER_RUN)
    snrs = 9 * (40 / 9) ** shares if even else (9**-3 - shares * (9**-3 - 40**-3)) ** (-1 / 3)
    times_s = WARM_UP_S + every_s * np.arange(PER_RUN) + rng.random(PER_RUN)
    signals = [
        Signal(time_s, snr, draw(rng), rng.uniform(0, 2 * np.pi))
        for time_s, snr in zip(times_s, snrs, strict=True)
    ]
    if bank == "mixed":
        plan = SearchPlan.load(SearchConfig(), [neighbour(own.template, rng) for own in signals])
    plan, prepared = (plan, plan.prepare()) if bank == "mixed" else planned(bank)
    sky = network(math.ceil(times_s[-1]) + 4, signals, ifos=ifos, seed=seed, rate=2048)
    config = NetworkConfig(far_threshold_hz=1e-2)
    running, batches = plan.search(ifos, prepared, config), []
    for message in (*in_order(sky.detectors), *map(End, ifos)):
        batches += list(running.take(message))[-1].batches
    detections = plan.significance(config, Background({}), final=True).judge(batches)
    return [
        (source, sky.distance_mpc(source), detection)
        for source in sky.sources
        for detection in detections
        if abs(seconds(detection.candidate) - source.signal.time_s) < 0.1
    ]


def found(arguments):
    ifos, runs = THREE if arguments.three else PAIR, range(arguments.count // PER_RUN)
    tasks = [(arguments.bank, ifos, arguments.seed + run, arguments.even) for run in runs]
    return [each for run in process_map(search, tasks) for each in run]


def judged(table, source, distance_mpc):
    """Return the levels at which a map has the direction and the distance, and its 90% area."""
    place = SkyCoord(source.ra, source.dec, unit="rad")
    match = postprocess.crossmatch(table["UNIQ", "PROBDENSITY"], place, [0.9])
    mu, sigma, norm = (table[name] for name in ("DISTMU", "DISTSIGMA", "DISTNORM"))
    masses = table["PROBDENSITY"] * moc.uniq2pixarea(table["UNIQ"])
    nearer = distance.marginal_cdf(distance_mpc, masses, mu, sigma, norm)
    return match.searched_prob, float(nearer), match.contour_areas[0]


def fast_map(record, evidence):
    """Return the map as ligo.skymap reads it, and the CPU time that its file took."""
    started, seen = time.process_time(), Observation.of(record, evidence)
    content = sky_map_file(Location.of(seen), record.id, seen)
    spent_s = time.process_time() - started
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "map.fits")).write_bytes(content)
        return io.read_sky_map(str(path), moc=True), spent_s


def judged_by_bayestar(found):
    source, distance_mpc, detection = found
    return judged(bayestar_table(detection), source, distance_mpc)


def describe(name, rows):
    levels, distances, areas = np.transpose(rows)
    for what, own in ("direction", levels), ("distance", np.abs(2 * distances - 1)):
        shares = ", ".join(f"{np.mean(own < level):.0%} in {level:.0%}" for level in (0.5, 0.9))
        test = stats.kstest(levels if what == "direction" else distances, "uniform")
        print(f"{name}, {what}: {shares}; KS distance {test.statistic:.3f}, p = {test.pvalue:.3f}")
    print(f"{name}: the median 90% area is {np.median(areas):.0f} square degrees")


def maps(sources, compared):
    compile_estimates()
    rows, times_s = [], []
    for source, distance_mpc, detection in sources:
        table, spent_s = fast_map(detection.candidate, detection.evidence)
        rows.append(judged(table, source, distance_mpc))
        times_s.append(spent_s)
    describe(f"{len(rows)} fast maps", rows)
    print(f"A map takes {np.median(times_s):.2f} CPU seconds, and at most {max(times_s):.2f}")
    if compared:
        slow = list(process_map(judged_by_bayestar, sources[:compared]))
        describe(f"{len(slow)} of those", rows[:compared])
        describe("BAYESTAR", slow)
        ratios = np.array(rows)[:compared, 2] / np.array(slow)[:, 2]
        print("Our areas over BAYESTAR's, at 10, 50 and 90%:", np.percentile(ratios, [10, 50, 90]))


def masses(sources):
    compile_estimates()
    started = time.process_time()
    estimates = [with_source(detection).candidate.source for *_, detection in sources]
    print(f"An estimate takes {(time.process_time() - started) / len(sources):.3f} CPU seconds")
    truths = [(own.signal.template.chirp_mass, distance_mpc) for own, distance_mpc, _ in sources]
    snrs = np.array([own.signal.snr for own, *_ in sources])
    for name, values in zip(("chirp_mass", "distance_mpc"), np.transpose(truths), strict=True):
        low, high = np.transpose([(each[name].low, each[name].high) for each in estimates])
        inside, width = (low <= values) & (values <= high), np.median((high - low) / values)
        print(
            f"{name}: {inside.mean():.1%} of {len(inside)} ranges hold the truth, and",
            f"{inside[snrs > 16].mean():.0%} of {np.sum(snrs > 16)} above SNR 16;",
            f"{np.mean(values < low):.1%} lie below; the median width is {width:.2%}",
        )


def classes(sources):
    """Compare how often each class and property is true with how often it is said to be."""
    said, true = [], []
    for source, distance_mpc, detection in sources:
        sure = replace(detection, candidate=replace(detection.candidate, p_astro=1.0))
        estimate, template = with_source(sure).candidate.source, source.signal.template
        masses = np.array([[template.mass1], [template.mass2]]) / (1 + redshift_at(distance_mpc))
        stars, is_torn = np.sum(masses < 3), leaves_matter(*masses, np.array([template.spin1z]))[0]
        shines, in_gap = stars == 2 or (stars == 1 and is_torn), np.any((masses > 3) & (masses < 5))
        said.append([estimate.classification[name] for name in CLASSES[:3]])
        said[-1] += (estimate.properties[name] for name in PROPERTIES)
        true.append([stars == 2, stars == 1, stars == 0, stars > 0, shines, in_gap])
    print("True, and expected, of those below 0.1, 0.5, 0.9 and 1:")
    names = *CLASSES[:3], *PROPERTIES
    for name, p, truth in zip(names, np.transpose(said), np.transpose(true), strict=True):
        bins = [np.digitize(p, [0.1, 0.5, 0.9]) == k for k in range(4)]
        cells = (f"{truth[own].sum()} of {own.sum()}; {p[own].sum():.1f}" for own in bins)
        print(name, *cells, f"Brier score {np.mean((p - truth) ** 2):.3f}", sep=" | ")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bank", choices=BANKS, default="bbh")
    parser.add_argument("--three", action="store_true", help="add Virgo")
    parser.add_argument("--even", action="store_true", help="have as many loud sources as quiet")
    parser.add_argument("--count", type=int, default=300)
    parser.add_argument("--seed", type=int, default=1000)
    parser.add_argument("--bayestar", type=int, default=0, metavar="COUNT")
    options = parser.parse_args()
    maps(everything := found(options), options.bayestar)
    masses(everything)
    if options.bank == "mixed":
        classes(everything)
