"""A network's warning is a candidate of a template that is cut short, where the data end.

It is followed, slid and ranked by the same code, against a background of its own. Until it is
published, its times are earlier by what is cut off, as a `Follower`'s are.
"""

import math
from collections import deque
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import replace

from chirpsieve.constants import Early, FollowUp
from chirpsieve.network.background import Background
from chirpsieve.network.evidence import Detection, Forecast
from chirpsieve.network.finder import CoincidenceBatch, CoincidenceFinder
from chirpsieve.network.followup import follow
from chirpsieve.network.ranking import RankModel
from chirpsieve.network.significance import Significance
from chirpsieve.network.store import CELL_NS
from chirpsieve.records.events import Event, record_id
from chirpsieve.records.warnings import (
    STREAM_ENDED,
    FoundSignal,
    OpenWarnings,
    Retraction,
    SignalWarning,
    is_near,
)
from chirpsieve.search.step import Step
from chirpsieve.search.strides import FreshData, SearchedData
from chirpsieve.stream.chunk import NS
from chirpsieve.templates.tiles import TAIL_S

_REMEMBERED = 256


class NetworkWarnings:
    """Follows each detector's early triggers in the others, which need see nothing by themselves.

    Glitches give far more first notices than early warnings, so each kind has its own rates.
    """

    def __init__(
        self, finder: CoincidenceFinder, model: RankModel, far_threshold_hz: float
    ) -> None:
        self._finder, self._far_threshold_hz = finder, far_threshold_hz
        self._model = model
        self.forget()
        self._open = OpenWarnings()
        self._fresh: dict[str, FreshData | None] = {}
        self._waiting: list[Event] = []
        self._given: deque[SignalWarning] = deque(maxlen=_REMEMBERED)

    def forget(self) -> None:
        """Begin new backgrounds."""
        self._significance = {
            is_early: Significance(self._model, Background({}), math.inf, frozen=False)
            for is_early in (False, True)
        }

    def add(self, step: Step) -> None:
        self._fresh[step.ifo] = step.fresh
        self._waiting += step.early

    def forecast(self, batches: Iterable[CoincidenceBatch]) -> list[Forecast]:
        """Take the network's new batches, and return the warnings for which the data are in."""
        searched = [CoincidenceBatch(own.tick, own.livetimes) for own in batches if own.livetimes]
        for significance in self._significance.values():
            significance.judge(searched)
        anchors, self._waiting = self._waiting, []
        forecasts: list[Forecast] = []
        for anchor in anchors:
            if (ifos := self._detectors_for(anchor)) is None:
                self._waiting.append(anchor)
            elif anchor.ifo in ifos and len(ifos) > 1:
                forecasts += filter(self._admit, self._follow(anchor, ifos))
        return forecasts

    def settle(self, found: Iterable[Detection]) -> list[Retraction]:
        """Take the new candidates, and retract the warnings that can no longer get one."""
        for each in (detection.candidate for detection in found):
            self._open.note_signal(FoundSignal(each.gps_ns, each.network_snr, each.searched))
        retractions = self._open.settle(self._finder.final_ns)
        return retractions + (self._open.close(STREAM_ENDED) if self._finder.has_ended else [])

    def _detectors_for(self, anchor: Event) -> list[str] | None:
        """Return those whose data reach as far as an anchor's, or None if others' soon will."""
        stores = self._finder.stores
        ends_ns = {
            ifo: fresh.end_ns - anchor.data_end_ns
            for ifo, fresh in self._fresh.items()
            if fresh and ifo in stores and stores[ifo].stride.restarts == fresh.restarts
        }
        ready = [ifo for ifo, end_ns in ends_ns.items() if 0 <= end_ns < FollowUp.LATE_S * NS]
        is_awaited = bool(ends_ns.keys() - ready - self._finder.absent)
        patience_s = Early.STRAGGLER_S if len(ready) > 1 else FollowUp.LATE_S
        has_time = 0 <= ends_ns.get(anchor.ifo, -1) < patience_s * NS
        return None if is_awaited and has_time else ready

    def _follow(self, anchor: Event, ifos: list[str]) -> list[Forecast]:
        lead_ns = anchor.gps_ns - anchor.data_end_ns
        early = -(-(lead_ns + round(TAIL_S * NS)) // CELL_NS)
        fresh = {ifo: own for ifo, own in self._fresh.items() if own and ifo in ifos}
        stores = {ifo: self._finder.stores[ifo] for ifo in ifos}
        cut = replace(
            anchor,
            seq=1,  # as an event's, since a quiet anchor would give way to events
            gps_ns=anchor.gps_ns - early * CELL_NS,
            hardware_injection=any(own.is_injection for own in fresh.values()),
        )
        with ExitStack() as stack:
            for ifo, store in stores.items():
                parts: list[SearchedData | FreshData] = [*self._finder.held_up(ifo), fresh[ifo]]
                stack.enter_context(store.ahead(parts, anchor.data_end_ns))
            found = follow(cut, stores, self._finder.bank, early)
        if not found.followers:
            return []
        listed = self._significance[lead_ns > 0].judge([CoincidenceBatch(0, coincidences=[found])])
        return [_forecast(each, early * CELL_NS, anchor.data_end_ns) for each in listed]

    def _admit(self, forecast: Forecast) -> bool:
        """A young background cannot show a low rate, but two loud detectors are enough."""
        new = forecast.warning
        is_paired = sum(own.snr >= Early.PAIRED_SNR for own in new.triggers.values()) > 1
        is_rare = new.far_hz is not None and new.far_hz <= self._far_threshold_hz
        if not (is_paired or is_rare) or any(_are_alike(new, given) for given in self._given):
            return False
        self._given.append(self._open.add(new))
        return True


def _forecast(detection: Detection, cut_ns: int, data_end_ns: int) -> Forecast:
    found = detection.candidate
    gps_ns = found.gps_ns + cut_ns
    name = record_id("".join(found.searched), gps_ns, found.template.id)
    same = "far_hz", "far_is_limit", "background_s", "p_astro", "horizons_mpc", "hardware_injection"
    warning = SignalWarning(
        id=f"{name}-at{(data_end_ns - gps_ns) * 1000 // NS:+d}ms",
        seq=0,
        gps_ns=gps_ns,
        snr=found.network_snr,
        template=found.template,
        data_end_ns=data_end_ns,
        ifos=found.ifos,
        searched=found.searched,
        triggers={i: replace(own, gps_ns=own.gps_ns + cut_ns) for i, own in found.triggers.items()},
        **{key: found[key] for key in same},
    )
    series = detection.evidence.items()
    return Forecast(warning, {i: replace(own, start_ns=own.start_ns + cut_ns) for i, own in series})


def _are_alike(one: SignalWarning, other: SignalWarning) -> bool:
    return is_near(one, other.gps_ns) and abs(one.lead_s - other.lead_s) < Early.SAME_LEAD_S
