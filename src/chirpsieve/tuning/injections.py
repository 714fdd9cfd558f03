"""Choose what to add to playground data, and when."""

import bisect
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from igwn_segments import segmentlist

from chirpsieve.errors import InputError
from chirpsieve.simulation.precessing import PrecessingBinary
from chirpsieve.simulation.transients import FittedShape, Glitch, Signal, log_uniform, random_glitch
from chirpsieve.stream.chunk import NS
from chirpsieve.support.textfiles import read_rows
from chirpsieve.templates.prepared import PreparedBank
from chirpsieve.tuning.settings import CampaignSettings

GLITCH_SPACING_S = 8.0
GLITCH_SNR = 12.0  # the least; quieter glitches seldom give a trigger above the spurious floor
MAX_SHAPES = 10**6

_SHAPE_RANGES = {"f0": (5, 2000), "gbw": (0.01, 1000), "phase": (-7, 7), "snr": (1, 10**5)}


def source_rows(bank: PreparedBank, settings: CampaignSettings) -> list[list[int]]:
    """Return the templates to inject, by class, so that the rare classes get their share."""
    limit = settings.max_total_mass or np.inf
    edges = settings.chirp_mass_edges, settings.duration_edges_s
    classes = defaultdict(list)
    for row, template in enumerate(bank.templates):
        if template.mass1 + template.mass2 <= limit:
            classes[tuple(map(bisect.bisect_left, edges, bank.class_key(row)))].append(row)
    if not classes:
        raise InputError(f"no template has a total mass of {limit:g} or less")
    return list(classes.values())


def signals(
    free: segmentlist,
    origin_s: int,
    bank: PreparedBank,
    sources: Sequence[Sequence[int]],
    settings: CampaignSettings,
    shift: int,
    rng: np.random.Generator,
) -> dict[Signal, tuple[float, float]]:
    """Return one pass of injections, each with its class key.

    They coalesce in `free`, and are timed from GPS `origin_s`. Each `shift` uses another of
    the segments that the others leave empty.
    """
    period_s = settings.every * settings.segment_s
    offset_s = shift % settings.every * settings.segment_s
    found = {}
    for time_s in _times(free, origin_s, period_s, offset_s, settings.segment_s, rng):
        if settings.precessing and rng.random() < 0.5:
            binary = PrecessingBinary.draw(log_uniform(rng, *settings.precessing), rng)
            signal = Signal(time_s, log_uniform(rng, *settings.snr), binary.aligned, source=binary)
            found[signal] = bank.class_key(_nearest_row(bank, binary.aligned.chirp_mass))
            continue
        rows = sources[int(rng.integers(len(sources)))]
        row = rows[int(rng.integers(len(rows)))]
        source, scale = bank.templates[row], 1 + settings.mismatch
        source = replace(source, mass1=source.mass1 / scale, mass2=source.mass2 / scale)
        snr, phase = log_uniform(rng, *settings.snr), rng.uniform(-np.pi, np.pi)
        match = rng.uniform(settings.least_match, 1) if settings.least_match else 1.0
        found[Signal(time_s, snr, source, phase, match)] = bank.class_key(row)
    return found


def _nearest_row(bank: PreparedBank, chirp_mass: float) -> int:
    return int(np.argmin([abs(template.chirp_mass - chirp_mass) for template in bank.templates]))


def read_shapes(path: Path) -> list[Glitch]:
    """Return the glitches in a table of fits, with the columns f0, gbw, phase and snr."""
    shapes = []
    for row in read_rows(path, list(_SHAPE_RANGES), {}, MAX_SHAPES):
        *shape, snr = (row.number(name) for name in _SHAPE_RANGES)
        for name, (low, high) in _SHAPE_RANGES.items():
            if not low <= row.number(name) <= high:
                raise InputError(f"{row.where}: {name} must be from {low:g} to {high:g}")
        shapes.append(Glitch(0, snr, row.cells.get("class", ""), shape=FittedShape(*shape)))
    if not shapes:
        raise InputError(f"{path}: the table has no glitches")
    return shapes


def glitches(
    free: segmentlist, origin_s: int, shapes: Sequence[Glitch], rng: np.random.Generator
) -> list[Glitch]:
    """Return one pass of glitches, drawn from `shapes` or else simulated."""
    times = _times(free, origin_s, GLITCH_SPACING_S, 0, GLITCH_SPACING_S, rng)
    if shapes:
        return [replace(shapes[int(rng.integers(len(shapes)))], time_s=time_s) for time_s in times]
    return [random_glitch(time_s, GLITCH_SNR, rng) for time_s in times]


def _times(
    free: segmentlist,
    origin_s: int,
    period_s: float,
    offset_s: float,
    width_s: float,
    rng: np.random.Generator,
) -> Iterator[float]:
    """Yield a time in each period of GPS time, all at one random place in their slots."""
    phase_s = offset_s + width_s * rng.random() - origin_s % period_s
    for start_ns, end_ns in free:
        start_s, end_s = ((t - origin_s * NS) / NS for t in (start_ns, end_ns))
        first, last = (int(np.ceil((t - phase_s) / period_s)) for t in (start_s, end_s))
        for slot in range(first, last):
            # The jitter varies the place among the strides, and keeps the spacing.
            if start_s <= (time_s := slot * period_s + phase_s + rng.uniform(-0.5, 0.5)) < end_s:
                yield time_s
