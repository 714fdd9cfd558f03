"""Simulated detectors with real glitches in their noise, and searches of them."""

from dataclasses import dataclass, replace
from functools import cache

import h5py
import numpy as np
from scipy import fft, signal

from chirpsieve import read_bank
from chirpsieve.archive.steps import search_archives
from chirpsieve.config import NetworkConfig, SearchConfig
from chirpsieve.network.background import Background
from chirpsieve.network.search import NetworkStep
from chirpsieve.plan import SearchPlan
from chirpsieve.simulation.detector import DEFAULT_GPS
from chirpsieve.simulation.network import NetworkSimulation, independent_seed, usual_curve
from chirpsieve.simulation.noise import Noise
from chirpsieve.tuning.injections import read_shapes
from tests.benchmarks import data_folder
from tests.benchmarks.trials import table

RATE = 1024
GLITCH_EVERY_S = 128  # of each of the two sorts
STEP_EVERY_S = 300
HEAVY_CHIRP_MASS = 11
SNIPPET_S = 4


@cache
def recorded_glitches():
    """Return the spectra of the 30 Gravity Spy glitches, whitened."""
    with h5py.File(data_folder() / "real_glitches/H-H1_GRAVITY_SPY-1400000000-400.hdf5") as file:
        strain, rate = file["strain/Strain"][:], round(1 / file["strain/Strain"].attrs["Xspacing"])
    frequencies, psd = signal.welch(strain, rate, nperseg=4 * rate, average="median")
    spectrum = fft.rfft(strain * signal.windows.tukey(len(strain), 0.02))
    own = fft.rfftfreq(len(strain), 1 / rate)
    spectrum *= ((own > 15) & (own < 480)) * np.interp(own, frequencies, psd * RATE / 2) ** -0.5
    white = fft.irfft(spectrum, len(strain) * RATE // rate) * RATE / rate
    times = [int(row["gps"]) - DEFAULT_GPS for row in table("real_glitches/gravity_spy.csv")]
    return [fft.rfft(white[(t - SNIPPET_S // 2) * RATE :][: SNIPPET_S * RATE]) for t in times]


@dataclass(frozen=True)
class GlitchyNoise(Noise):
    """Now and then it fades into a recorded glitch, in a random phase."""

    def white_block(self, number):
        white, rng = super().white_block(number), np.random.default_rng([self.seed, 5, number])
        if rng.random() < len(white) / RATE / GLITCH_EVERY_S:
            size = SNIPPET_S * RATE
            part = white[rng.integers(len(white) - size) :][:size]
            glitch = recorded_glitches()[rng.integers(30)] * np.exp(2j * np.pi * rng.random())
            frequencies = fft.rfftfreq(size, 1 / RATE)
            own = fft.irfft(fft.rfft(part) * ((frequencies > 15) & (frequencies < 480)))
            share = signal.windows.tukey(size, 0.5)
            part += (np.sqrt(1 - share) - 1) * own + np.sqrt(share) * fft.irfft(glitch)
        return white


def observatory(ifos, duration_s, seed, signals=(), drift=0.2, gps=DEFAULT_GPS):
    shapes = read_shapes(data_folder() / "real_glitches/fitted_shapes.csv")
    noises, glitches = {}, {}
    for ifo in ifos:
        rng = np.random.default_rng(own := independent_seed(seed, ifo))
        noises[ifo] = GlitchyNoise(usual_curve(ifo), RATE, own, drift, lines=drift > 0)
        times = rng.uniform(8, duration_s - 4, duration_s // GLITCH_EVERY_S).tolist()
        glitches[ifo] = [replace(shapes[rng.integers(len(shapes))], time_s=t) for t in times]
    network = NetworkSimulation(duration_s, noises, (), glitches, gps)
    return replace(network, sources=network.on_the_sky(signals, seed))


def with_noise_steps(chunks, seed):
    """Every few minutes the noise is louder for a while, in all the detectors that share a seed."""
    for chunk in chunks:
        times_s = chunk.gps_ns / 1e9 + np.arange(len(chunk.data)) / chunk.sample_rate
        gain = np.ones(len(times_s))
        for number in np.unique(times_s // STEP_EVERY_S).astype(int):
            rng = np.random.default_rng([seed, 6, number])
            start_s = (number + rng.uniform(0, 0.8)) * STEP_EVERY_S
            inside_s = np.minimum(times_s - start_s, start_s + rng.uniform(2, 30) - times_s)
            gain += rng.uniform(0.2, 1) * np.sin(np.pi / 2 * np.clip(4 * inside_s, 0, 1)) ** 2
        yield replace(chunk, data=chunk.data * gain)


@cache
def plan_of(name, snr_threshold=6):
    """`heavy` is the part of bbh where glitches do their harm, and `sparse` a sample of that."""
    templates = read_bank("bbh")
    if name != "bbh":
        templates = [t for t in templates if t.chirp_mass > HEAVY_CHIRP_MASS]
    templates = templates[:: 16 if name == "sparse" else 1]
    plan = SearchPlan.load(SearchConfig(snr_threshold=snr_threshold), templates)
    return plan, plan.prepare()


@dataclass
class Stream:
    """Stands in for an archive."""

    ifo: str
    source: object

    def chunks(self, counters):
        return self.source


def lean(batch):
    """Leave out the bulk that only sky maps need."""
    return replace(batch, coincidences=[replace(c, evidence={}) for c in batch.coincidences])


def batches_of(bank, streams, snr_threshold=6):
    plan, prepared = plan_of(bank, snr_threshold)
    archives = [Stream(ifo, chunks) for ifo, chunks in streams.items()]
    steps = search_archives(archives, plan.search(list(streams), prepared, NetworkConfig()))
    return [lean(each) for step in steps if isinstance(step, NetworkStep) for each in step.batches]


def simulated_batches(task):
    bank, *arguments = task
    detectors = observatory(*arguments).detectors
    return batches_of(bank, {ifo: each.chunks() for ifo, each in detectors.items()})


def judged(bank, batches, far_threshold_hz, frozen=None, final=True, snr_threshold=6):
    """Return the candidates that none supersedes, and what judged them."""
    config, background = NetworkConfig(far_threshold_hz=far_threshold_hz), frozen or Background({})
    plan = plan_of(bank, snr_threshold)[0]
    significance = plan.significance(config, background, final, frozen is not None)
    candidates = [detection.candidate for detection in significance.judge(batches)]
    superseded = {each.supersedes for each in candidates}
    return [each for each in candidates if each.id not in superseded], significance
