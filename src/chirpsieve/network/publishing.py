"""The rule for publishing: each source is listed by its best account, if that is significant."""

import math
from bisect import bisect_left, insort
from collections import Counter
from dataclasses import dataclass
from operator import attrgetter
from typing import Self

import numpy as np

from chirpsieve.constants import FollowUp, Publishing, Removal
from chirpsieve.network.astro import Odds
from chirpsieve.network.background import RANKS, Background
from chirpsieve.network.dossier import Dossier
from chirpsieve.network.evidence import Detection
from chirpsieve.network.followup import Coincidence, Ifos, is_loud, is_quiet
from chirpsieve.network.ranking import Ranking
from chirpsieve.network.rates import FalseAlarms, far_curve_hz
from chirpsieve.network.removal import ECHO_NS, source_reach_ns
from chirpsieve.records.candidates import Candidate
from chirpsieve.records.events import record_id
from chirpsieve.support.arrays import FloatArray

_CURVE_STEP = 5  # bins of rank
_time = attrgetter("gps_ns")


@dataclass(frozen=True, slots=True)
class Account:
    """What one anchor says of a source. A source has one in each detector that gives an event."""

    id: str
    gps_ns: int
    ifos: Ifos  # that contribute
    searched: Ifos
    rank: float
    alarms: FalseAlarms
    odds: Odds
    is_accepted: bool
    loud_in: str | None  # the anchor's detector, if that must be listed
    tells_rate: bool  # of signals
    gives_way: bool = False  # to a louder anchor, whose own account may be yet to come

    @classmethod
    def of(
        cls, found: Coincidence, ranking: Ranking, alarms: FalseAlarms, odds: Odds, tells_rate: bool
    ) -> Self:
        anchor, gps_ns = found.anchor, found.gps_ns
        return cls(
            id=record_id("".join(found.searched), gps_ns, anchor.template.id),
            gps_ns=gps_ns,
            ifos=tuple(found.triggers),
            searched=found.searched,
            rank=ranking.rank,
            alarms=alarms,
            odds=odds,
            is_accepted=anchor.accepted,
            loud_in=anchor.ifo if is_loud(anchor) else None,
            tells_rate=tells_rate,
            gives_way=bool(found.slides.log_coherence[0, 0] == FollowUp.GIVEN_WAY),
        )

    def explains(self, worse: "Account") -> bool:
        """Return whether both are of one source."""
        reach_ns = source_reach_ns(worse.is_accepted)
        return abs(self.gps_ns - worse.gps_ns) <= reach_ns and worse.loud_in in (None, *self.ifos)

    def improves_on(self, other: "Account") -> bool:
        """Return whether it has more detectors to go by, or a clearly higher rank."""
        is_fuller = set(self.searched) > set(other.searched)
        is_higher = self.rank > other.rank + Publishing.IMPROVEMENT
        if is_fuller and abs(self.gps_ns - other.gps_ns) <= Removal.SAME_SOURCE_NS:
            return self.is_accepted or not other.is_accepted or self.rank > other.rank
        return is_higher and self.id != other.id and self.explains(other)


class Sources:
    """Some accounts in order of time, of which a daemon need only keep the `most` recent."""

    def __init__(self, most: int | None) -> None:
        self._accounts: list[Account] = []
        self._order: list[Account] = []  # of their arrival, since a clock may have been wrong
        self._most = most

    def near(self, account: Account) -> list[Account]:
        ends_ns = account.gps_ns - ECHO_NS, account.gps_ns + ECHO_NS + 1
        first, stop = (bisect_left(self._accounts, end_ns, key=_time) for end_ns in ends_ns)
        return self._accounts[first:stop]

    def add(self, account: Account) -> None:
        insort(self._accounts, account, key=_time)
        self._order.append(account)
        if self._most and len(self._order) > self._most:
            self.remove(self._order[0])

    def remove(self, account: Account) -> None:
        self._accounts.remove(account)
        self._order.remove(account)


class PublishingRule:
    """Give it the best accounts first, as far as they are known."""

    def __init__(self, far_threshold_hz: float, counters: Counter[str], most: int | None) -> None:
        self._far_threshold_hz = far_threshold_hz
        self._counters = counters
        self._listed = Sources(most)

    def admit(self, account: Account, may_supersede: bool) -> tuple[bool, str | None]:
        """Return whether an account is to be listed, and the `id` of one that it supersedes."""
        far_hz, is_limit, _ = account.alarms
        if not (is_limit or far_hz <= self._far_threshold_hz or account.loud_in):
            self._counters["anchors_insignificant"] += 1
            return False, None
        near = self._listed.near(account)
        worse = [each for each in near if may_supersede and account.improves_on(each)]
        if account.gives_way or any(
            each.id == account.id or each.explains(account) for each in near if each not in worse
        ):
            self._counters["anchors_clustered"] += 1
            return False, None
        self._listed.add(account)
        if not worse:
            return True, None
        self._listed.remove(replaced := min(worse, key=lambda w: abs(w.gps_ns - account.gps_ns)))
        self._counters["candidates_superseded"] += 1
        return True, replaced.id


def detection(
    found: Coincidence,
    ranking: Ranking,
    account: Account,
    seq: int,
    p_astro: float,
    background: Background,
    supersedes: str | None = None,
) -> Detection:
    terms = {
        name: term if isinstance(term, float) else term[0] for name, term in ranking.terms.items()
    }
    candidate = Candidate(
        id=account.id,
        seq=seq,
        gps_ns=account.gps_ns,
        ifos=list(account.ifos),
        template=found.anchor.template,
        network_snr=math.hypot(*(trigger.snr for trigger in found.triggers.values())),
        rank=ranking.rank,
        **account.alarms._asdict(),
        p_astro=p_astro,
        triggers=found.triggers,
        searched=list(found.searched),
        event="" if is_quiet(found.anchor) else found.anchor.id,
        hardware_injection=found.hardware_injection,
        supersedes=supersedes,
        rank_terms={name: float(term) for name, term in terms.items()},
        horizons_mpc=found.horizons_mpc,
    )
    return Detection(candidate, found.evidence, Dossier({}, _curve(background, found.searched)))


def _curve(background: Background, searched: Ifos) -> FloatArray | None:
    """Return some ranks and their false-alarm rates, as the background has them now."""
    if not (background_s := background.duration_s(searched)):
        return None
    curve = np.array([RANKS, far_curve_hz(background.rates_hz(searched), background_s)])
    return np.asarray(curve[:, ::_CURVE_STEP], np.float32)
