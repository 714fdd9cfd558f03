"""Check, while it runs, that the search could see a signal."""

import math
from collections import deque
from statistics import quantiles

import numpy as np

from chirpsieve.conditioning.conditioner import WhiteBlock
from chirpsieve.conditioning.history import History, Quality
from chirpsieve.scan.scanner import Scanner
from chirpsieve.scan.steps import Probe
from chirpsieve.search.matched_filter import measure
from chirpsieve.search.trigger import Trigger
from chirpsieve.templates.prepared import PreparedBank

COMPARED_S = 16  # between comparisons with the exact filter, which is dear for a long template
WINDOW_S = 20  # for the variance and the gated share
_STRIKES = 3  # disagreements in a row
_TOLERANCE = 0.25  # of the SNR
_VARIANCE_FACTOR = 2.0
_LOUD_SNR = 20.0  # such a signal rings other templates for as long as they are
_SETTLED_S = 1
_SPREAD = 2654435761  # a large prime, so that successive seconds sample rows far apart


class SelfCheck:
    """Samples one template each second. `alarms` has a text for each check that is failing.

    Samples are chosen by GPS time, so the alarms do not depend on chunks or threads either.
    """

    def __init__(self, bank: PreparedBank, scanner: Scanner, history: History, rate: int) -> None:
        self.alarms: dict[str, str] = {}
        self._bank = bank
        self._scanner = scanner
        self._history = history
        self._rate = rate
        self._step_s = max(round(bank.stride_s), 1)
        self._period_s = COMPARED_S if self._step_s < COMPARED_S // 2 else self._step_s
        self._variances: deque[float] = deque(maxlen=WINDOW_S)
        self._gated: deque[bool] = deque(maxlen=WINDOW_S)
        self._compared_s = -COMPARED_S
        self._suspect = self._strikes = 0
        self._loud_index: int | None = None

    def note(self, trigger: Trigger) -> None:
        if trigger.accepted and trigger.snr > _LOUD_SNR:
            self._loud_index = trigger.index

    def run(self, latest: WhiteBlock) -> None:
        """Call this after each stride has been scanned, and before it is gated."""
        stop, rate = self._history.stop, self._rate
        if stop % (self._step_s * rate):
            return
        second = stop // rate
        quality = self._history.quality(stop - (self._step_s + _SETTLED_S + 3) * rate, stop)
        self._watch_gates(int(np.count_nonzero(quality == Quality.GATED)) > len(quality) / 4)
        if (quality[3 * rate :] != Quality.VALID).any():
            return
        row = self._suspect if self._strikes else second * _SPREAD % len(self._bank.templates)
        probe = self._scanner.probe(row)
        if probe is None or (probe.uncovered and probe.peak.snr):
            return
        if not latest.noiseless:
            self._watch_variance(probe)
        due = second // self._period_s != self._compared_s // self._period_s
        if (due or 0 < self._strikes < _STRIKES) and not latest.noiseless:
            self._compared_s = second
            self._compare(probe, latest)

    def _compare(self, probe: Probe, latest: WhiteBlock) -> None:
        peak, template = probe.peak, self._bank.templates[probe.peak.row]
        if (exact := measure(peak, template, self._history, latest, 0)) is None:
            return
        # At the end of a stride, the exact filter can climb to a peak that lies in the next.
        at_edge = (
            int(probe.power.argmax()) in (0, len(probe.power) - 1) and peak.snr > exact.snr / 2
        )
        if probe.watched and abs(peak.snr - exact.snr) < _TOLERANCE * exact.snr:
            self._strikes = 0
        elif not (at_edge and probe.watched):
            self._suspect, self._strikes = peak.row, self._strikes + 1
        fault = f"reads SNR {peak.snr:.2g}" if probe.watched else "would not nominate a peak"
        self._set(
            "blind",
            self._strikes >= _STRIKES,
            f"the scan {fault} where the exact filter reads {exact.snr:.2g}, for {template}; "
            "signals may be missed",
        )

    def _watch_variance(self, probe: Probe) -> None:
        duration = (self._bank.durations_s[probe.peak.row] + self._step_s + 1) * self._rate
        if self._loud_index is not None and abs(probe.peak.index - self._loud_index) < duration:
            return
        seconds = np.array_split(probe.power, min(self._step_s, len(probe.power)))
        means = [float(power.sum(dtype=float)) / len(power) for power in seconds]
        self._variances.extend(0 if math.isnan(mean) else min(mean, 1e38) / 2 for mean in means)
        if len(self._variances) == WINDOW_S:
            low, middle, high = quantiles(self._variances)
            self._set(
                "snr_variance",
                low > _VARIANCE_FACTOR or high < 1 / _VARIANCE_FACTOR,
                f"the SNR's variance is {middle:.2g} times what the PSD implies, so "
                f"{'noise may pass for signals' if middle > 1 else 'signals may be missed'}",
            )

    def _watch_gates(self, gated: bool) -> None:
        self._gated.extend([gated] * self._step_s)
        self._set(
            "gated",
            sum(self._gated) > 0.75 * WINDOW_S,
            f"loud noise has kept the gates busy for most of {WINDOW_S} s; signals may be missed",
        )

    def _set(self, name: str, failing: bool, text: str) -> None:
        if failing:
            self.alarms[name] = text
        else:
            self.alarms.pop(name, None)
