"""PyCBC's own triggers of a real merger and of a real blip."""

import numpy as np
import pytest

from chirpsieve import vet
from tests.helpers.inspiral import pycbc_inspiral


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "gps", "verdict"),
    [
        ("events/H-H1_LOSC_4_V2-1126259446-32.hdf5", 1126259462.43, "accepted"),
        ("events/L-L1_GWOSC_4KHZ_R1-1186741846-32.hdf5", 1186741855.77, "vetoed"),
    ],
)
def test_pycbcs_file_is_vetted_as_it_is(data, cli, tmp_path, name, gps, verdict):
    rows = (f"{mass},{mass * ratio}" for mass in (20, 30, 38, 50, 80) for ratio in (0.3, 0.85))
    (tmp_path / "bank.csv").write_text("\n".join(["mass1,mass2", *rows]))
    bank = tmp_path / "bank.hdf"
    assert cli("bank", tmp_path / "bank.csv", "--output", bank).status == 0
    found = vet(data / name, pycbc_inspiral(data / name, bank, tmp_path), bank=bank)
    loud = [each for each in found if each.given_snr >= 8 and abs(each.gps_ns / 1e9 - gps) < 0.5]
    assert len(loud) >= 3 and {each.verdict for each in loud} == {verdict}
    assert np.median([each.snr / each.given_snr for each in loud]) == pytest.approx(1, abs=0.08)
