"""The pictures of one detector's trigger. Each function draws one, on the axes that it is given."""

import math
from dataclasses import astuple

import numpy as np
from matplotlib.axes import Axes
from scipy import fft

from chirpsieve.constants import Rivals
from chirpsieve.plots.style import EXPECTED, SIGNAL, SPURIOUS, plain_log_ticks
from chirpsieve.records.events import TemplateInfo
from chirpsieve.search.excerpt import SHOWN_POWER, SNR_RATE, Excerpt
from chirpsieve.support.arrays import FloatArray
from chirpsieve.templates.interpolation import quick_spectrum
from chirpsieve.templates.waveforms import Template
from chirpsieve.vetoes.glitches import rival_ratio

_QUALITY = 7.0, 150.0  # the least and the most
_ROWS, _COLUMNS = 200, 500
_LEAST_ENERGY = 15.0  # at the top of the colours, so that plain noise looks dark
_TIME = "time from coalescence (s)"


def contest(excerpt: Excerpt) -> str:
    """Say whether the template or its rival fits better."""
    snr, (rival, share, gbw) = excerpt.snr, (excerpt.rival[k] for k in ("snr", "share", "gbw"))
    if rival > snr and share < Rivals.LEAST_SHARE:
        return f"The template fits better: a glitch of SNR {rival:.1f} only lies beside it"
    if rival <= snr:
        return f"The template fits better than any glitch: SNR {snr:.1f} against {rival:.1f}"
    by = "" if rival_ratio(snr, rival, share, gbw) > 1 else ", but not clearly"
    return f"A glitch fits better{by}: SNR {rival:.1f} against {snr:.1f}"


def track(template: Template, frequencies: FloatArray) -> FloatArray:
    """Return when a template passes some frequencies: that is the slope of its phase.

    >>> track(Template(1.4, 1.4), np.array([50.0, 100.0])).round(1)
    array([-14. ,  -2.2])
    """
    span_s = math.ceil(2 * template.duration_s + 2)
    spectrum = quick_spectrum(template, span_s, frequencies[-1] + 1)
    places = np.ceil(frequencies * span_s).astype(int)
    turns = spectrum[places + 1] * spectrum[places].conj()
    return np.where(turns != 0, -np.angle(turns) * span_s / (2 * np.pi), np.nan)


def draw_map(axes: Axes, excerpt: Excerpt, info: TemplateInfo) -> None:
    template, rate, (low_hz, high_hz) = Template(*astuple(info)[1:]), excerpt.rate, excerpt.band_hz
    times = excerpt.data_start_s + np.arange(len(excerpt.data)) / rate
    start_s = max(min(-0.4, excerpt.fit_start_s + 0.3, -template.duration_s / 2), times[0])
    shown = np.flatnonzero(times >= start_s)
    edges = shown[:: max(len(shown) // _COLUMNS, 1)]
    centres = np.geomspace(low_hz, min(max(1.5 * high_hz, 300), 0.44 * rate), _ROWS)
    passes_s = track(template, centres)
    # A tile gathers most of a chirp if it is as long as the chirp takes to cross its width.
    slopes = np.nan_to_num(np.gradient(passes_s, centres)).clip(0) * (centres < high_hz)
    qualities = np.clip(2 * centres * np.sqrt(np.pi * slopes), *_QUALITY)

    frequencies, spectrum = fft.rfftfreq(len(times), 1 / rate), fft.rfft(excerpt.data.astype(float))
    energy = []
    for centre, quality in zip(centres, qualities, strict=True):  # noise has a mean energy of one
        window = np.exp(-((quality * (frequencies / centre - 1) / 2) ** 2))
        tiles = np.abs(fft.ifft(spectrum * window, len(times))) ** 2
        energy.append(np.maximum.reduceat(tiles, edges) * len(times) / np.sum(window**2))
    most = max(float(np.max(energy)), _LEAST_ENERGY)
    mesh = axes.pcolormesh(times[edges], centres, energy, vmin=0, vmax=most, rasterized=True)
    axes.figure.colorbar(mesh, ax=axes, label="normalised energy")
    rises = centres <= min(high_hz, centres[np.nanargmax(passes_s)])
    style = {"color": "white", "linewidth": 1, "dashes": (2, 7), "label": "the template's track"}
    axes.plot(passes_s[rises], centres[rises], **style)  # type: ignore[arg-type]
    axes.legend(loc="upper left", fontsize="small", labelcolor="white", frameon=False)
    plain_log_ticks(axes, "y")
    axes.set(title="Time and frequency", xlabel=_TIME, xlim=(start_s, times[-1]))
    axes.set(ylabel="frequency (Hz)", ylim=centres[[0, -1]])


def draw_fit(axes: Axes, excerpt: Excerpt) -> None:
    (data, template, rival), rate = excerpt.fit.astype(float), excerpt.rate
    times = excerpt.fit_start_s + np.arange(rate) / rate
    shares = np.cumsum(np.abs(fft.rfft([template, rival])) ** 2, axis=1)  # up to each hertz
    top_hz = max(np.searchsorted(own, SHOWN_POWER * own[-1]) for own in shares)
    inside = np.clip((1.2 * top_hz - np.arange(rate // 2 + 1)) / 5, 0, 1)
    band = fft.irfft(fft.rfft(data) * inside)
    axes.plot(times, band, color="#aaaaaa", linewidth=0.9, label="data")
    axes.plot(times, template, color=SIGNAL, label="template")
    label = f"rival: f0 {excerpt.rival['f0']:.0f} Hz, gbw {excerpt.rival['gbw']:.3g}"
    axes.plot(times, rival, "--", color=SPURIOUS, label=label)
    peak_s = times[np.argmax(np.abs(rival))]
    width_s = np.sqrt(rival**2 @ (times - peak_s) ** 2 / max(rival @ rival, 1e-9))
    reach_s = np.clip(2.5 * width_s, 0.08, 0.35)
    axes.set(xlabel=_TIME, xlim=(peak_s - reach_s, peak_s + reach_s), ylabel="whitened strain")
    axes.margins(y=0.2)
    axes.locator_params("x", nbins=5)
    axes.set_title(contest(excerpt).replace(": ", ":\n"))
    axes.legend(loc="lower left", fontsize="x-small", ncols=3, columnspacing=1)


def draw_peak(axes: Axes, excerpt: Excerpt) -> None:
    measured, expected = excerpt.peak.astype(float)
    times = (np.arange(len(measured)) - len(measured) // 2) / SNR_RATE
    axes.plot(times, measured, color=SIGNAL, label="measured")
    axes.plot(times, expected, "--", color=EXPECTED, label="expected")
    axes.set(title="SNR around the peak", xlabel=_TIME, xlim=times[[0, -1]], ylim=(0, None))
    axes.legend(loc="upper left", fontsize="small")


def draw_sum(axes: Axes, excerpt: Excerpt) -> None:
    frequencies, measured, expected = excerpt.sums
    axes.plot(frequencies, excerpt.snr * measured, color=SIGNAL, label="measured")
    axes.plot(frequencies, excerpt.snr * expected, "--", color=EXPECTED, label="expected")
    axes.legend(fontsize="small")
    plain_log_ticks(axes)
    axes.set(title="Cumulative SNR", xlabel="frequency (Hz)", xlim=excerpt.band_hz)


def draw_distance(axes: Axes, excerpt: Excerpt) -> None:
    frequencies, measured, expected = excerpt.sums
    axes.plot(frequencies, np.abs(measured - expected), color=SIGNAL)
    if limit := excerpt.thresholds.get("d_hat"):
        axes.axhline(limit, linestyle=":", color=SPURIOUS, label="threshold of d_hat")
        axes.legend(loc="upper right", fontsize="small")
    plain_log_ticks(axes)
    axes.set(title="Distance between the two,\nas a share of the SNR", xlabel="frequency (Hz)")
    axes.set(xlim=excerpt.band_hz, ylim=(0, 1.15 * axes.get_ylim()[1]))


def draw_bins(axes: Axes, excerpt: Excerpt) -> None:
    starts_hz, shares, expected = excerpt.bins
    numbers = np.arange(len(shares))
    axes.bar(numbers, shares, color=SIGNAL, label="measured")
    noise = np.sqrt(expected * (1 - expected).clip(0)) / excerpt.snr
    axes.errorbar(numbers, expected, noise, fmt="_", color="black", label="expected, with noise")
    step = math.ceil(len(shares) / 6)
    axes.set_xticks(numbers[::step], [f"{f:.0f}" for f in starts_hz[::step]])
    axes.set(title="Each bin's share of the SNR", xlabel="where the bin starts (Hz)")
    axes.margins(y=0.25)
    axes.legend(ncols=2, loc="upper left", fontsize="small")
