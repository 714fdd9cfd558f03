"""A search's candidates against its background."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from chirpsieve.network.background import RANKS
from chirpsieve.plots.style import EXPECTED, SIGNAL, new_figure, own_style
from chirpsieve.records.candidates import Candidate
from chirpsieve.support.arrays import FloatArray

_LABELLED = 8  # candidates
_LEAST_RANK = -14.0  # lower ones are loud glitches


@own_style
def against_background(
    curve_hz: FloatArray | None, searched_s: float, candidates: Sequence[Candidate]
) -> Figure:
    """Draw each candidate at its own rank and rate, and how many noise would give at each rate.

    `curve_hz` is the background's false-alarm rate at each of the `RANKS`, if there is one.
    """
    figure = new_figure(8, 3.6)
    by_rank, by_rate = figure.subplots(1, 2)
    ordered = sorted(candidates, key=lambda candidate: (candidate.far_hz, -candidate.rank))
    ranks, rates_hz = [c.rank for c in ordered], [c.far_hz for c in ordered]
    if curve_hz is not None:
        by_rank.step(RANKS, curve_hz, where="post", color=EXPECTED, label="background")
    by_rank.plot(ranks, rates_hz, "o", color=SIGNAL, label="candidates")
    for candidate in ordered[:_LABELLED]:
        point = candidate.rank, candidate.far_hz
        by_rank.annotate(str(candidate.seq), point, xytext=(3, 5), textcoords="offset points")
    by_rank.set(xlim=(min(_LEAST_RANK, *ranks, 0) - 1, max([5, *ranks]) + 2), yscale="log")
    by_rank.set(xlabel="rank", ylabel="false-alarm rate (Hz)")

    ends_hz = [*rates_hz, 3 / searched_s, 0.01 / searched_s]
    grid_hz = np.geomspace(min(ends_hz) / 2, max(ends_hz) * 2, 200)
    low, high = stats.poisson.interval(0.9, grid_hz * searched_s)
    by_rate.fill_between(grid_hz, low, high, color=EXPECTED, alpha=0.15, linewidth=0)
    by_rate.plot(grid_hz, grid_hz * searched_s, color=EXPECTED, label="noise, with its 90% range")
    by_rate.plot(rates_hz, range(1, len(ordered) + 1), "o", color=SIGNAL, label="candidates")
    by_rate.set(xscale="log", yscale="log", ylim=(0.1, None), xlim=grid_hz[[-1, 0]])
    by_rate.set(xlabel="false-alarm rate (Hz)", ylabel="number with this rate or less")
    for axes in (by_rank, by_rate):
        axes.legend(fontsize="small")
        axes.grid(alpha=0.3)
    return figure
