"""`search --injections` and `sensitivity`."""

import csv
import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from astropy.cosmology import Planck15
from scipy import integrate

from chirpsieve import find_candidates
from chirpsieve.conditioning.psd import NoiseSpectrum
from chirpsieve.injections.adding import Reached
from chirpsieve.injections.population import POPULATIONS, draw
from chirpsieve.injections.recovery import Outcome, Recovery
from chirpsieve.injections.strain import optimal_snr, strain
from chirpsieve.injections.volume import sensitive_volume, weights_gpc3
from chirpsieve.records.events import Span
from chirpsieve.search.step import Step
from chirpsieve.simulation.noise import Noise
from chirpsieve.stream.chunk import NS, SampleClock
from chirpsieve.stream.gpstime import format_gps
from chirpsieve.support.cosmology import edge_of, volume_gpc3
from tests.helpers.injections import injection, write_csv, write_pycbc
from tests.helpers.network import TIMES_S, network
from tests.helpers.strain import T0, an_event, seconds, whole, write

ONE = "--template", "30,30", "--stride", 1
OPTIONS = {"template": (30, 30), "stride": 1}


def rows_of(path):
    with path.open() as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def noise(tmp_path_factory):
    folder = tmp_path_factory.mktemp("noise")
    return [write(folder / f"{ifo}.hdf5", each) for ifo, each in network(96).detectors.items()]


@pytest.mark.parametrize(
    "model",
    [
        {"approximant": "IMRPhenomD", "spin1z": 0.4},
        {"approximant": "IMRPhenomXPHM", "spin1x": 0.6, "spin2y": -0.3, "mass2": 12.0},
        {"approximant": "IMRPhenomXAS", "f_ref": 20.0},
        {"approximant": "TaylorF2", "mass1": 5.0, "mass2": 4.0, "f_ref": 30.0},
        {"approximant": "SEOBNRv4_opt", "mass1": 40.0},
        {"approximant": "SpinTaylorT4", "mass1": 6.0, "mass2": 5.0},
    ],
    ids=lambda model: model["approximant"],
)
def test_the_strain_is_pycbcs(tmp_path, model):
    from pycbc.inject import InjectionSet
    from pycbc.types import TimeSeries

    source, clock = injection(30.125, 500.0, **model), SampleClock(2048)
    for ifo in ("H1", "V1"):
        theirs = TimeSeries(np.zeros(32 * 2048), 1 / 2048, epoch=T0 // NS)
        InjectionSet(str(write_pycbc(tmp_path, [source]))).apply(theirs, ifo)
        ours = strain(source, ifo, clock).cut(clock.index(T0), clock.index(T0 + 32 * NS)).data
        spectra = np.fft.rfft([ours - theirs.numpy(), ours])[:, 25 * 32 : 800 * 32]
        assert np.linalg.norm(spectra[0]) < 0.02 * np.linalg.norm(spectra[1])


@pytest.mark.long
def test_the_same_are_found_as_when_pycbc_adds_them(tmp_path):
    from pycbc.filter import sigma
    from pycbc.inject import InjectionSet
    from pycbc.types import FrequencySeries, TimeSeries

    quiet, distances = network(288, rate=2048), np.tile([1500.0, 4000, 2200, 9000], 3)
    sources = [injection(100.25 + 16 * k, distance) for k, distance in enumerate(distances)]
    path, strains, snrs = write_pycbc(tmp_path, sources), [], []
    for ifo, detector in quiet.detectors.items():
        added = TimeSeries(np.zeros(288 * 2048), 1 / 2048, epoch=T0 // NS)
        InjectionSet(str(path)).apply(added, ifo)
        strains.append(replace(chunk := whole(detector), data=chunk.data + added.numpy()))
        true = np.interp(np.arange(8193) / 8, detector.noise.frequencies, detector.noise.psd)
        parts = (added[(94 + 16 * k) * 2048 : (102 + 16 * k) * 2048] for k in range(len(sources)))
        snrs.append([sigma(part, FrequencySeries(true, 1 / 8), 30) for part in parts])
    files = {"background": tmp_path / "background.npz", **OPTIONS}
    plain = [whole(each) for each in quiet.detectors.values()]
    ours = find_candidates(plain, injections=path, found=tmp_path / "found.csv", **files)
    theirs = find_candidates(strains, frozen_background=True, **files)
    assert [c.id for c in ours] == [c.id for c in theirs]
    assert [c.network_snr for c in ours] == pytest.approx([c.network_snr for c in theirs], rel=1e-3)
    rows = rows_of(tmp_path / "found.csv")
    assert 3 < len(ours) == sum(bool(row["far_hz"]) for row in rows) < 10
    assert [float(row["optimal_snr"]) for row in rows] == pytest.approx(np.hypot(*snrs), rel=0.02)


def test_each_miss_has_its_reason_and_the_background_has_no_injection(cli, noise, tmp_path):
    sources = [injection(40.3, 800.0), injection(2, 800.0), injection(52.3, 30_000.0)]
    sources += [injection(500, 800.0), injection(81, 800.0)]
    (tmp_path / "veto.txt").write_text("1400000080 1400000082")
    options = (
        *noise,
        *ONE,
        "--json",
        "--veto-segments",
        tmp_path / "veto.txt",
        "--far-threshold",
        1e-9,
        "--background",
    )
    injected = "--injections", write_csv(tmp_path, sources), "--found", tmp_path / "found.csv"
    outcome = cli("search", *options, tmp_path / "with.npz", *injected)
    rows = rows_of(tmp_path / "found.csv")
    assert [row["tc"] for row in rows] == [format_gps(each.tc_ns) for each in sources]
    assert [row["reason"] for row in rows[:4]] == ["", "not searched", "too quiet", "not searched"]
    assert rows[4]["reason"] == "not searched"
    [found] = outcome.events
    assert (seconds(found), found["far_hz"]) == (
        pytest.approx(40.3, abs=0.03),
        float(rows[0]["far_hz"]),
    )
    assert [row["far_hz"] for row in rows[1:]] == [""] * 4
    assert "Found 1 of the 5 injections" in outcome.err
    cli("search", *options, tmp_path / "without.npz")
    with np.load(tmp_path / "with.npz") as one, np.load(tmp_path / "without.npz") as other:
        assert all(np.array_equal(one[name], other[name]) for name in {*one.files, *other.files})


def test_a_miss_is_put_down_to_the_step_that_lost_it():
    recovery = Recovery([injection(10 * row, 500.0) for row in range(5)])
    for row, snr in enumerate([9, 9, 9, 9, 2]):
        recovery.watch(Reached("H1", row, T0 + 10 * row * NS, snr))
    verdicts = {0: "accepted", 1: "vetoed", 2: "vetoed", 4: "accepted"}
    events = [
        replace(an_event(), gps_ns=T0 + 10 * row * NS, verdict=v) for row, v in verdicts.items()
    ]
    recovery.watch(Step("H1", events, [Span("gate", T0 + 19 * NS, T0 + 21 * NS)]))
    outcomes = recovery.outcomes([SimpleNamespace(gps_ns=T0 + 40 * NS, far_hz=0, rank=9)])
    reasons = ["not significant", "vetoed", "gated", "too quiet", "too quiet"]
    assert [(each.candidate, each.reason) for each in outcomes] == [(None, own) for own in reasons]


def test_a_candidate_that_is_there_anyway_is_not_an_injections(cli, recordings, tmp_path):
    table = write_csv(tmp_path, [injection(TIMES_S[2] + 0.01, 2000.0, ra=1.3)])
    cli("search", *recordings, *ONE, "--injections", table, "--found", tmp_path / "found.csv")
    [row] = rows_of(tmp_path / "found.csv")
    assert (float(row["optimal_snr"]) > 4, row["far_hz"]) == (True, "")


def test_volumes_are_comoving_and_dilated():
    def shell(z):
        return 4 * np.pi * Planck15.differential_comoving_volume(z).value / 1e9 / (1 + z)

    for redshift in (0.001, 0.3, 2):
        distance, expected = (
            Planck15.luminosity_distance(redshift).value,
            integrate.quad(shell, 0, redshift)[0],
        )
        assert volume_gpc3(distance) == pytest.approx(expected, rel=1e-3)
        assert edge_of(expected) == pytest.approx((redshift, distance), rel=1e-3)


def test_the_drawn_sources_stand_for_the_volume_of_a_known_horizon():
    """Nearby, an SNR of 8 in one detector is reached within the range, by its definition."""
    from chirpsieve.conditioning.sensitivity import inspiral_range_mpc

    curve = Noise()
    band = curve.frequencies >= 30
    spectrum = NoiseSpectrum(curve.frequencies[band], 1e4 * curve.psd[band])
    stars = replace(
        POPULATIONS["bns"], masses=lambda _, count: np.full((2, count), 1.4), f_lower=30
    )
    sources = draw(
        stars,
        [T0 + 1000 * k * NS for k in range(60)],
        {"H1": spectrum},
        30,
        np.random.default_rng(0),
    )
    volume = sum(s.volume_gpc3 for s in sources if optimal_snr(s, "H1", spectrum, 30, 1024) > 8)
    assert (3 * volume / 4 / np.pi) ** (1 / 3) * 1e3 == pytest.approx(
        inspiral_range_mpc(spectrum), rel=0.05
    )


@pytest.mark.parametrize(
    "distance",
    [
        lambda share, mass: 3000 * share,
        lambda share, mass: 3000 * share ** (1 / 3),
        lambda share, mass: 60 * mass * share ** (1 / 3),
        lambda share, mass: 100 * (1 + share // (1 / 30)),
    ],
    ids=["even in distance", "in its cube", "by chirp distance", "on a grid"],
)
def test_a_files_volume_does_not_depend_on_how_it_was_drawn(distance):
    rng, found, outcomes = np.random.default_rng(0), SimpleNamespace(far_hz=0), []
    masses = np.sort(rng.uniform(20, 45, 2000))
    for mass in masses:
        source = injection(0, distance(rng.random(), mass), mass1=mass, mass2=mass)
        outcomes.append(
            Outcome(source, {"H1": 1}, found if source.distance < 35 * mass else None, "")
        )
    volume = sensitive_volume(outcomes, weights_gpc3([o.injection for o in outcomes]), 1, 86400)
    assert volume.volume_gpc3 == pytest.approx(
        volume_gpc3(35 * masses).mean(), abs=2.5 * volume.volume_error_gpc3
    )
    assert volume.volume_error_gpc3 < 0.2 * volume.volume_gpc3
    assert volume.vt_gpc3_yr == pytest.approx(volume.volume_gpc3 / 365.25)


@pytest.mark.parametrize("masses", [(1.4, 1.4), (30, 30), (28, 32), (10, 50)], ids=str)
@pytest.mark.parametrize("power", [0, 5 / 6])
def test_a_files_masses_may_have_been_drawn_in_the_source_frame(masses, power):
    rng = np.random.default_rng(0)
    masses = rng.uniform(*masses, 3000)
    reach_mpc = 100 * masses.mean() * (masses / masses.mean()) ** power
    redshifts, distances = edge_of(volume_gpc3(reach_mpc) * rng.random(3000))
    heavier = masses * (1 + redshifts)
    sources = [injection(0, d, mass1=m, mass2=m) for d, m in zip(distances, heavier, strict=True)]
    volume = weights_gpc3(sources) @ (distances < 50 * masses)
    assert volume == pytest.approx(volume_gpc3(50 * masses).mean(), rel=0.1)


@pytest.mark.long
def test_sensitivity_with_and_without_dask(cli, noise, tmp_path):
    files = "--report", tmp_path / "page.html", "--found", tmp_path / "found.csv", "--output"
    volumes = cli(
        "sensitivity", *noise, *ONE, "--count", 16, "--json", *files, tmp_path / "v.jsonl"
    ).events
    assert [1 / each["far_hz"] for each in volumes] == pytest.approx([60, 600, 3600])
    assert volumes == list(map(json.loads, (tmp_path / "v.jsonl").read_text().splitlines()))
    found = [row for row in rows_of(tmp_path / "found.csv") if row["far_hz"]]
    assert volumes[0]["volume_gpc3"] == pytest.approx(sum(float(r["volume_gpc3"]) for r in found))
    assert volumes[0]["volume_gpc3"] > 0
    page = (tmp_path / "page.html").read_text()
    assert page.count("data:image/png") == 2
    assert f"<td>{volumes[0]['distance_mpc']:.0f}</td>" in page
    cluster = "--workers", 1, "--piece", 48
    assert cli("sensitivity", *noise, *ONE, "--count", 16, "--json", *cluster).events == volumes


def test_bad_requests_are_refused(cli, noise, tmp_path):
    table = write_csv(tmp_path, [injection(900, 500.0)])
    cli("search", *noise, *ONE, "--found", tmp_path / "f.csv").assert_refused("needs --injections")
    cli("search", *noise, *ONE, "--injections", table, "--found", "f.xml").assert_refused(".csv")
    cli("search", *noise, *ONE, "--frozen-background").assert_refused("needs --background")
    cli("sensitivity", *noise, *ONE, "--far-threshold", 1e-9).assert_refused("cannot show")
    cli("sensitivity", *noise, *ONE, "--injections", table, "--count", 5).assert_refused(
        "no effect"
    )
    cli("sensitivity", *noise, *ONE, "--injections", table).assert_refused("none of the injections")
