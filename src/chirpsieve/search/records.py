"""Turn triggers, which count samples, into the records that are published."""

from dataclasses import asdict, replace

from chirpsieve.records.events import Event, record_id
from chirpsieve.records.warnings import SignalWarning
from chirpsieve.search.early import EarlyTrigger
from chirpsieve.search.trigger import Measurement, Precursor, Trigger
from chirpsieve.stream.chunk import SampleClock
from chirpsieve.templates.tiles import TAIL_S


def _event_id(ifo: str, peak: Measurement | Precursor, clock: SampleClock) -> str:
    return record_id(ifo, clock.time_ns(peak.index, peak.fraction), peak.row)


def event_of(ifo: str, seq: int, trigger: Trigger, clock: SampleClock) -> Event:
    """A `seq` of zero is for a quiet anchor. It is never published, and so needs no p-values."""
    measured = trigger.measurement
    return Event(
        ifo=ifo,
        seq=seq,
        id=_event_id(ifo, measured, clock),
        gps_ns=clock.time_ns(measured.index, measured.fraction),
        snr=measured.snr,
        phase=measured.phase,
        reweighted_snr=trigger.reweighted_snr,
        eff_distance_mpc=measured.snr_at_1_mpc / measured.snr,
        template=measured.template.describe(measured.row),
        stats=asdict(trigger.stats) | asdict(trigger.glitch),
        p_values=trigger.p_values if seq else {},
        verdict="accepted" if trigger.accepted else "vetoed",
        exceeded=list(trigger.judgement.exceeded),
        vetoed_by=list(trigger.judgement.vetoed_by),
        thresholds=trigger.thresholds,
        data_end_ns=clock.time_ns(measured.index + round(TAIL_S * clock.rate)),
        coverage=measured.coverage,
        gated=measured.gated,
        cleaned=measured.cleaned,
        folded=trigger.folded,
        precursors=[_event_id(ifo, each, clock) for each in trigger.precursors],
    )


def early_event_of(ifo: str, early: EarlyTrigger, clock: SampleClock) -> Event:
    """It is never published, so it has no number. Its name says how early it is."""
    event = event_of(ifo, 0, early.trigger, clock)
    before_ms = (early.trigger.index - early.data_end) * 1000 // clock.rate
    name = f"{event.id}-at{-before_ms:+d}ms"
    return replace(event, id=name, data_end_ns=clock.time_ns(early.data_end))


def warning_of(early: Event) -> SignalWarning:
    names = "id", "seq", "gps_ns", "snr", "template", "data_end_ns"
    same = {name: early[name] for name in names}
    return SignalWarning(**same, ifos=[early.ifo], searched=[early.ifo])
