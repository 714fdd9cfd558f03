"""Templates filtered in real time: the whole pipeline against PyCBC Live's filter alone."""

import time
from functools import cache

import numpy as np

from chirpsieve import Pipeline, SearchSettings, Thresholds, read_bank
from chirpsieve.simulation.detector import Simulation
from chirpsieve.simulation.noise import noise_curve
from chirpsieve.sources.feeder import rechunk
from chirpsieve.templates.cache import load_or_prepare
from chirpsieve.templates.prepared import prepare
from tests.benchmarks import live_bank

RATE = 2048
SAMPLE = slice(None, None, 30)  # PyCBC's cost is linear, so every thirtieth template stands for all
WARM_UP_S = 192  # until the longest template lies wholly on data


def templates_in_real_time(bank, threads, timed_s, warm_up_s=WARM_UP_S):
    """Return the rate over all of `timed_s`, with conditioning, refinement and vetoes."""
    pipeline = Pipeline("H1", bank, Thresholds.packaged("bank"), SearchSettings(threads=threads))
    chunks = list(rechunk(Simulation(warm_up_s + timed_s).chunks(), 1))
    for chunk in chunks[:warm_up_s]:
        pipeline.push(chunk)
    started = time.perf_counter()
    for chunk in chunks[warm_up_s:]:
        pipeline.push(chunk)
    return len(bank.templates) * timed_s / (time.perf_counter() - started)


class ReadyData:
    """Gaussian noise as PyCBC's StrainBuffer serves it. Its conditioning is not timed."""

    sample_rate, start_time, trim_padding = RATE, 0.0, RATE // 2

    def __init__(self, stride_s):
        self.blocksize = stride_s
        self.overwhitened_data = cache(self._overwhitened)

    def _overwhitened(self, delta_f):
        from pycbc import DYN_RANGE_FAC
        from pycbc.types import FrequencySeries

        frequencies = np.arange(round(RATE / 2 / delta_f) + 1) * delta_f
        psd = noise_curve("ligo", frequencies) * DYN_RANGE_FAC**2
        parts = np.random.default_rng(0).standard_normal((2, len(psd))) / np.sqrt(4 * delta_f * psd)
        series = FrequencySeries((parts[0] + 1j * parts[1]).astype(np.complex64), delta_f)
        series.psd = FrequencySeries(psd.astype(np.float32), delta_f)
        return series


def pycbc_rate(templates, stride_s, batch):
    from pycbc.filter import LiveBatchMatchedFilter
    from pycbc.vetoes.sgchisq import SingleDetSGChisq

    no_sine_gaussians = SingleDetSGChisq(None, snr_threshold=None)
    live = LiveBatchMatchedFilter(templates, 6, "20", no_sine_gaussians, maxelements=batch)
    data, times = ReadyData(stride_s), []
    for _ in range(6):
        started = time.perf_counter()
        live.process_data(data)
        times.append(time.perf_counter() - started)
    return len(templates) * stride_s / np.median(times[1:])


def best_pycbc_rate(stride_s):
    """Return PyCBC's best rate, and its seconds to generate a template."""
    import pycbc.fft
    from pycbc.fft import fftw
    from pycbc.waveform import LiveFilterBank

    pycbc.fft.backend_support.set_backend(["fftw"])
    bank = LiveFilterBank(str(live_bank()), RATE, stride_s + 1, approximant="IMRPhenomD")[SAMPLE]
    started = time.perf_counter()
    templates = [bank[i] for i in range(len(bank))]
    generation_s = (time.perf_counter() - started) / len(templates)
    fftw.set_measure_level(0)
    rates = {2**power: pycbc_rate(templates, stride_s, 2**power) for power in (19, 20, 22, 24)}
    batch = max(rates, key=rates.get)
    fftw.set_measure_level(1)
    measured = pycbc_rate(templates, stride_s, batch)
    tried = {size: round(rate) for size, rate in rates.items()}
    print(f"PyCBC, {stride_s} s stride: by batch size {tried}; with measured plans {measured:.0f}")
    return max(measured, rates[batch]), generation_s


def main():
    templates = read_bank(live_bank())
    bank = load_or_prepare(templates)
    started = time.perf_counter()
    prepare(templates[SAMPLE], 1.0)
    preparation_s = (time.perf_counter() - started) / len(templates[SAMPLE])
    (fast, generation_s), (slow, _) = best_pycbc_rate(1), best_pycbc_rate(8)
    one, two = (templates_in_real_time(bank, threads, 512) for threads in (1, 2))
    print(
        f"chirpsieve: {one:.0f}, {one / fast:.1f} times PyCBC at 1 s, {one / slow:.1f} times at 8 s"
    )
    print(f"two threads: {two:.0f}, {two / one:.2f} times one")
    print(
        f"preparation: {1e3 * preparation_s:.1f} ms a template; PyCBC {1e3 * generation_s:.1f} ms"
    )


if __name__ == "__main__":
    main()
