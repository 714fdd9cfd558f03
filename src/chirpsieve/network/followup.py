"""Follow one detector's event, the anchor, in the others: at its own time, and in time slides."""

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, fields, replace
from itertools import compress, product

import numpy as np

from chirpsieve.constants import FollowUp, VetoOdds
from chirpsieve.network.evidence import Evidence
from chirpsieve.network.follower import Follower
from chirpsieve.network.neighbours import Neighbours
from chirpsieve.network.posterior import Posterior
from chirpsieve.network.readings import Readings
from chirpsieve.network.slides import STEP_NS, are_injections, paired_slides, thinned
from chirpsieve.network.store import Store
from chirpsieve.network.veto_odds import log_glitch_odds
from chirpsieve.records.candidates import SingleTrigger
from chirpsieve.records.events import Event
from chirpsieve.search import budget
from chirpsieve.support.arrays import BoolArray, FloatArray, IntArray, SingleArray
from chirpsieve.templates.prepared import PreparedBank
from chirpsieve.templates.prior import Prior

Ifos = tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Slides:
    """What the followers show of an anchor. Slide 0 is unshifted.

    A follower's peak is its largest SNR in the anchor's neighbours, within the light's travel time.
    """

    weights: FloatArray  # (slides,): how many slides each stands for
    log_coherence: FloatArray  # (choices, slides): without each of the `glitch_choices`
    times_ns: IntArray  # (followers, slides): of the peaks
    peaks: FloatArray  # (followers, slides)
    log_glitch_odds: FloatArray  # (followers, slides): minus infinity for a peak that is quiet
    vetoed: BoolArray  # (followers, slides)


@dataclass(frozen=True, eq=False)
class Coincidence:
    """All that is measured of an anchor, and so all that a rank can use."""

    anchor: Event
    chirp_mass: float
    ranges_mpc: Mapping[str, float]  # of the detectors that were searched
    triggers: Mapping[str, SingleTrigger]  # of those that contribute
    evidence: Evidence
    slides: Slides
    extent_s: float  # of the anchor's peak, as in `Posterior`
    weight: float  # likewise
    hardware_injection: bool = False
    earlier: Ifos = ()  # the detectors of an earlier follow-up, for which another was too late
    horizons_mpc: Mapping[str, float] = field(default_factory=dict)  # of those with evidence

    @property
    def gps_ns(self) -> int:
        """The time in the loudest detector."""
        return max(self.triggers.values(), key=lambda trigger: trigger.snr).gps_ns

    @property
    def searched(self) -> Ifos:
        return tuple(sorted(self.ranges_mpc))

    @property
    def followers(self) -> Ifos:
        return tuple(ifo for ifo in self.searched if ifo != self.anchor.ifo)

    def unshifted(self) -> "Coincidence":
        """Return only what its own rank needs."""
        first = Slides(*(column[..., :1].copy() for column in vars(self.slides).values()))
        return replace(self, slides=first, triggers={}, evidence={})


def is_loud(event: Event) -> bool:
    return event.accepted and event.snr >= FollowUp.LOUD_SNR


def is_quiet(anchor: Event) -> bool:
    """Return whether an anchor is no event, and so means nothing unless it is followed."""
    return not anchor.seq


def glitch_choices(followers: int) -> BoolArray:
    """Return each way in which some followers may have a glitch. The first has none.

    >>> glitch_choices(2).astype(int).tolist()
    [[0, 0], [0, 1], [1, 0], [1, 1]]
    """
    return np.array(list(product((False, True), repeat=followers)), bool)


@dataclass(frozen=True, eq=False)
class Bank:
    """What a follow-up needs of the templates. Their peaks are anchors from `anchor_snrs` on."""

    prepared: PreparedBank
    prior: Prior
    anchor_snrs: SingleArray


def follow_up(
    anchor: Event, stores: Mapping[str, Store], bank: Bank, earlier: Ifos = ()
) -> Coincidence:
    """A signal just beside the anchor would look like loud noise, so it is taken out first."""
    with ExitStack() as cleaned:
        for store in stores.values():
            for other in store.neighbours(anchor.gps_ns):
                if signal := Follower(bank.prepared, other.template.id, store).fit(other.gps_ns):
                    cleaned.enter_context(store.without(signal))
        own = stores[anchor.ifo]
        if own.neighbours(anchor.gps_ns) and (
            again := Follower(bank.prepared, anchor.template.id, own).trigger(anchor.gps_ns)
        ):
            anchor = replace(anchor, stats=again.stats)
        return replace(follow(anchor, stores, bank), earlier=earlier)


def follow(anchor: Event, stores: Mapping[str, Store], bank: Bank, early: int = 0) -> Coincidence:
    """Follow an anchor in the data as they are. `early` is as for a `Follower`."""
    row, steps = anchor.template.id, paired_slides(anchor.ifo, anchor.gps_ns, stores)
    filters = {i: Follower(bank.prepared, row, stores[i], early) for i in (anchor.ifo, *steps)}
    posterior = Posterior.of(anchor, filters[anchor.ifo], Neighbours.of(bank.prior, row))
    triggers = {anchor.ifo: SingleTrigger(*(anchor[each.name] for each in fields(SingleTrigger)))}
    heard = [anchor.ifo]
    if steps:
        followers = {ifo: filters[ifo] for ifo in steps}
        readings = Readings(anchor, posterior, followers, steps)
        times_ns = {ifo: anchor.gps_ns + np.r_[0, own] * STEP_NS for ifo, own in steps.items()}
        anchored = np.array([stores[ifo].has_anchors(own) for ifo, own in times_ns.items()])
        slides, followed = _measure(anchor, readings, bank, anchored)
        triggers |= followed
        heard += compress(followers, readings.hears)
    else:
        none = np.empty((0, 1))
        slides = Slides(np.ones(1), np.zeros((1, 1)), none.astype(int), none, none, none > 0)
    listed = {ifo: t for ifo, t in sorted(triggers.items()) if t.snr >= FollowUp.CONTRIBUTING_SNR}
    is_flagged = are_injections(np.array([anchor.gps_ns]), stores).item()
    # The detectors' ranges are for neutron stars, so their ratios are made the template's own.
    best = max(filters, key=lambda ifo: filters[ifo].sigma)
    range_per_sigma = stores[best].range_mpc / filters[best].sigma
    peaks_ns = {ifo: listed.get(ifo, anchor).gps_ns for ifo in sorted(heard)}
    return Coincidence(
        anchor=anchor,
        chirp_mass=bank.prepared.templates[row].chirp_mass,
        ranges_mpc={ifo: range_per_sigma * own.sigma for ifo, own in filters.items()},
        triggers=listed,
        evidence={ifo: filters[ifo].series(peak_ns) for ifo, peak_ns in peaks_ns.items()},
        slides=slides,
        extent_s=posterior.extent_s,
        weight=posterior.weight,
        hardware_injection=anchor.hardware_injection or is_flagged,
        horizons_mpc={ifo: filters[ifo].horizon_mpc(peak_ns) for ifo, peak_ns in peaks_ns.items()},
    )


def _worth_reading(anchor: Event, readings: Readings, loudest: FloatArray) -> FloatArray:
    """Return the slides' weights, as far as the anchor's own template tells which matter."""
    peaks, usable = readings.rough_peaks(), ~readings.are_holes  # these stand for the rest
    weights = usable * max(len(usable) - 1, 1) / max(int(usable.sum()) - 1, 1)
    weights[(peaks > loudest).any(axis=0)] = 0  # these would only give way
    weights[0], shifted = 1, np.arange(len(weights)) > 0
    most = FollowUp.QUIET_SLIDES if is_quiet(anchor) else FollowUp.KEPT_SLIDES
    return thinned(weights, shifted & (weights > 0), np.sum(peaks**2, axis=0), most)


def _measure(
    anchor: Event, readings: Readings, bank: Bank, anchored: BoolArray
) -> tuple[Slides, dict[str, SingleTrigger]]:
    """Return as many slides as are worth their cost, and the followers' unshifted triggers.

    `anchored` says which (followers, slides) have an anchor of their own.
    """
    # A quiet anchor gives way to a louder one, or the background would have their pair twice.
    own_snr = max(float(np.abs(readings.posterior.snrs).max()), anchor.snr)
    loudest = np.where(anchored & is_quiet(anchor), own_snr + FollowUp.LOUDER, np.inf)
    weights = _worth_reading(anchor, readings, loudest)
    read = np.flatnonzero(weights)
    seen, weights = readings.at_nodes(read), weights[read]
    least = bank.anchor_snrs[readings.node_rows] + FollowUp.LOUDER
    levels = np.maximum(least, loudest[:, read, None])
    stands, shifted = (seen.node_peaks <= levels).all(axis=(0, 2)), np.arange(len(weights)) > 0
    loud = (seen.peaks >= FollowUp.VETTED_SNR) & stands
    doubted = (seen.peaks >= FollowUp.DOUBTED_SNR) & stands
    choices = glitch_choices(len(readings.followers))
    coherence = np.full((len(choices), len(weights)), -np.inf)
    coherence[0] = FollowUp.GIVEN_WAY
    coherence[0, stands] = seen.log_coherence(~choices[0], stands)

    # The loudest peaks are plain glitches, so the vetoes go first to those that a source fits.
    power = np.sum(seen.peaks**2, axis=0) / 2
    merits = coherence[0] - np.maximum(power - FollowUp.RESOLVED_SNR**2 / 2, 0)
    cost = budget.cost(bank.prepared.durations_s[anchor.template.id])
    most = max(round(FollowUp.BUDGET / cost), FollowUp.LEAST_VETTED)
    weights = thinned(weights, shifted & loud.any(axis=0), merits, most)
    kept = weights > 0
    for row, glitches in zip(coherence[1:], choices[1:], strict=True):
        possible = kept & doubted[glitches].all(axis=0)
        row[possible] = seen.log_coherence(~glitches, possible)

    chirp_mass = bank.prepared.templates[anchor.template.id].chirp_mass
    may_be_listed = ~shifted & (seen.peaks >= FollowUp.CONTRIBUTING_SNR - FollowUp.GRID_LOSS)
    odds, vetoed, triggers = np.where(doubted, 0, -np.inf), np.zeros(loud.shape, bool), {}
    for place, slide in np.argwhere(loud & kept | may_be_listed):
        ifo, follower = list(readings.followers.items())[place]
        trigger = follower.trigger(int(seen.times_ns[place, slide]))
        if loud[place, slide]:  # what the exact filter cannot even measure is no signal
            odds[place, slide] = log_glitch_odds(trigger, chirp_mass) if trigger else VetoOdds.WORST
            vetoed[place, slide] = trigger is None or trigger.verdict == "vetoed"
        if trigger and slide == 0:
            triggers[ifo] = trigger
    rows = seen.times_ns[:, kept], seen.peaks[:, kept], odds[:, kept], vetoed[:, kept]
    return Slides(weights[kept], coherence[:, kept], *rows), triggers
