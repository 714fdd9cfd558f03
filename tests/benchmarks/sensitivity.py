"""The share of signals that are found at one false alarm a day, in noise with real glitches."""

import argparse

import numpy as np

from chirpsieve import Template
from chirpsieve.simulation.detector import DEFAULT_GPS
from chirpsieve.simulation.transients import Signal, log_uniform
from chirpsieve.support.parallel import process_map
from tests.benchmarks import pycbc_search
from tests.benchmarks.observatory import judged, observatory, plan_of, simulated_batches

IFOS = "H1", "L1"
DAILY_HZ = 1 / 86400
DURATION_S = 3600
SPACING_S = 8  # PyCBC keeps one trigger of a template in each of its strides
LEAST_SNR = 6.0


def draw_signals(seed, draw_snr, least_mass):
    """Total masses are even in their logarithm, and no source is a template of the bank."""
    rng, signals = np.random.default_rng(seed), []
    for start_s in range(8 * SPACING_S, DURATION_S - 2 * SPACING_S, SPACING_S):
        total, share = log_uniform(rng, least_mass, 200), rng.uniform(0.25, 1)
        mass1, spins = total / (1 + share), rng.uniform(-0.5, 0.5, 2).tolist()
        source = Template(mass1, share * mass1, *spins, f_low=20)
        time_s, phase = start_s + rng.uniform(3, 5), rng.uniform(-np.pi, np.pi)
        signals.append(Signal(time_s, draw_snr(rng), source, phase))
    return signals


def are_found(signals, times):
    times = np.array([-1, *times]) - DEFAULT_GPS
    return np.array([np.abs(times - signal.time_s).min() < 0.15 for signal in signals])


def ours(bank, signals, seed, drift):
    """The signals are judged against the background of the same noise without them."""
    tasks = [(bank, IFOS, DURATION_S, seed, own, drift) for own in ((), signals)]
    noise, with_signals = process_map(simulated_batches, tasks)
    false, significance = judged(bank, noise, DAILY_HZ)
    candidates = judged(bank, with_signals, DAILY_HZ, significance.background.closed())[0]
    print(f"the noise alone gives {sum(c.far_hz <= DAILY_HZ for c in false)} at that rate")
    return are_found(signals, [c.gps_ns / 1e9 for c in candidates if c.far_hz <= DAILY_HZ])


def snr_10():
    signals = draw_signals(1, lambda _: 10, least_mass=16)
    found = ours("bbh", signals, seed=400, drift=0.2)
    print(f"{found.sum()} of {len(found)} are found ({found.mean():.1%})")
    masses = np.array([signal.template.mass1 + signal.template.mass2 for signal in signals])
    for low, high in (16, 40), (40, 100), (100, 200):
        own = found[(masses >= low) & (masses < high)]
        print(f"  total mass {low} to {high}: {own.sum()} of {len(own)} ({own.mean():.1%})")


def pycbc_triggers(task):
    ifo, signals = task
    detector = observatory(IFOS, DURATION_S, 500, signals, drift=0).detectors[ifo]
    return pycbc_search.single_triggers(plan_of("heavy")[0].templates, detector)


def volume():
    """Sources fill space down to a network SNR of 6, so a count is a volume."""
    signals = draw_signals(2, lambda rng: LEAST_SNR * rng.random() ** (-1 / 3), least_mass=36)
    found = {"chirpsieve": ours("heavy", signals, seed=500, drift=0)}
    triggers = list(process_map(pycbc_triggers, [(i, own) for own in ((), signals) for i in IFOS]))
    statistic = pycbc_search.phase_time_statistic(IFOS)
    least = pycbc_search.threshold(statistic, *triggers[:2], DURATION_S, DAILY_HZ)
    times, values = pycbc_search.coincidences(statistic, *triggers[2:])
    found["PyCBC"] = are_found(signals, times[values > least])
    print(f"PyCBC's statistic at that rate is {least:.2f}")
    # A glitch takes the place of a template's one trigger in a stride, whatever the statistic.
    glitchy = np.concatenate([own["end_time"][own["snr"] > 7] for own in triggers[:2]])
    strides = np.array([DEFAULT_GPS + signal.time_s for signal in signals]) // SPACING_S
    clear = ~np.isin(strides, glitchy // SPACING_S)
    for title, chosen in ("all", slice(None)), ("in strides without a glitch", clear):
        ours_, theirs = (own[chosen] for own in found.values())
        draws = np.random.default_rng(0).integers(len(ours_), size=(1000, len(ours_)))
        spread = np.std(ours_[draws].sum(axis=1) / theirs[draws].sum(axis=1))
        print(
            f"{title}: of {len(ours_)} signals, chirpsieve finds {ours_.sum()} and PyCBC "
            f"{theirs.sum()}; the ratio is {ours_.sum() / theirs.sum():.2f} ± {spread:.2f}"
        )


if __name__ == "__main__":
    parts = {"snr-10": snr_10, "volume": volume}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    part = parts[parser.parse_args().part]
    plan_of("bbh"), plan_of("heavy")
    part()
