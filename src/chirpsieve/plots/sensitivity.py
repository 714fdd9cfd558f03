"""The injections that a search found and missed, and the volume that follows."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from chirpsieve.injections.recovery import REASONS, Outcome
from chirpsieve.injections.volume import Volume
from chirpsieve.plots.style import SIGNAL, new_figure, own_style, plain_log_ticks

_MISSED = dict(zip(REASONS, ("#bbbbbb", "#7b1fa2", "#c62828", "#666666", "#ef8a00"), strict=True))


@own_style
def volume_by_rate(volumes: Sequence[Volume]) -> Figure:
    figure = new_figure(8, 3.2)
    axes = figure.subplots()
    rates_hz, sizes, errors = zip(
        *((v.far_hz, v.volume_gpc3, v.volume_error_gpc3) for v in volumes), strict=True
    )
    axes.errorbar(rates_hz, sizes, errors, fmt="o-", color=SIGNAL, capsize=3)
    axes.set(xscale="log", ylim=(0, None), xlabel="false-alarm rate (Hz)", ylabel="volume (Gpc³)")
    axes.invert_xaxis()
    axes.grid(alpha=0.3)
    return figure


@own_style
def found_and_missed(outcomes: Sequence[Outcome], far_hz: float) -> Figure:
    """Draw the injections by mass and distance, and by time and SNR."""
    figure, first_ns = new_figure(8, 7), min(each.injection.tc_ns for each in outcomes)
    by_mass, by_time = figure.subplots(2)
    for label, colour in ("found", SIGNAL), *_MISSED.items():
        own = [o for o in outcomes if label == ("found" if o.far_hz <= far_hz else o.reason)]
        if not own:
            continue
        style = {"color": colour, "marker": "o" if label == "found" else "x", "s": 14}
        masses, distances = zip(
            *((o.injection.chirp_mass, o.injection.distance) for o in own), strict=True
        )
        by_mass.scatter(masses, distances, label=f"{label} ({len(own):,})", **style)
        seconds = [(o.injection.tc_ns - first_ns) / 1e9 for o in own]
        by_time.scatter(seconds, [o.optimal_snr for o in own], **style)
    by_mass.set(xlabel="detector-frame chirp mass", ylabel="luminosity distance (Mpc)")
    plain_log_ticks(by_mass, "x")
    plain_log_ticks(by_mass, "y")
    by_mass.legend(fontsize="small")
    by_time.set_yscale("symlog", linthresh=10, linscale=2)
    by_time.set_yticks([0, 5, 10, 20, 50], ["0", "5", "10", "20", "50"])
    by_time.set(xlabel="seconds after the first injection", ylabel="optimal network SNR")
    for axes in (by_mass, by_time):
        axes.grid(alpha=0.3)
    return figure
