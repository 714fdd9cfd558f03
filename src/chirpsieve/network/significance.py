"""From coincidences to candidates: rank them, add to the background, and measure against it."""

from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from chirpsieve.constants import Astro
from chirpsieve.network.astro import Odds, SignalRate, measured_odds, unconfirmed_share
from chirpsieve.network.background import Background, Livetime, histogram
from chirpsieve.network.evidence import Detection
from chirpsieve.network.finder import CoincidenceBatch
from chirpsieve.network.followup import Coincidence, Ifos, is_quiet
from chirpsieve.network.publishing import Account, PublishingRule, Sources, detection
from chirpsieve.network.ranking import Ranking, RankModel
from chirpsieve.network.rates import FalseAlarms, false_alarms
from chirpsieve.network.removal import ECHO_NS, ConfirmedSignals, is_confirmed
from chirpsieve.records.events import Event
from chirpsieve.support.arrays import FloatArray

_REMEMBERED = 512  # anchors, and sources


class Significance:
    """Judges each batch against the background so far, as a daemon must.

    Nothing is added to a background that is `frozen`. By set of detectors, `searched_s` has the
    time in which those were searched.
    """

    def __init__(
        self, model: RankModel, background: Background, far_threshold_hz: float, frozen: bool
    ) -> None:
        self.background, self.frozen = background, frozen
        self.counters: Counter[str] = Counter()
        self.searched_s: dict[Ifos, float] = defaultdict(float)
        self._model = model
        self._far_threshold_hz = far_threshold_hz
        self._anchors: Counter[Ifos] = Counter()
        self._signals = ConfirmedSignals()
        self._rate = SignalRate()
        self._recent: deque[tuple[Event, Callable[[], None]]] = deque(maxlen=_REMEMBERED)
        self._sources = Sources(_REMEMBERED)
        self._rule = PublishingRule(far_threshold_hz, self.counters, _REMEMBERED)
        self._seq = 0

    def judge(self, batches: Iterable[CoincidenceBatch]) -> list[Detection]:
        """Return the candidates that are to be published."""
        return [detection for batch in batches for detection in self._judge(batch)]

    def searched_sets(self) -> dict[Ifos, float]:
        """Return the time in which each set of detectors was searched, from the longest down."""
        sets = sorted(self.searched_s.items(), key=lambda item: -item[1])
        return {ifos: seconds for ifos, seconds in sets if seconds > 1e-6}

    def use_background(self, background: Background) -> None:
        """Go on with another background."""
        self.background = background

    def _judge(self, batch: CoincidenceBatch) -> Iterator[Detection]:
        self.counters["anchors_over_budget"] += len(batch.over_budget)
        if not self.frozen:
            self.background.age()
        for livetime in batch.livetimes:
            self._add_livetime(livetime)
            if livetime.earlier:
                self._expose(livetime.earlier, sign=-1)
        for found in [found for found in batch.coincidences if self._note_anchor(found)]:
            self._take_back(found.anchor)
        ranked = [(found, self._rank(found, self.background)) for found in batch.coincidences]
        for found, ranking in ranked:
            self.counters["anchors_of_signals"] += self._is_event_of_signal(found)
            if undo := self._count(found, ranking):
                self._recent.append((found.anchor, undo))
        for found, ranking in sorted(ranked, key=lambda pair: -pair[1].rank):
            account = self._account(found, ranking)
            self._observe(account, self._sources)
            is_listed, supersedes = self._rule.admit(account, may_supersede=True)
            if is_listed:
                self._seq += 1
                p_astro = self._rate.p_astro(account.odds)
                yield detection(
                    found, ranking, account, self._seq, p_astro, self.background, supersedes
                )

    def _take_back(self, signal: Event) -> None:
        """A signal may be confirmed after its echoes were counted, or others were slid onto it."""
        for anchor, take_back in self._recent:
            if self._signals.explain(anchor):
                take_back()
        if not self.frozen:
            self.background.remove_slides(signal.gps_ns - ECHO_NS, signal.gps_ns + ECHO_NS)

    def _add_livetime(self, livetime: Livetime) -> None:
        self._expose(livetime)
        if not self.frozen:
            self.background.add_livetime(livetime)

    def _expose(self, livetime: Livetime, sign: int = 1) -> None:
        self.searched_s[livetime.searched] += sign * livetime.seconds / len(livetime.searched)
        self._rate.expose(livetime, sign)

    def _note_anchor(self, found: Coincidence) -> Ranking | None:
        """Return its ranking if it is a new signal. Neither depends on what has been learnt."""
        self.counters["anchors_followed_again" if found.earlier else "anchors"] += 1
        loudest = max(trigger.snr for trigger in found.triggers.values())
        self.counters["anchors_outshone"] += loudest > found.anchor.snr
        self._anchors[found.searched] += 1
        ranking, is_known = self._model.rank(found, {}), self._signals.explain(found.anchor)
        if is_signal := is_confirmed(found, ranking):
            self._signals.add(found.anchor)
        return ranking if is_signal and not is_known else None

    def _rank(self, found: Coincidence, learnt: Background, own: FloatArray | int = 0) -> Ranking:
        """No anchor may explain itself, so `own` is what this one has added to `learnt`."""
        noise = {ifo: learnt.noise_counts(ifo, found.chirp_mass) for ifo in found.searched}
        ifo = found.anchor.ifo
        noise[ifo] = noise[ifo]._replace(counts=noise[ifo].counts - own)
        return self._model.rank(found, noise)

    def _is_event_of_signal(self, found: Coincidence) -> bool:
        return not is_quiet(found.anchor) and self._signals.explain(found.anchor)

    def _is_noise(self, found: Coincidence) -> bool:
        """Return whether an anchor is in the background, from this run or from an earlier one."""
        return not (self.frozen or found.hardware_injection or self._signals.explain(found.anchor))

    def _causes(self, found: Coincidence, ranking: Ranking) -> FloatArray:
        """Return what an anchor teaches the rank. As far as it may be a signal, it is no lesson.

        The background counts it whole all the same.
        """
        if is_quiet(found.anchor):
            return np.zeros_like(ranking.causes)
        return ranking.causes * (1 - self._rate.p_astro(Odds.by_rank(ranking)))

    def _count(self, found: Coincidence, ranking: Ranking) -> Callable[[], None] | None:
        """Add an anchor to the background. If it is noise, return what takes it back."""
        if self.frozen or found.hardware_injection:
            return None
        weights = self._signals.weights(found)
        if self._is_noise(found):
            return self.background.count(found, ranking, weights, self._causes(found, ranking))
        if share := unconfirmed_share(found):
            self.background.expect_signals(found, histogram(ranking.slides[1:], share * weights))
        return None

    def _account(self, found: Coincidence, ranking: Ranking) -> Account:
        background, searched = self.background, found.searched
        # Unless the background knows the noise of its time, an anchor that nothing confirms may be
        # a new kind of glitch. Many of those must not pass for a wealth of signals.
        is_judged = self._knows_noise_at(found) or self._signals.explain(found.anchor)
        tells_rate = is_judged and not found.hardware_injection
        if not (background_s := background.duration_s(searched)):
            # All that is known then is how often there is an anchor at all.
            self.counters["anchors_without_background"] += 1
            seconds = max(self.searched_s[searched], 1.0)
            alarms = FalseAlarms(self._anchors[searched] / seconds, False, seconds)
            return Account.of(found, ranking, alarms, Odds.by_rank(ranking), tells_rate)
        own_s = background.seconds(found.anchor.ifo, searched) or background_s
        weights = self._signals.weights(found) * self._own_share(found, ranking)
        own_hz = histogram(ranking.slides[1:], weights) / own_s
        others_hz, signals_hz = (
            background.rates_hz(searched, each) for each in ("ranks", "signals")
        )
        if not self._is_noise(found):
            signals_hz = np.maximum(signals_hz - unconfirmed_share(found) * own_hz, 0)
        elif found.followers:
            others_hz = np.maximum(others_hz - own_hz, 0)
        else:  # one detector has no slides, and its background is its anchors
            others_hz = np.maximum(others_hz - histogram(ranking.slides, np.ones(1)) / own_s, 0)
        alarms = false_alarms(ranking, others_hz, own_hz, background_s)
        odds = measured_odds(ranking, len(searched), others_hz, signals_hz, background_s)
        return Account.of(found, ranking, alarms, odds, tells_rate)

    def _knows_noise_at(self, found: Coincidence) -> bool:
        anchor = found.anchor
        return not self.frozen or self.background.holds(anchor.ifo, anchor.gps_ns, found.searched)

    def _own_share(self, found: Coincidence, ranking: Ranking) -> float:
        """Return how far an anchor's own slides count towards its rate.

        A frozen background has whatever noise there was in its own time. But it knows nothing of
        another time's glitches. There they count, unless the run is so full of signals that even
        a doubtful anchor is likely one.
        """
        if self._knows_noise_at(found):
            return 0.0 if self.frozen else 1.0
        odds = Odds.by_rank(ranking)
        return 1 - self._rate.p_astro(odds._replace(log=min(odds.log, Astro.DOUBTFUL)))

    def _observe(self, account: Account, known: Sources) -> None:
        """Let each source bear on the rate of signals once."""
        is_known = any(each.explains(account) for each in known.near(account))
        if account.tells_rate and not is_known:
            known.add(account)
            self._rate.observe(account.odds)
