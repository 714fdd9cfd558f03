import pandas as pd
import pytest

from chirpsieve import Template, read_bank
from chirpsieve.placement.settings import Placement
from chirpsieve.templates.bankfile import read_bank_file
from chirpsieve.templates.bankwriter import write_bank
from chirpsieve.templates.region import Region

BANK = [Template(1.234567, 1.1, 0.05, -0.0123, f_low=30), Template(123.4567, 30, -0.9, f_low=18.5)]
PLACEMENT = Placement(region=Region((1, 200), max_spin=0.9), f_low=20, psd='a, "b"; <c>\\.txt')


@pytest.mark.parametrize("name", ["b.hdf", "b.H5", "b.xml", "b.xml.gz", "b.csv"])
def test_a_bank_and_its_record_survive_each_format(cli, tmp_path, name):
    write_bank(tmp_path / "first.hdf5", BANK, PLACEMENT.record())
    outcome = cli("bank", tmp_path / "first.hdf5", "--output", tmp_path / name)
    assert (outcome.status, cli("bank", tmp_path / name).err) == (0, "")
    file = read_bank_file(tmp_path / name)
    assert (file.templates, Placement.model_validate(file.placement)) == (BANK, PLACEMENT)


@pytest.mark.parametrize("name", ["b.hdf", "b.xml.gz"])
def test_pycbc_makes_waveforms_from_what_is_written(tmp_path, name):
    from pycbc.waveform import FilterBank

    write_bank(tmp_path / name, BANK)
    approximant = ["IMRPhenomD"] if "xml" in name else None
    bank = FilterBank(str(tmp_path / name), 1025, 1.0, "complex64", approximant=approximant)
    assert list(bank.table.mass1) == pytest.approx([t.mass1 for t in BANK])
    assert bank[1].f_lower == 18.5
    assert abs(bank[1][40]) > 0


def test_pandas_reads_the_csv(tmp_path):
    write_bank(tmp_path / "b.csv", BANK, PLACEMENT.record())
    assert list(pd.read_csv(tmp_path / "b.csv").spin1z) == [0.05, -0.9]


def test_what_a_format_cannot_hold_is_said(cli, tmp_path):
    write_bank(tmp_path / "b.csv", [Template(2, 1, approximant="TaylorF2")])
    assert read_bank(tmp_path / "b.csv")[0].approximant == "TaylorF2"
    assert "--approximant" in cli("bank", tmp_path / "b.csv", "--output", tmp_path / "b.xml").err
    cli("bank", "bbh", "--output", tmp_path / "b.txt").assert_refused(".hdf", ".csv")
    cli("bank", "bbh", "--plot", tmp_path / "b.png").assert_refused("--check")
