"""Draw the evidence for an event or a candidate: as one figure, or in parts for a page."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import count
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from chirpsieve.network.dossier import Dossier
from chirpsieve.plots import panels
from chirpsieve.plots.findings import VetoRow, outcome, triggers_of, veto_rows
from chirpsieve.plots.style import EXPECTED, PASSED, SIGNAL, SPURIOUS, new_figure, own_style
from chirpsieve.records.candidates import Candidate
from chirpsieve.records.events import Event, TemplateInfo
from chirpsieve.search.excerpt import Excerpt
from chirpsieve.sinks.console import false_alarms
from chirpsieve.stream.gpstime import format_gps, format_utc

_WIDTH, _HEIGHT = 4.4, 3.0  # of a panel, in inches
_WIDTHS = 1, 1, 1, 1.5  # the last column has the table
_YEAR_S = 365.25 * 86400

Panel = Callable[[Axes], None]


def detector_columns(excerpt: Excerpt, template: TemplateInfo) -> dict[str, list[Panel]]:
    """Return a detector's panels, in pairs that belong together, by what they show."""
    draws: dict[str, list[Any]] = {
        "The data in time and frequency, and with the template and its rival": [
            partial(panels.draw_map, info=template),
            panels.draw_fit,
        ],
        "The SNR around the peak, and in each bin": [panels.draw_peak, panels.draw_bins],
        "How the SNR gathers with frequency": [panels.draw_sum, panels.draw_distance],
    }
    return {name: [partial(draw, excerpt=excerpt) for draw in own] for name, own in draws.items()}


def rank_panels(candidate: Candidate, dossier: Dossier) -> dict[str, list[Panel]]:
    found: dict[str, list[Panel]] = {}
    if candidate.rank_terms:
        found["The terms of the rank"] = [partial(_draw_terms, candidate)]
    if dossier.background is not None:
        found["Its place in the background"] = [partial(_draw_background, candidate, dossier)]
    return found


@own_style
def column_figure(column: Sequence[Panel]) -> Figure:
    """Return some panels above each other, which is narrow enough for a phone."""
    figure = new_figure(_WIDTH, _HEIGHT * len(column))
    for draw, axes in zip(column, figure.subplots(len(column), squeeze=False).flat, strict=True):
        draw(axes)
    return figure


@own_style
def explanation(record: Event | Candidate, dossier: Dossier) -> Figure:
    """Return all of the evidence in one figure."""
    ranks = rank_panels(record, dossier) if isinstance(record, Candidate) else {}
    heights = [0.12, 1, 1] * len(dossier.excerpts) + ([1] if ranks else [])
    figure = new_figure(sum(_WIDTHS) * _WIDTH, _HEIGHT * sum(heights) + 0.4)
    figure.suptitle(headline(record), fontweight="bold", parse_math=False)
    grid, triggers = (
        figure.add_gridspec(len(heights), 4, height_ratios=heights, width_ratios=_WIDTHS),
        triggers_of(record),
    )
    for top, (ifo, excerpt) in zip(count(0, 3), dossier.excerpts.items(), strict=False):
        columns, trigger = detector_columns(excerpt, record.template).values(), triggers[ifo]
        for place, column in reversed(list(enumerate(columns))):  # the cumulative SNR is axes[0]
            for row, draw in enumerate(column, top + 1):
                draw(figure.add_subplot(grid[row, place]))
        if trigger:
            _draw_vetoes(
                figure.add_subplot(grid[top + 1 : top + 3, 3]), veto_rows(trigger, excerpt)
            )
        colour = EXPECTED if not trigger else PASSED if trigger.verdict == "accepted" else SPURIOUS
        title, banner = (
            f"{ifo}, SNR {(trigger or excerpt).snr:.1f}",
            figure.add_subplot(grid[top, :]),
        )
        banner.text(0, 0, f"{title}: {outcome(trigger)}", color=colour, size=13, parse_math=False)
        banner.set_axis_off()
    for place, [draw] in enumerate(ranks.values()):
        draw(figure.add_subplot(grid[-1, 2 * place : 2 * place + 2]))
    return figure


def headline(record: Event | Candidate) -> str:
    text = (
        f"{format_utc(record.gps_ns)} UTC (GPS {format_gps(record.gps_ns, 3)}), "
        f"{record.template.mass1:.3g}+{record.template.mass2:.3g}"
    )
    if isinstance(record, Event):
        return f"{record.ifo} {text}, {record.verdict}"
    return f"{text}, SNR {record.network_snr:.1f}, false alarms {false_alarms(record)}"


def _draw_terms(candidate: Candidate, axes: Axes) -> None:
    """Each bar starts where the last has ended."""
    reached = 0.0
    for name, term in candidate.rank_terms.items():
        axes.barh(f"{name} {term:+.1f}", term, left=reached, color=PASSED if term > 0 else SPURIOUS)
        reached += term
    axes.barh(f"rank {candidate.rank:.1f}", candidate.rank, color=SIGNAL)
    axes.axvline(0, color=EXPECTED, linewidth=0.8)
    low, high = axes.get_xlim()
    axes.set_xlim(low - 0.03 * (high - low), high + 0.03 * (high - low))
    axes.invert_yaxis()
    axes.set(title="The terms of the rank", xlabel="log odds of a signal against noise")


def _draw_background(candidate: Candidate, dossier: Dossier, axes: Axes) -> None:
    assert dossier.background is not None
    ranks, rates_hz = dossier.background
    axes.step(ranks, rates_hz * _YEAR_S, where="post", color=EXPECTED, label="background")
    marker = "v" if candidate.far_is_limit else "o"
    label = "this candidate (a limit)" if candidate.far_is_limit else "this candidate"
    axes.plot(candidate.rank, candidate.far_hz * _YEAR_S, marker, color=SIGNAL, label=label)
    axes.set_yscale("log")
    axes.set(title="Its place in the background", xlabel="rank", ylabel="false alarms a year")
    axes.set(xlim=(min(candidate.rank, -14) - 1, max(candidate.rank, 5) + 2))
    axes.legend(fontsize="small")
    axes.grid(alpha=0.3)


def _draw_vetoes(axes: Axes, rows: Sequence[VetoRow]) -> None:
    table = axes.table(
        [[*row[:4], "enforced" if row.is_enforced else ""] for row in rows],
        colLabels=["statistic", "value", "threshold", "", ""],
        colWidths=[0.28, 0.16, 0.22, 0.16, 0.18],
        cellLoc="left",
        colLoc="left",
        edges="horizontal",
        loc="center",
    )
    table.auto_set_font_size(False)
    table.set_fontsize(9)
    table.scale(1, 1.6)
    for (place, _), cell in table.get_celld().items():
        cell.set(linewidth=0.3)
        if place:
            row = rows[place - 1]
            cell.set_text_props(
                color=SPURIOUS if row.outcome in ("vetoes", "fails") else PASSED,
                fontweight="bold" if row.is_enforced else "normal",
            )
    axes.set_axis_off()
