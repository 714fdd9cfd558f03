"""Draw where a bank fits random signals well, and where it is weak."""

import numpy as np
from matplotlib.figure import Figure

from chirpsieve.plots.style import EXPECTED, SIGNAL, new_figure, own_style, plain_log_ticks
from chirpsieve.support.arrays import FloatArray

_MOST_TEMPLATES = 50_000  # that are drawn


@own_style
def coverage_figure(
    signals: FloatArray, templates: FloatArray, factors: FloatArray, min_match: float
) -> Figure:
    """`signals` and `templates` are rows of (mass1, mass2, spin1z, spin2z)."""
    figure = new_figure(13, 4.2)
    by_ratio, by_spin, shares = figure.subplots(1, 3)
    order = np.argsort(-factors)  # the worst are drawn last
    factors = factors[order]
    drawn = _coordinates(signals[order])
    bank = _coordinates(templates[:: len(templates) // _MOST_TEMPLATES + 1])
    colours = {"vmin": min(factors[-1], 2 * min_match - 1), "vmax": 1, "cmap": "viridis"}
    sizes = np.where(factors < min_match, 36, 6)
    for row, axes, label in ((1, by_ratio, "Mass ratio"), (2, by_spin, "Effective spin")):
        axes.plot(bank[0], bank[row], ".", color="0.85", ms=2, zorder=0, rasterized=True)
        points = axes.scatter(drawn[0], drawn[row], sizes, factors, rasterized=True, **colours)
        axes.set(xlabel="Chirp mass (solar masses)", ylabel=label)
        if drawn[0].max() > 5 * drawn[0].min():
            plain_log_ticks(axes)
    figure.colorbar(points, ax=by_spin, label="Fitting factor")
    shares.step(factors[::-1], np.arange(1, len(factors) + 1) / len(factors), color=SIGNAL)
    shares.axvline(min_match, color=EXPECTED, linestyle="--")
    shares.set(xlabel="Fitting factor", ylabel="Share of signals at or below it", yscale="log")
    figure.suptitle(
        f"{np.mean(factors < min_match):.1%} of {len(factors)} signals have a fitting factor below "
        f"{min_match:g} (large dots). The {len(templates):,} templates are grey."
    )
    return figure


def _coordinates(binaries: FloatArray) -> FloatArray:
    """Return the chirp masses, the mass ratios and the effective spins."""
    mass1, mass2, spin1z, spin2z = binaries.T
    total, ratio = mass1 + mass2, np.maximum(mass1 / mass2, mass2 / mass1)
    chirp_mass = (mass1 * mass2) ** 0.6 / total**0.2
    return np.array([chirp_mass, ratio, (mass1 * spin1z + mass2 * spin2z) / total])
