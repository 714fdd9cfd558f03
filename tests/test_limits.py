"""Past a limit comes one message, and nothing crashes the interpreter."""

import gzip
import os
import time

import h5py
import numpy as np
import pytest

from chirpsieve import InputError, Template, prepare
from chirpsieve.support import isolation
from chirpsieve.templates import bankfile

SEARCH = "--template", "30,30"


def hdf5(path, name, shape, chunk=1024, **attributes):
    with h5py.File(path, "a") as file:
        file.create_dataset(name, shape, "f8", chunks=(chunk,)).attrs.update(attributes)


def zipped(path, head, body, count):
    path.write_bytes(gzip.compress(head) + gzip.compress(body * (2**20 // len(body))) * count)


GRID = {"Xstart": 0, "Xspacing": 1 / 4096}
CASES = {
    "bank rows": ("bank", lambda p: zipped(p, b"mass1,mass2\n", b"3,3\n", 50), "10,000,001"),
    "bank values": (
        "bank",
        lambda p: [hdf5(p, f"mass{i}", (10**9,)) for i in (1, 2)],
        "10,000,000",
    ),
    "bank xml": ("bank", lambda p: zipped(p, b"<LIGO_LW>", b"\n", 20), "limit"),
    "xml entities": (
        "bank",
        lambda p: p.write_text(
            '<?xml version="1.0"?><!DOCTYPE x [<!ENTITY e0 "aaaa">'
            + "".join(f'<!ENTITY e{i + 1} "{f"&e{i};" * 10}">' for i in range(12))
            + "]><LIGO_LW>&e12;</LIGO_LW>"
        ),
        "amplification",
    ),
    "long line": ("replay", lambda p: zipped(p, b"", b"1", 100), "100,000 characters"),
    "long strain": ("replay", lambda p: hdf5(p, "strain/Strain", (10**11,), **GRID), "limit"),
    "huge chunk": ("replay", lambda p: hdf5(p, "strain/Strain", (2**28,), 2**28, **GRID), "chunks"),
    "npy header": (
        "replay",
        lambda p: p.write_bytes(b"\x93NUMPY\x01\x00\x09\0{'a':((\n"),
        "damaged",
    ),
    "pipe": ("replay", os.mkfifo, "regular file"),
    "deep arrays": (
        "run",
        lambda p: p.write_text("a = " + "[\n" * 10**4 + "]\n" * 10**4),
        "nested",
    ),
    "deep keys": ("run", lambda p: p.write_text("a" + ".a" * 40_000 + " = 1"), "nested"),
    "long toml": ("run", lambda p: zipped(p, b"", b"\n", 2), "limit"),
}


@pytest.mark.parametrize("case", CASES)
def test_an_absurd_file_gets_one_message(cli, tmp_path, case):
    command, write, word = CASES[case]
    write(path := tmp_path / "H1-file")
    outcome = cli(command, path, *(SEARCH if command == "replay" else ()))
    outcome.assert_refused(path, word)
    assert outcome.err.count("\n") == 1


def test_a_bank_at_the_limit_is_read(tmp_path, monkeypatch):
    monkeypatch.setattr(bankfile, "MAX_TEMPLATES", 3)
    (tmp_path / "bank").write_text("a title\nm1,m2\n" + "3,3\n" * 3)
    assert len(bankfile.read_bank(tmp_path / "bank")) == 3
    (tmp_path / "bank").write_text("m1,m2\n" + "3,3\n" * 4)
    with pytest.raises(InputError, match="limit"):
        bankfile.read_bank(tmp_path / "bank")


def test_a_native_crash_or_hang_stays_in_the_child(monkeypatch):
    monkeypatch.setattr(isolation, "CPU_S", 0.1)
    assert isolation.survives(lambda: 1 / 0)
    assert isolation.survives(lambda: np.ones(2**33))
    assert not isolation.survives(os.abort)
    assert not isolation.survives(lambda: all(iter(time.time, None)))


@pytest.mark.parametrize("name", ["SEOBNRv5_ROM_NRTidalv3", "PhenSpinTaylor", "TEOBResum_ROM"])
def test_an_approximant_that_lal_cannot_generate_is_refused(name, monkeypatch):
    monkeypatch.delenv("LAL_DATA_PATH", raising=False)
    with pytest.raises(InputError, match=name):
        prepare([Template(30, 25, approximant=name)])
