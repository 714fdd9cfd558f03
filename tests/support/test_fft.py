import os
import subprocess
import sys

import numpy as np
import pytest
import scipy.fft

from chirpsieve.support import fft


def values(shape, kind):
    real, imaginary = np.random.default_rng(0).normal(size=(2, *shape))
    return (real + 1j * imaginary if np.dtype(kind).kind == "c" else real).astype(kind)


def assert_same(ours, theirs):
    assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype)
    assert np.abs(ours - theirs).max() < 20 * np.finfo(ours.dtype).eps * np.abs(theirs).max()


@pytest.mark.parametrize("size", [None, 21, 48, 50, 75, 128])
@pytest.mark.parametrize("shape", [(48,), (3, 2, 49)])
@pytest.mark.parametrize("kind", ["f4", "f8", "c8", "c16"])
def test_the_transforms_are_scipys(kind, shape, size):
    given = values(shape, kind)[..., ::-1]
    given.flags.writeable = False
    for name in ["irfft"] if kind[0] == "c" else ["irfft", "rfft"]:
        assert_same(getattr(fft, name)(given, size), getattr(scipy.fft, name)(given, size))
    for name in "fft", "ifft":
        for norm in "backward", "forward":
            theirs = getattr(scipy.fft, name)(given, size, norm=norm)
            assert_same(getattr(fft, name)(given, size, norm), theirs)
            assert_same(getattr(fft, name)(given.copy(), size, norm, overwrite_x=True), theirs)


def test_a_list_of_series_is_transformed_row_by_row():
    rows = list(values((2, 16), "f8"))
    assert_same(fft.rfft(rows), scipy.fft.rfft(rows))


@pytest.mark.parametrize("setting", ["", "4,2"])
def test_a_setting_for_openmp_does_no_harm(setting):
    env = {**os.environ, "OMP_NUM_THREADS": setting}
    env.pop("DUCC0_NUM_THREADS", None)
    code = "from chirpsieve.support import fft; print(fft.rfft([1.0] * 8192)[0].real)"
    assert subprocess.check_output([sys.executable, "-c", code], env=env, text=True) == "8192.0\n"
