"""What PyCBC, LAL and GWpy write is read, and what a file holds is used or named."""

from dataclasses import replace
from pathlib import Path

import h5py
import lal
import lal.series
import numpy as np
import pytest
from igwn_ligolw import utils

from chirpsieve import InputError, find_events, read_bank
from chirpsieve.simulation.noise import Noise
from chirpsieve.sources.spectrum import read_spectra
from chirpsieve.tuning.campaign import read_exclusions
from tests.helpers.strain import HEAVY, SCENE, assert_same, whole

CHUNK, PSD = whole(SCENE), Noise().psd


@pytest.mark.parametrize("name", ["H1.hdf", "H1.npy", "H1.txt"])
def test_strain_as_pycbc_saves_it(tmp_path, name):
    from pycbc.types import TimeSeries

    TimeSeries(CHUNK.data, 1 / 2048, epoch=SCENE.gps).save(str(tmp_path / name))
    assert_same(*(find_events(s, template=HEAVY) for s in (tmp_path / name, CHUNK)), 1e-9)


@pytest.mark.parametrize(
    "name", ["psd.hdf", "psd.npy", "psd.txt", "psd.xml.gz", "gwpy.h5", "run.h5"]
)
def test_a_psd_as_pycbc_and_gwpy_save_it(tmp_path, name):
    from gwpy.frequencyseries import FrequencySeries as GwpySeries
    from pycbc import DYN_RANGE_FAC
    from pycbc.types import FrequencySeries

    path = tmp_path / name
    if name == "gwpy.h5":
        GwpySeries(PSD[40:], f0=10, df=0.25, name="psd").write(path, format="hdf5")
    elif name == "run.h5":  # as its searches store them
        FrequencySeries(PSD * DYN_RANGE_FAC**2, 0.25).save(
            str(path.with_suffix(".hdf")), "H1/psds/0"
        )
        with h5py.File(path.with_suffix(".hdf").rename(path), "r+") as file:
            file.attrs["dynamic_range_factor"] = DYN_RANGE_FAC
    else:
        FrequencySeries(PSD, 0.25).save(str(path))
    [found] = read_spectra(path).values()
    assert np.interp(100, found.frequencies, found.psd) / PSD[400] == pytest.approx(1)


@pytest.mark.parametrize("kind", ["hdf5", "text"])
def test_strain_and_a_psd_as_lal_saves_them(tmp_path, kind):
    epoch, path, curve = (
        lal.LIGOTimeGPS(SCENE.gps, 5000),
        str(tmp_path / "h"),
        str(tmp_path / "psd"),
    )
    strain = lal.CreateREAL8TimeSeries("L1:X", epoch, 0, 1 / 2048, lal.StrainUnit, len(CHUNK.data))
    psd = lal.CreateREAL8FrequencySeries("psd", 0, 10, 0.25, lal.SecondUnit, len(PSD) - 40)
    strain.data.data, psd.data.data = CHUNK.data, PSD[40:]
    if kind == "text":
        lal.DPrintTimeSeries(strain, path)
        lal.DPrintFrequencySeries(psd, curve)
    else:
        lal.H5FileWriteREAL8TimeSeries(lal.H5FileOpen(path, "w"), "strain", strain)
        lal.H5FileWriteREAL8FrequencySeries(lal.H5FileOpen(curve, "w"), "psd", psd)
    same = replace(CHUNK, ifo="L1", gps_ns=CHUNK.gps_ns + 5000)
    assert_same(*(find_events(s, template=HEAVY) for s in (path, same)), 1e-3)
    [found] = read_spectra(Path(curve)).values()
    assert np.interp(100, found.frequencies, found.psd) / PSD[400] == pytest.approx(1)


def test_each_detector_gets_its_own_psd_from_lals_xml(tmp_path):
    series = {}
    for ifo, factor in (("L1", 100), ("H1", 1)):
        series[ifo] = lal.CreateREAL8FrequencySeries("psd", 0, 0, 0.25, lal.SecondUnit, len(PSD))
        series[ifo].data.data = PSD * factor
    utils.write_filename(lal.series.make_psd_xmldoc(series), path := str(tmp_path / "psd.xml"))
    short = CHUNK.part(33 * 2048, 41 * 2048)
    assert [e.snr for e in find_events(short, template=HEAVY, reference_psd=path)] == [
        pytest.approx(12, abs=2)
    ]
    with pytest.raises(InputError, match="for L1 and H1, not for V1"):
        find_events(replace(short, ifo="V1"), template=HEAVY, reference_psd=path)


@pytest.mark.parametrize(
    ("name", "value", "warned"),
    [
        *((name, 0.5, True) for name in ("spin1x", "lambda2", "eccentricity", "spin1")),
        ("f_final", 56, True),
        ("f_final", 2048, False),
        ("spin1x", 0, False),
        ("template_duration", 3, False),
    ],
)
@pytest.mark.parametrize("kind", ["csv", "hdf"])
def test_a_bank_column_that_would_change_a_waveform_is_named(
    cli, tmp_path, kind, name, value, warned
):
    path = tmp_path / "bank"
    if kind == "csv":
        path.write_text(f"mass1,mass2,{name}\n10,8,{value}\n")
    else:
        with h5py.File(path, "w") as file:
            file.update({"mass1": [10], "mass2": [8], name: [value]})
    outcome = cli("bank", path)
    assert (outcome.status, f"{name} (1)" in outcome.err) == (0, warned)


def test_real_banks_get_no_needless_warning(cli, data):
    said = "".join(cli("bank", path).err for path in (data / "banks").iterdir())
    assert said.count("\n") == 1
    assert said.endswith("ignored in the 2477 rows: f_final (5)\n")


@pytest.mark.parametrize("cell", ["#N/A", "#REF!", "#DIV/0!", "#NAME?", "#WERT!", "#####"])
def test_a_spreadsheets_error_is_not_a_comment(tmp_path, cell):
    for reader, header, row in (
        (read_bank, "mass1,mass2", "30,20"),
        (read_exclusions, "gps,snr", "1239198206,9"),
        (read_spectra, "f,asd", "10,1e-23"),
    ):
        (tmp_path / "table").write_text(f"{header}\n{row}\n# a note!\n#####\n{cell},8\n{row}\n")
        with pytest.raises(InputError, match="line 5"):
            reader(tmp_path / "table")
