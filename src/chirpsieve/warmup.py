"""Compile the kernels before any strain waits for them."""

import numpy as np

from chirpsieve.pipeline import Pipeline
from chirpsieve.scan.coarse import compile_coarse_scan
from chirpsieve.search.settings import MIN_SNR_THRESHOLD, SearchSettings
from chirpsieve.stream.chunk import Chunk
from chirpsieve.templates.interpolation import quick_spectrum
from chirpsieve.templates.prepared import filters_of, prepare
from chirpsieve.templates.waveforms import Template
from chirpsieve.vetoes.laws import d_survival
from chirpsieve.vetoes.thresholds import Thresholds


def compile_kernels(template: Template | None = None, stride_s: float = 1.0) -> None:
    """Search some noise, so that compiling and planning are over before real data come."""
    heavy = Template(30, 30)  # a long template would not fit the noise, and gives no trigger
    bank = prepare([heavy, template] if template else [heavy], stride_s)
    pipeline = Pipeline("X1", bank, Thresholds.packaged(), SearchSettings(MIN_SNR_THRESHOLD))
    noise = np.random.default_rng(0).standard_normal(18 * 4096)
    noise[12 * 4096] = 300  # a glitch, for a trigger and a gate
    pipeline.push(Chunk("X1", 0, 4096, noise))
    pipeline.flush()
    compile_coarse_scan(filters_of(bank))
    quick_spectrum(Template(1.4, 1.4), span_s=64, f_high=512)
    d_survival(1.0, np.full(400, 1 / 400))
