import gzip
from dataclasses import replace

import h5py
import numpy as np
import pytest

from chirpsieve import InputError, Template, read_bank
from chirpsieve.templates import cache as bank_cache

XML = """<?xml version='1.0' encoding='utf-8'?>
<!DOCTYPE LIGO_LW SYSTEM "http://ldas-sw.ligo.caltech.edu/doc/ligolwAPI/html/ligolw_dtd.txt">
<LIGO_LW><Table Name="sngl_inspiral:table">
<Column Name="{prefix}event_id" Type="{id_type}"/>
<Column Name="{prefix}mass1" Type="real_4"/><Column Name="{prefix}mass2" Type="real_4"/>
<Column Name="{prefix}spin1z" Type="real_4"/><Column Name="{prefix}alpha6" Type="real_4"/>
<Stream Name="sngl_inspiral:table" Delimiter="," Type="Local">
{id},10,8,0.5,22,
{id},30,20,0,0
</Stream></Table></LIGO_LW>
"""
NEW = XML.format(prefix="", id_type="int_8s", id=0).encode()
OLD = XML.format(
    prefix="sngl_inspiral:", id_type="ilwd:char", id='"sngl_inspiral:event_id:0"'
).encode()
EXPECTED = [Template(10, 8, 0.5, f_low=22), Template(30, 20)]


@pytest.mark.parametrize("content", [NEW, OLD, gzip.compress(OLD)], ids=["new", "old", "gzip"])
def test_xml_templates_keep_their_own_f_low(tmp_path, content):
    (tmp_path / "bank").write_bytes(content)
    assert read_bank(tmp_path / "bank") == EXPECTED
    assert {template.f_low for template in read_bank(tmp_path / "bank", f_low=40)} == {40}


def test_hdf5_templates_keep_their_own_approximant_and_a_bad_row_is_named(tmp_path):
    path = tmp_path / "bank.hdf"
    with h5py.File(path, "w") as file:
        file.update(mass1=[10, 30], mass2=[8, 20], spin1z=[0.5, 0], f_lower=[22, 30])
        file["approximant"] = np.array([b"SPAtmplt", b"IMRPhenomD"])
    assert read_bank(path) == [replace(EXPECTED[0], approximant="TaylorF2"), EXPECTED[1]]
    with h5py.File(path, "r+") as file:
        file["spin1z"][1] = 1.5
    with pytest.raises(InputError, match=r"bank\.hdf, row 1: spin1z"):
        read_bank(path)


def test_a_truncated_bank_is_named(tmp_path):
    (tmp_path / "bank.xml").write_bytes(NEW[:-60])
    with pytest.raises(InputError, match=r"bank\.xml"):
        read_bank(tmp_path / "bank.xml")


def test_the_real_banks(data):
    counts = sorted(len(read_bank(path)) for path in (data / "banks").iterdir())
    assert counts == [2477, 6000, 9800, 12454]


def test_the_cache_is_used_keyed_and_rebuilt(monkeypatch):
    templates = [Template(20 + i / 10, 20) for i in range(260)]
    path = bank_cache.cache_path(templates, 1)
    built = bank_cache.load_or_prepare(templates)
    assert path == bank_cache.cache_path(templates, 0.5) != bank_cache.cache_path(templates, 2)
    assert path != bank_cache.cache_path([*templates[:-1], replace(templates[-1], f_low=31)], 1)

    with monkeypatch.context() as patch:
        patch.setattr(bank_cache, "process_map", None)
        cached = bank_cache.load_or_prepare(templates)
    sound = path.read_bytes()
    path.write_bytes(sound[:50_000] + b"damage" + sound[50_006:])
    monkeypatch.setattr(bank_cache, "process_map", map)
    for bank in (cached, bank_cache.load_or_prepare(templates)):
        np.testing.assert_array_equal(bank.tiles.coefficients, built.tiles.coefficients)
        np.testing.assert_array_equal(bank.offsets, built.offsets)
    assert b"damage" not in path.read_bytes()
