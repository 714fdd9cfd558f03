"""Whether the packaged thresholds accept a neutron star with a precessing black hole."""

import argparse
from dataclasses import replace

import numpy as np

from chirpsieve import NoiseSpectrum, Pipeline
from chirpsieve.simulation.detector import Simulation
from chirpsieve.simulation.noise import Noise
from chirpsieve.simulation.precessing import PrecessingBinary
from chirpsieve.simulation.transients import Signal, log_uniform
from chirpsieve.support.parallel import process_map
from tests.benchmarks.glitches import clear_of_glitches, report_signals
from tests.benchmarks.trials import case, inject, loaded
from tests.helpers.strain import seconds

SNR, SPACING_S, LEAD_S, F_LOW, PER_RUN = 12, 8, 24, 35, 60


def drawn(rng):
    """The hole's mass is even in the logarithm. Its spin is up to 0.9, in any direction."""
    masses = {"mass1": log_uniform(rng, 3, 30), "mass2": rng.uniform(1, 3)}
    source = replace(PrecessingBinary.draw(10, rng), **masses)
    source = replace(source, spin2=tuple(own * 0.05 / 0.9 for own in source.spin2))
    return Signal(0, SNR, source.aligned, source=source)


def fitting_factors(task):
    """Search the signals without noise, and compare with the SNR that each has from `F_LOW`."""
    (bank, chirps), noise = task, Noise()
    chirps = [replace(own, time_s=2 * LEAD_S + SPACING_S * i) for i, own in enumerate(chirps)]
    strain, (plan, prepared) = Simulation(int(chirps[-1].time_s) + 4, chirps, noise), loaded(bank)
    reference = NoiseSpectrum(noise.frequencies, noise.psd)
    pipeline, events = Pipeline("H1", prepared, plan.thresholds, reference_psd=reference), []
    for both, alone in zip(strain.chunks(), replace(strain, transients=()).chunks(), strict=True):
        events += pipeline.push(replace(both, data=both.data - (1 - 1e-9) * alone.data))
    events += pipeline.flush()

    def factor(chirp):
        frequencies = np.arange(900 * 4) / 4
        power = np.abs(chirp.source.spectrum(4, 900)) ** 2
        power /= np.interp(frequencies, noise.frequencies, noise.psd)
        near = (each.snr for each in events if abs(seconds(each) - chirp.time_s) < 0.2)
        return max(near, default=0) / SNR / np.sqrt(power[4 * F_LOW :].sum() / power.sum())

    return list(map(factor, chirps))


def accepted(bank, count):
    rng = np.random.default_rng(4)
    chirps = [drawn(rng) for _ in range(count)]
    tasks = [(bank, chirps[i : i + PER_RUN]) for i in range(0, count, PER_RUN)]
    factors = np.concatenate(list(process_map(fitting_factors, tasks)))
    print(f"Fitting factors at 10, 50 and 90%: {np.percentile(factors, [10, 50, 90])}", flush=True)
    fitted = [chirp for chirp, factor in zip(chirps, factors, strict=True) if factor >= 0.95]
    cases = [
        case("mixed", gps, outcome, 0.1, "gps", snr=chirp.snr)
        for chirp, gps, outcome in inject(bank, fitted, SPACING_S, rng, lead_s=LEAD_S)
    ]
    report_signals(f"of {count}, those that are fitted to 0.95", cases)
    report_signals("  clear of real glitches", clear_of_glitches(cases))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bank", default="all")
    parser.add_argument("--count", type=int, default=240)
    options = parser.parse_args()
    loaded(options.bank)
    accepted(options.bank, options.count)
