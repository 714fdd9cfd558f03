"""Find signals before their templates lie wholly on data: just after a merger, and before it."""

from collections import Counter, deque
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np

from chirpsieve.conditioning.conditioner import WhiteBlock
from chirpsieve.conditioning.history import History
from chirpsieve.constants import Early, Rivals
from chirpsieve.records.warnings import reach_s
from chirpsieve.scan.inputs import ScanName, Scans
from chirpsieve.scan.inspirals import InspiralScan
from chirpsieve.scan.nominees import Nominee
from chirpsieve.scan.scanner import Scanner
from chirpsieve.search.cluster import Clusterer
from chirpsieve.search.refiner import Refiner
from chirpsieve.search.trigger import Trigger
from chirpsieve.stream.chunk import MIN_GPS_NS
from chirpsieve.templates.coarse import CELL_S
from chirpsieve.templates.prepared import PreparedBank
from chirpsieve.templates.tiles import LOOK_AHEAD_S
from chirpsieve.vetoes.thresholds import Thresholds


@dataclass(frozen=True, eq=False)
class EarlyTrigger:
    """An accepted trigger from the data before index `data_end`."""

    trigger: Trigger
    data_end: int

    @property
    def is_loud(self) -> bool:
        """Whether it is a warning by itself. A quieter one needs another detector's."""
        return self.trigger.snr >= Early.WARNING_SNR


@dataclass(eq=False)
class _Lead:
    """What was seen lately at one time before the merger."""

    refined: deque[tuple[int, float]] = field(default_factory=lambda: deque(maxlen=16))  # end, SNR
    found: deque[tuple[int, bool]] = field(default_factory=lambda: deque(maxlen=16))  # index, loud


class EarlyFinder:
    """Reads the search's data and spectra, and changes nothing that an event depends on."""

    def __init__(
        self,
        bank: PreparedBank,
        scans: Scans,
        history: History,
        snr_threshold: float,
        counters: Counter[str],
    ) -> None:
        layout = scans.data.layout
        self._seen = MIN_GPS_NS
        self._bank, self._scans, self._rate = bank, scans, layout.rate
        self._history = history
        self._counters = counters
        self._least_snr = max(snr_threshold, Early.PAIRED_SNR)
        self._cell = round(CELL_S * layout.rate)
        self._own_counters: Counter[str] = Counter()
        self._scanner = Scanner(
            scans, self._least_snr, CELL_S, self._own_counters, purpose="warnings"
        )
        self._merger = _Lead()
        self._inspirals = {own_s: _Lead() for own_s in Early.LEADS_S if own_s < layout.longest_s}
        self._farthest_s = max(Early.LEADS_S) + layout.slice_s + 1
        memory_s = layout.longest_s + self._farthest_s
        self._clusters = Clusterer(layout.rate, self._least_snr, memory_s, Counter())

    def find(
        self, latest: WhiteBlock, changed: int, earliest: int, thresholds: Thresholds
    ) -> list[EarlyTrigger]:
        """Return what the latest cell shows, of coalescences from index `earliest` on.

        The search itself has yet to take in the data from index `changed` on.
        """
        data, end = self._scans.data, self._history.stop
        stop = end - round(Early.TAIL_S * self._rate)
        start = max(stop - 2 * self._cell, earliest)  # each time is seen twice
        if end % self._cell or start >= stop:
            return []
        data.update(self._history, latest.whitener, max(changed, self._seen))
        self._seen = end
        found = self._scanner.nominate_ahead(start, stop, end)
        looks = [([found[i] for i in np.argsort(-found.snrs)[: Early.TRIES]], self._merger)]
        if end % data.slices.length == 0:
            looks += ((self._inspiral(lead_s), lead) for lead_s, lead in self._inspirals.items())
        if skipped := self._own_counters.pop("templates_skipped_in_storms", 0):
            self._counters["warning_templates_skipped"] += skipped
        refiner = Refiner(self._bank, self._history, latest, self._least_snr, thresholds)
        return [early for each in looks if (early := self._best(*each, refiner))]

    def _inspiral(self, lead_s: float) -> list[Nominee]:
        scan = ScanName(InspiralScan, (lead_s,), "warnings")
        arguments = self._least_snr, Early.TRIES
        found = chain(*self._scans.call(scan, "nominate", self._history.stop, *arguments))
        return sorted(found, key=lambda nominee: -nominee.snr)[: Early.TRIES]

    def _best(self, nominees: list[Nominee], lead: _Lead, refiner: Refiner) -> EarlyTrigger | None:
        if not nominees:
            return None
        end, rate = self._history.stop, self._rate
        duration_s = self._bank.durations_s[nominees[0].row]
        ringing = min(duration_s + LOOK_AHEAD_S, Early.RINGING_S) * rate
        recent = (snr for at, snr in lead.refined if 0 <= end - at < ringing)
        if nominees[0].snr < Early.AS_LOUD * max(recent, default=0):
            self._counters["warning_nominees_skipped"] += len(nominees)
            return None
        lead.refined.append((end, nominees[0].snr))
        for nominee in nominees:
            if trigger := refiner.trigger_at(nominee, ahead=True):
                self._clusters.add(_judged_strictly(trigger))
                if trigger.accepted:
                    break
        for trigger in self._clusters.take(end + round(self._farthest_s * rate)):
            early = EarlyTrigger(trigger, end)
            reach = reach_s((trigger.index - end) / rate) * rate
            # A signal is reported once at each lead, or twice if it was quiet the first time.
            earlier = [loud for index, loud in lead.found if abs(index - trigger.index) <= reach]
            if trigger.accepted and (not earlier or (early.is_loud and not any(earlier))):
                lead.found.append((trigger.index, early.is_loud))
                return early
        return None


def _judged_strictly(trigger: Trigger) -> Trigger:
    """Veto a trigger that is not convincing yet, so that a later look at it can outrank it."""
    measured = trigger.measurement
    # Half of a short template fits the start of many a glitch.
    is_long = measured.template.duration_s > min(Early.LEADS_S)
    is_seen = is_long or measured.coverage >= Early.SHORT_COVERAGE
    if is_seen and trigger.glitch.rival_ratio < Rivals.WARNING:
        return trigger
    return replace(trigger, judgement=trigger.judgement.and_vetoed_by("unconvincing"))
