import re

import numpy as np
import pytest

from chirpsieve import InputError, Template, read_bank
from chirpsieve.placement import stochastic
from chirpsieve.placement.fitting import fitting_factors
from chirpsieve.placement.settings import Placement, load_noise
from chirpsieve.placement.size import BankSize
from chirpsieve.support import parallel
from chirpsieve.templates.bankfile import read_bank_file
from chirpsieve.templates.region import Region
from chirpsieve.templates.sketches import Grid, as_binaries, chirp_masses
from tests.helpers.reference import pycbc_match

DESIGN = load_noise("design")
NSBH = Region((3, 30), max_spin=0.9, lighter_mass=(1, 3), max_neutron_star_spin=0.05)
SMALL = ["--mass", "15,60", "--max-ratio", "3", "--max-spin", "0.5", "--f-low", "25"]


@pytest.fixture
def one_core(monkeypatch):
    monkeypatch.setattr(parallel, "core_count", lambda: 1)
    monkeypatch.setattr(stochastic, "core_count", lambda: 1)


def test_a_neutron_star_has_its_own_masses_and_spins():
    binaries = NSBH.draw(20_000, np.random.default_rng(0))
    assert binaries.min(axis=0) == pytest.approx([3, 1, -0.9, -0.05], rel=0.01)
    assert binaries.max(axis=0) == pytest.approx([30, 3, 0.9, 0.05], rel=0.01)
    assert NSBH.holds(binaries).mean() > 0.999
    outside = [[2.9, 1.4, 0, 0], [31, 1.4, 0, 0], [9, 3.1, 0, 0], [9, 1.4, 0, 0.1]]
    assert not NSBH.holds(np.array(outside)).any()


def test_bodies_of_one_range_spin_slowly_only_if_they_are_stars():
    region = Region((2, 5), max_spin=0.8, max_neutron_star_spin=0)
    masses, spins = np.split(region.draw(2000, np.random.default_rng(0)), 2, axis=1)
    assert ((spins == 0) == (masses < 3)).all()


@pytest.mark.parametrize(
    "limits", [{"lighter_mass": (40, 50)}, {"max_ratio": 1.5}, {"max_total": 6}]
)
def test_two_ranges_that_no_binary_fits_are_refused(limits):
    with pytest.raises(InputError, match="no binary fits"):
        Region(**{"mass": (6, 30), "lighter_mass": (1, 3), **limits})


@pytest.mark.long
def test_all_has_each_range_once():
    everything = read_bank_file("all")
    regions = [Region(**part.placement["region"]) for part in everything.parts]
    assert everything.templates[:44_101] == read_bank("bbh") + read_bank("bns")
    for place, part in enumerate(everything.parts):
        assert not any(own.holds(as_binaries(part.templates)).any() for own in regions[:place])
    light = Region((3, 12), (2.6, 5.5), max_spin=0.9).draw(40, np.random.default_rng(0))
    signals = [Template(*row, f_low=30) for row in light.tolist()]
    assert np.mean(fitting_factors(signals, everything.templates, DESIGN) >= 0.97) >= 0.95


def test_draws_fill_a_region_and_stay_inside():
    region = Region((3, 100), (5, 60), 130, 8, 0.6)
    binaries = region.draw(20_000, np.random.default_rng(0))
    mass1, mass2, *spins = binaries.T
    for values, limit in (
        (mass1, 100),
        (1 / mass2, 1 / 3),
        (mass1 + mass2, 130),
        (mass1 / mass2, 8),
        (mass2 / mass1, 1),
        (1 / chirp_masses(binaries), 1 / 5),
        (np.abs(spins), 0.6),
    ):
        assert 0.99 * limit < values.max() <= limit


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ((1.1, 1.0, 0.05, 0), (1.1, 1.00005, 0.05, 0)),
        ((20, 2.2, 0.9, -0.9), (20.05, 2.2, 0.898, -0.9)),
        ((300, 80, -0.5, 0.3), (260, 90, -0.5, 0)),
    ],
)
def test_sketches_and_fitting_factors_agree_with_pycbc(first, second, one_core):
    signal, template = Template(*first, f_low=25), Template(*second, f_low=25)
    expected = pycbc_match(signal, template, DESIGN)
    assert 0.9 < expected < 0.998
    grid = Grid.covering(DESIGN, 25)
    sketches = (grid.sketch(as_binaries([each])) for each in (signal, template))
    assert grid.matches(*sketches, np.array([[0]]))[0, 0] == pytest.approx(expected, abs=2e-3)
    bank = [Template(9, 8), template, Template(60, 50)]
    assert fitting_factors([signal], bank, DESIGN)[0] == pytest.approx(expected, abs=5e-4)


@pytest.mark.long
def test_a_placed_bank_covers_its_range_and_depends_on_the_seed_alone(cli, tmp_path, request):
    outcome = cli("make-bank", *SMALL, "--seed", 3, "--output", tmp_path / "a.hdf")
    bank = read_bank(tmp_path / "a.hdf")
    expected = float(re.search(r"roughly (\d+) templates", outcome.err)[1])
    assert expected / 2 < len(bank) < expected * 2

    request.getfixturevalue("one_core")
    checked = cli("bank", tmp_path / "a.hdf", "--check", 200, "--plot", tmp_path / "a.png").out
    assert float(re.search(r"0.97 or more: ([\d.]+)%", checked)[1]) >= 97
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    again = re.search(r"placed by: chirpsieve (.*)", checked)[1].split()
    cli(*again, "--output", tmp_path / "b.csv")
    assert read_bank(tmp_path / "b.csv") == bank
    cli("make-bank", *SMALL, "--output", tmp_path / "c.xml")
    assert read_bank(tmp_path / "c.xml") != bank


def test_a_check_finds_the_hole_in_another_programs_bank(cli, tmp_path, one_core):
    (tmp_path / "b.csv").write_text("m1,m2\n10,10\n40,40\n")
    checked = cli("bank", tmp_path / "b.csv", "--check", 40).out
    assert float(re.search(r"0.97 or more: ([\d.]+)%", checked)[1]) < 30
    assert 10 < float(re.search(r"for masses ([\d.]+)", checked)[1]) < 25


def test_a_noise_curve_from_a_file_is_used_and_recorded(cli, tmp_path, one_core):
    frequencies = np.arange(10.0, 1000)
    np.savetxt(tmp_path / "=asd.txt", np.c_[frequencies, 1e-23 * (1 + (90 / frequencies) ** 4)])
    cli("make-bank", *SMALL, "--psd", tmp_path / "=asd.txt", "--output", tmp_path / "a.csv")
    cli("make-bank", *SMALL, "--output", tmp_path / "b.csv")
    assert len(read_bank(tmp_path / "a.csv")) < len(read_bank(tmp_path / "b.csv")) / 2
    assert "'=asd.txt'; give that with --psd" in cli("bank", tmp_path / "a.csv", "--check", 1).err


def test_a_range_of_one_binary_gets_one_template(cli, tmp_path, one_core):
    assert cli("make-bank", "--mass", "10,10", "--output", tmp_path / "a.csv").status == 0
    assert read_bank(tmp_path / "a.csv") == [Template(10, 10)]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--mass 5,1", "MIN,MAX"),
        ("--mass 1,3 --chirp-mass 5,9", "no binary fits"),
        ("--mass 10,30 --max-total 15", "exceed the total"),
        ("--mass 10,900", "too near to or below f_low"),
        ("--mass 0.1,1 --f-low 10", "the limit is 2000 s"),
        ("--mass 1,3 --min-match 1", "--min-match"),
        ("--mass 1,3 --psd absent.txt", "absent.txt"),
        ("--mass 0.5,50 --max-spin 1 --f-low 20 --min-match 0.99", "at most 10,000,000"),
    ],
)
def test_an_impossible_range_gets_a_message(cli, tmp_path, options, words):
    cli("make-bank", *options.split(), "--output", tmp_path / "a.hdf").assert_refused(words)
    assert not list(tmp_path.glob("*.hdf"))


def test_a_huge_range_says_so_before_it_starts(cli, tmp_path, monkeypatch):
    def stop(*_):
        raise InputError("stopped")

    monkeypatch.setattr("chirpsieve.cli.make_bank.place", stop)
    said = cli("make-bank", "--mass", "1,30", "--max-spin", 0.9, "--output", tmp_path / "a.hdf").err
    assert re.match(r"warning: this is a huge bank: roughly [\d,]{7,} templates.*\n.*stopped", said)


@pytest.mark.parametrize(
    ("name", "region", "f_low"),
    [
        ("bbh", Region((1, 400), (5, 200), 400, 10, 0.9), 25),
        ("bns", Region((1, 3), None, None, None, 0.05), 30),
        ("nsbh", NSBH, 35),
    ],
)
@pytest.mark.long
def test_a_packaged_bank_covers_its_range(name, region, f_low, one_core):
    file = read_bank_file(name)
    placement = Placement(region=region, f_low=f_low)
    assert Placement.model_validate(file.placement) == placement
    size = BankSize.estimate(region, Grid.covering(DESIGN, f_low), 0.97).total
    assert 0.7 < size / len(file.templates) < (2.5 if name == "nsbh" else 1.4)
    signals = placement.templates(region.draw(100, np.random.default_rng(5)))
    factors = fitting_factors(signals, file.templates, DESIGN)
    assert np.mean(factors >= 0.97) >= 0.97
    assert factors.min() >= 0.95
