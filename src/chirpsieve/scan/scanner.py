"""Nominate the templates and times that the exact filter might put above threshold."""

from collections import Counter

import numpy as np

from chirpsieve.scan.inputs import ScanInputs, ScanName, Scans
from chirpsieve.scan.nominees import Nominees
from chirpsieve.scan.steps import Meanwhile, Outcome, Probe, Steps, StepScan
from chirpsieve.templates.tiles import LOOK_AHEAD_S


class Scanner:
    """Cuts time into steps, and joins what each share of the bank finds in them.

    It may look for `quiet` peaks too.
    """

    def __init__(
        self,
        scans: Scans,
        snr_threshold: float,
        stride_s: float,
        counters: Counter[str],
        quiet: bool = False,
        purpose: str = "events",
    ) -> None:
        self._scans, self._counters = scans, counters
        self._steps = Steps.of(scans.data.layout, stride_s)
        self._name = ScanName(StepScan, (snr_threshold, self._steps, quiet), purpose)
        self._look_ahead = round(LOOK_AHEAD_S * scans.data.layout.rate)
        self._quiet: list[Nominees] = []

    def nominate(self, start: int, stop: int, meanwhile: Meanwhile | None = None) -> Nominees:
        """Return the nominees that coalesce from index `start` to `stop`.

        `meanwhile` gets some of them before the scan ends, if a thread of this process finds them.
        """
        meanwhile = meanwhile if isinstance(self._scans, ScanInputs) else None
        parts = self._parts(start, stop, self._steps.length)
        return Nominees.joined([self._step(part, None, meanwhile) for part in parts])

    def take_quiet(self) -> Nominees:
        """Return the quiet peaks since the last call."""
        found, self._quiet = self._quiet, []
        return Nominees.joined(found)

    def nominate_ahead(self, start: int, stop: int, data_end: int) -> Nominees:
        """Likewise for coalescences so near the end of the data that their tails are missing."""
        parts = self._parts(start, stop, self._scans.data.slices.length)
        return Nominees.joined([self._step(part, data_end, None) for part in parts])

    def probe(self, row: int) -> Probe | None:
        """Return all that the scan saw of one template in the last step, unless that is lost."""
        return next(filter(None, self._scans.call(self._name, "probe", row)), None)

    def _parts(self, start: int, stop: int, step: int) -> list[range]:
        """Return the output's samples for some coalescences, cut at each multiple of a step."""
        start, stop = start + self._look_ahead, stop + self._look_ahead
        firsts = range(start - start % step, stop, step)
        return [range(max(start, first), min(stop, first + step)) for first in firsts]

    def _step(self, wanted: range, data_end: int | None, meanwhile: Meanwhile | None) -> Nominees:
        outcomes: list[Outcome] = self._scans.call(self._name, "step", wanted, data_end, meanwhile)
        if skipped := sum(each.skipped for each in outcomes):
            self._counters["templates_skipped_in_storms"] += skipped - self._catch_up(outcomes)
        if quiet := _by_row([each.quiet for each in outcomes]):
            self._quiet.append(quiet)
        return _by_row([each.loud for each in outcomes])

    def _catch_up(self, outcomes: list[Outcome]) -> int:
        """Upsample the best deferred rows with what quiet groups left over. Return how many."""
        budget = round(self._steps.upsampled_share * self._scans.data.layout.templates)
        spare = max(budget - sum(each.sampled for each in outcomes), 0)
        rows = np.concatenate([each.deferred for each in outcomes])
        rows = rows[np.lexsort([rows, -np.concatenate([each.merits for each in outcomes])])[:spare]]
        if len(rows):
            outcomes += self._scans.call(self._name, "catch_up", rows)
        return len(rows)


def _by_row(parts: list[Nominees]) -> Nominees:
    """Join some nominees in an order that does not depend on the shares."""
    found = Nominees.joined(parts)
    return found.where(np.argsort(found.rows, kind="stable")) if len(parts) > 1 else found
