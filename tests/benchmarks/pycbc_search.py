"""PyCBC Live's filter, vetoes and coincident statistic, on a simulated detector pair.

PyCBC is given the true PSD. Nothing is gated.
"""

import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

import h5py
import numpy as np
from scipy import fft, signal

from chirpsieve.simulation.noise import noise_curve
from tests.helpers.peers import TILES

STRIDE_S = 8
SNR_THRESHOLD = 4.5
LOUDEST = 400  # in a stride; PyCBC Live keeps 30 for each process
BINS = "max(0.72 * get_freq('fSEOBNRv2Peak', params.mass1, params.mass2, params.spin1z, params.spin2z) ** 0.7, 3)"  # noqa: E501
WINDOW_S = 0.012
SLIDE_S = 0.1
CLUSTER_S = 1.0


class Buffer:
    """A simulated detector's strain, as PyCBC's StrainBuffer serves it."""

    blocksize = STRIDE_S

    def __init__(self, detector):
        from pycbc import DYN_RANGE_FAC

        self.sample_rate = rate = detector.noise.rate
        self.trim_padding = rate // 2
        self._gps, self._curve, self._scale = detector.gps, detector.noise.curve, DYN_RANGE_FAC
        self._psd = cache(self._make_psd)
        strain = np.concatenate([chunk.data for chunk in detector.chunks()]) * self._scale
        frequencies = fft.rfftfreq(4 * rate, 1 / rate)
        inverse = np.clip((frequencies - 15) / 5, 0, 1) / self._psd(0.25).numpy()
        taps = np.roll(fft.irfft(inverse), 2 * rate) * signal.get_window("hann", 4 * rate)
        self._overwhitened = signal.oaconvolve(strain, taps)[2 * rate :]

    def move_to(self, end_s):
        self._stop = end_s * self.sample_rate + self.trim_padding
        self.start_time = self._gps + end_s - STRIDE_S
        self.overwhitened_data = cache(self._spectrum)

    def _make_psd(self, delta_f):
        from pycbc.types import FrequencySeries

        frequencies = np.arange(round(self.sample_rate / 2 / delta_f) + 1) * delta_f
        psd = noise_curve(self._curve, frequencies) * self._scale**2
        return FrequencySeries(psd.astype(np.float32), delta_f)

    def _spectrum(self, delta_f):
        from pycbc.types import FrequencySeries

        data = self._overwhitened[self._stop - round(self.sample_rate / delta_f) : self._stop]
        series = FrequencySeries((fft.rfft(data) / self.sample_rate).astype(np.complex64), delta_f)
        series.psd = self._psd(delta_f)
        return series


def single_triggers(templates, detector):
    import pycbc.fft
    from pycbc.filter import LiveBatchMatchedFilter
    from pycbc.vetoes.sgchisq import SingleDetSGChisq
    from pycbc.waveform import LiveFilterBank

    pycbc.fft.backend_support.set_backend(["fftw"])
    data = Buffer(detector)
    with tempfile.TemporaryDirectory() as folder:
        with h5py.File(path := f"{folder}/bank.hdf", "w") as file:
            for name in ("mass1", "mass2", "spin1z", "spin2z"):
                file[name] = [getattr(template, name) for template in templates]
            file["f_lower"] = [template.f_low for template in templates]
            file.attrs["parameters"] = list(file)
        bank = LiveFilterBank(path, data.sample_rate, STRIDE_S + 1, approximant="IMRPhenomD")
        sine_gaussians = SingleDetSGChisq(bank, BINS, 4.0, [f"mtotal>30:{TILES}"])
        live = LiveBatchMatchedFilter(
            list(bank), SNR_THRESHOLD, BINS, sine_gaussians, 2**20, max_triggers_in_batch=LOUDEST
        )
    found = []
    for end_s in range(4 * STRIDE_S, detector.duration_s - 2, STRIDE_S):
        data.move_to(end_s)
        found.append(live.process_data(data))
    names = "snr", "coa_phase", "end_time", "template_id", "sigmasq", "chisq", "sg_chisq"
    triggers = {name: np.concatenate([each[name] for each in found]) for name in names}
    return triggers | {"chisq_dof": np.full(len(triggers["snr"]), 1.5)}  # chisq is reduced already


def phase_time_statistic(ifos):
    from pycbc.events.stat import PhaseTDStatistic

    with tempfile.TemporaryDirectory() as folder:
        program, path = Path(sys.executable).with_name("pycbc_dtphase"), f"{folder}/signals.hdf"
        options = "--sample-size 2000000 --snr-ratio 4 --relative-sensitivities 1 1"
        command = [program, "--ifos", *ifos, *options.split(), "--output-file", path]
        subprocess.run(command, check=True)
        return PhaseTDStatistic("newsnr_sgveto", [path], list(ifos), phasetd=True)


def _pairs(statistic, one, other, slide_s):
    """Return the times, the slides and the statistic of all coincidences."""
    from pycbc.events.coinc import time_coincidence

    singles, rows = [statistic.single(triggers) for triggers in (one, other)], []
    for template in np.intersect1d(one["template_id"], other["template_id"]):
        a, b = (
            singles[0][one["template_id"] == template],
            singles[1][other["template_id"] == template],
        )
        i, j, slides = time_coincidence(a["end_time"], b["end_time"], WINDOW_S, slide_s)
        if len(i):
            pair = list(zip(statistic.ifos, (a[i], b[j]), strict=True))
            values = statistic.rank_stat_coinc(pair, slides, slide_s, [-1, 0])
            rows.append((a["end_time"][i], b["end_time"][j], slides, values))
    return map(np.concatenate, zip(*rows, strict=True))


def coincidences(statistic, one, other):
    times, _, _, values = _pairs(statistic, one, other, 0.0)
    return times, values


def threshold(statistic, one, other, duration_s, far_hz):
    """Return the statistic that the slides exceed at a rate."""
    from pycbc.events.coinc import cluster_coincs

    times, other_times, slides, values = _pairs(statistic, one, other, SLIDE_S)
    kept = cluster_coincs(values, times, other_times, slides, SLIDE_S, CLUSTER_S)
    return np.sort(values[kept][slides[kept] != 0])[-round(far_hz * duration_s**2 / SLIDE_S)]
