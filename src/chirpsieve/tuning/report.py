"""The tuning report: one HTML file that needs no other."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.interpolate import CubicSpline

from chirpsieve.plots.style import (
    EXPECTED,
    SIGNAL,
    SPURIOUS,
    as_data_url,
    as_png,
    new_figure,
    own_style,
)
from chirpsieve.stream.gpstime import format_gps
from chirpsieve.support.arrays import FloatArray
from chirpsieve.support.pages import write_page
from chirpsieve.tuning.campaign import Campaign
from chirpsieve.tuning.passes import BY_BINS
from chirpsieve.tuning.statistic import Sample, StatisticStudy, sign
from chirpsieve.tuning.study import ClassStudy
from chirpsieve.vetoes.thresholds import FLOOR


def write_report(
    path: Path, campaign: Campaign, studies: Sequence[ClassStudy], provenance: Mapping[str, Any]
) -> None:
    write_page(
        path,
        __package__,
        "report.html",
        gps=lambda gps_ns: format_gps(gps_ns, 3),
        campaign=campaign,
        missed=[injection for injection in campaign.injections if injection.event is None],
        classes=[
            (
                study,
                [as_data_url(as_png(draw(study))) for draw in (_against_bins, _histograms, _roc)],
            )
            for study in studies
        ],
        by_bins=BY_BINS,
        provenance=provenance,
    )


@own_style
def _against_bins(study: ClassStudy) -> Figure:
    figure = new_figure(11, 2.8)
    for axes, name in zip(figure.subplots(1, len(BY_BINS)), BY_BINS, strict=True):
        statistic = study.statistics[name]
        bins = np.array(statistic.parameters)
        detection = 100 * np.array([share.value for share in statistic.detection])
        intervals = 100 * np.array([share.interval for share in statistic.detection])
        axes.vlines(bins, *intervals.T, color=SIGNAL, linewidth=1)
        axes.plot(bins, detection, "o", color=SIGNAL, markersize=4)
        if len(bins) > 1 and np.isfinite(detection).all():
            fine = np.linspace(bins[0], bins[-1], 200)
            axes.plot(fine, np.clip(CubicSpline(bins, detection)(fine), 0, 100), color=EXPECTED)
        axes.set(title=name, xlabel="bins")
    figure.supylabel("detection probability (%)", fontsize="medium")
    return figure


def _chosen_values(statistic: StatisticStudy, *samples: Sample) -> list[FloatArray]:
    columns = len(statistic.parameters)
    parts = zip(*(sample.values(statistic.name, columns) for sample in samples), strict=True)
    return [np.concatenate(part)[:, statistic.chosen] for part in parts]


@own_style
def _histograms(study: ClassStudy) -> Figure:
    figure = new_figure(11, 7)
    grid = figure.subplots(3, 4).ravel()
    for axes, statistic in zip(grid, study.statistics.values(), strict=True):
        signals, spurious = (
            np.maximum(sign(statistic.name) * values, 1e-6)
            for values in _chosen_values(statistic, study.tuning, study.held_out)
        )
        both = np.concatenate([signals, spurious])
        edges = np.geomspace(both.min() / 1.1, both.max() * 1.1, 40)
        axes.stairs(
            *np.histogram(spurious, edges), fill=True, color=SPURIOUS, alpha=0.4, label="spurious"
        )
        axes.stairs(*np.histogram(signals, edges), color=SIGNAL, label="injections")
        axes.axvline(
            statistic.threshold(statistic.chosen), color=EXPECTED, linestyle="--", label="threshold"
        )
        axes.set(title=statistic.name, xscale="log")
        axes.tick_params(which="minor", labelbottom=False)
    figure.legend(*grid[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


@own_style
def _roc(study: ClassStudy) -> Figure:
    figure = new_figure(11, 4)
    axes = figure.subplots()
    axes.set(xlabel="share of spurious triggers that pass", ylabel="detection probability")
    if not (study.held_out.signals and study.held_out.spurious):
        axes.text(0.5, 0.5, "the held-out data lack injections or spurious triggers", ha="center")
        return figure
    for statistic in study.statistics.values():
        signals, spurious = map(np.sort, _chosen_values(statistic, study.held_out))
        detection = np.searchsorted(signals, spurious) / len(signals)
        false_alarms = np.arange(1, len(spurious) + 1) / len(spurious)
        if statistic.name == FLOOR:
            axes.step(false_alarms, detection, "k--", label=f"{FLOOR} (baseline)", linewidth=2)
        else:
            axes.step(false_alarms, detection, label=statistic.name, linewidth=1.2)
    axes.set(xscale="log")
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right center")
    return figure
