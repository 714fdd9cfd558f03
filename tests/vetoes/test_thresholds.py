from dataclasses import replace

import numpy as np
import pytest

from chirpsieve import InputError, Template, Thresholds, read_bank, veto_statistics

TEXT = """
version = 1
name = "mine"

[[classes]]
max_chirp_mass = 5
bins = 32
enforce = ["d_hat", "reweighted_snr"]
thresholds = { d_hat = 0.1, chi2 = 1, reweighted_snr = 7 }

[[classes]]
bins = 8
enforce = []
thresholds = {}
"""


def load(tmp_path, text):
    (tmp_path / "t.toml").write_text(text)
    return Thresholds.load(tmp_path / "t.toml")


def test_only_enforced_statistics_veto(tmp_path):
    thresholds = load(tmp_path, TEXT)
    lopsided = veto_statistics(np.array([9, 1], complex), np.array([0.5, 0.5]))
    light = thresholds.class_for(1.2, 30).judge(lopsided, 6)
    assert light.exceeded == ("chi2", "d_hat", "reweighted_snr")
    assert light.vetoed_by == ("d_hat", "reweighted_snr")
    assert thresholds.class_for(26, 0.1).judge(lopsided, 6).accepted


def test_the_identifier_follows_the_values(tmp_path):
    first = load(tmp_path, TEXT)
    first.save(tmp_path / "again.toml")
    assert Thresholds.load(tmp_path / "again.toml").identifier == first.identifier
    assert load(tmp_path, TEXT.replace("0.1", "0.2")).identifier != first.identifier


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version = 1", "version = 3", "newer chirpsieve"),
        ("d_hat = 0.1, ", "", "d_hat is enforced but has no threshold"),
        ("chi2 = 1", "chi3 = 1", "chi3"),
        ("chi2 = 1", "chi2 = nan", "finite"),
        ("bins = 8", "bins = 8\nmax_duration_s = 1", "last class"),
        ("bins = 8", "bins = 1", "bins"),
    ],
)
def test_a_bad_file_names_its_fault(tmp_path, old, new, message):
    with pytest.raises(InputError, match=rf"t\.toml.*{message}"):
        load(tmp_path, TEXT.replace(old, new))


def test_a_search_outside_the_tuning_is_pointed_out():
    packaged = Thresholds.packaged()
    assert packaged.mismatches([Template(12, 8)], 6) == []
    found = packaged.mismatches([Template(0.5, 0.5, approximant="TaylorF2", f_low=50)], 5)
    for word, text in zip(("chirp_mass", "f_low", "TaylorF2", "SNR"), found, strict=True):
        assert word in text


def test_the_packaged_thresholds_hold_for_every_packaged_bank():
    assert Thresholds.packaged("bank").mismatches(read_bank("all"), 6) == []


def test_a_loud_trigger_must_have_a_lower_product():
    limits = Thresholds.packaged("bank").classes[-1]
    stats = replace(veto_statistics(np.full(200, 0.1 + 0j), np.full(200, 1 / 200)), d_hat_r2_hat=3)
    assert limits.judge(stats, 10, snr=14).accepted
    assert limits.judge(stats, 10, snr=16).vetoed_by == ("d_hat_r2_hat",)
    with pytest.raises(ValueError, match="go together"):
        type(limits)(**limits.model_dump() | {"loud_snr": None})
