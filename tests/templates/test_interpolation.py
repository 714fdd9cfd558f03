import numpy as np
import pytest

from chirpsieve import Template
from chirpsieve.search.matched_filter import window_s
from chirpsieve.templates import interpolation
from chirpsieve.templates.waveforms import SINGLE_CHIRPS, spectrum


@pytest.mark.parametrize("approximant", sorted(SINGLE_CHIRPS))
@pytest.mark.parametrize(
    ("binary", "f_low", "f_high"),
    [
        ((1.4, 1.4, 0, 0), 30, 921.6),
        ((1, 1, 0.05, -0.05), 27.3, 115),
        ((0.5, 0.5, 0, 0), 25, 460),
        ((12, 1, 0.98, 0), 15, 921.6),
        ((12, 1, -0.98, 0), 15, 921.6),
    ],
)
def test_an_interpolated_spectrum_is_the_generated_one(
    approximant, binary, f_low, f_high, monkeypatch
):
    template = Template(*binary, approximant, f_low)
    span_s = window_s(template.duration_s)
    exact = spectrum(template, span_s, f_high)
    monkeypatch.setattr(interpolation, "spectrum", None)  # so that it cannot fall back on that
    quick = interpolation.quick_spectrum(template, span_s, f_high)
    # LALSimulation's models differ on whether the very last frequency is included.
    both = (quick != 0) & (exact != 0)
    assert np.count_nonzero((quick != 0) ^ (exact != 0)) <= 1
    assert np.linalg.norm((quick - exact)[both]) < 1e-5 * np.linalg.norm(exact)
