"""Final rates: every candidate of a run is judged against the background of all of it."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from chirpsieve.constants import Rank
from chirpsieve.network.astro import Odds
from chirpsieve.network.background import Background
from chirpsieve.network.evidence import Detection
from chirpsieve.network.finder import CoincidenceBatch
from chirpsieve.network.followup import Coincidence, Ifos, is_quiet
from chirpsieve.network.publishing import Account, PublishingRule, Sources, detection
from chirpsieve.network.ranking import CAUSES, MASS_BINS, Ranking
from chirpsieve.network.significance import Significance
from chirpsieve.support.arrays import FloatArray
from chirpsieve.support.spool import spooled
from chirpsieve.templates.prior import mass_bin

_Events = Iterable[tuple[int, Coincidence]]  # with their places in a run


class _Run:
    """A run's coincidences. Of one that was followed again for a late detector, the last counts."""

    def __init__(self, batches: Iterable[CoincidenceBatch]) -> None:
        self._batches = batches
        self._void: set[tuple[str, int, Ifos]] = set()
        for batch in batches:
            self._void |= {
                (t.ifo, t.start_ns, t.earlier.searched) for t in batch.livetimes if t.earlier
            }
            self._void |= {
                (c.anchor.ifo, c.anchor.gps_ns, c.earlier) for c in batch.coincidences if c.earlier
            }

    def batches(self) -> Iterator[CoincidenceBatch]:
        for batch in self._batches:
            livetimes = [
                replace(each, earlier=None) if each.earlier else each
                for each in batch.livetimes
                if (each.ifo, each.start_ns, each.searched) not in self._void
            ]
            yield replace(batch, livetimes=livetimes, coincidences=self._last(batch))

    def __iter__(self) -> Iterator[Coincidence]:
        return (found for batch in self._batches for found in self._last(batch))

    def _last(self, batch: CoincidenceBatch) -> list[Coincidence]:
        return [
            replace(each, earlier=())
            for each in batch.coincidences
            if (each.anchor.ifo, each.anchor.gps_ns, each.searched) not in self._void
        ]


class FinalSignificance(Significance):
    """Takes the steps of `Significance` for a whole run at a time, so their order cannot matter."""

    def judge(self, batches: Iterable[CoincidenceBatch]) -> list[Detection]:
        """Return a run's candidates in order of time. It goes through `batches` several times."""
        run = _Run(batches)
        for batch in run.batches():
            self.counters["anchors_over_budget"] += len(batch.over_budget)
            for livetime in batch.livetimes:
                self._add_livetime(livetime)
            for found in batch.coincidences:
                if (ranking := self._note_anchor(found)) and not found.hardware_injection:
                    self._rate.observe(Odds.by_rank(ranking))  # for a first guess
        self.counters["anchors_of_signals"] = sum(map(self._is_event_of_signal, run))

        # The ranks depend on what is learnt of the noise, and that on the rate of signals.
        uncounted, basis = self.background.copy(), None
        events = (
            (place, found.unshifted())
            for place, found in enumerate(run)
            if self._is_noise(found) and not is_quiet(found.anchor)
        )
        with spooled(events) as noise:
            taught = np.zeros((self._anchors.total(), len(CAUSES)))
            for _ in range(Rank.ROUNDS):
                taught = self._lessons(noise, uncounted, before := taught)
                if basis and np.allclose(taught, before, rtol=0, atol=Rank.SETTLED):
                    break
                basis = _learnt(noise, uncounted, taught), taught
                self.background.adopt(uncounted.copy())
                accounts = self._accounts(run, *basis)
                best_first = sorted(range(len(accounts)), key=lambda place: -accounts[place].rank)
                self._infer_rate(accounts[place] for place in best_first)
        assert basis is not None

        rule = PublishingRule(self._far_threshold_hz, self.counters, most=None)
        listed = [place for place in best_first if rule.admit(accounts[place], False)[0]]
        listed.sort(key=lambda place: accounts[place].gps_ns)
        numbers, detections = {place: seq for seq, place in enumerate(listed, 1)}, []
        for place, found in enumerate(run):
            if seq := numbers.get(place):
                ranking = self._rank(found, basis[0], basis[1][place])
                p_astro = self._rate.p_astro(accounts[place].odds)
                detections.append(
                    detection(found, ranking, accounts[place], seq, p_astro, self.background)
                )
        return sorted(detections, key=lambda each: each.candidate.seq)

    def _ranked(
        self, run: _Run, learnt: Background, taught: FloatArray
    ) -> Iterator[tuple[Coincidence, Ranking]]:
        return ((c, self._rank(c, learnt, own)) for c, own in zip(run, taught, strict=True))

    def _lessons(self, noise: _Events, uncounted: Background, taught: FloatArray) -> FloatArray:
        """Return each anchor's chance of each cause, once that agrees with the others' chances."""
        taught, unsettled = taught.copy(), set(range(MASS_BINS))
        for _ in range(Rank.ROUNDS):
            learnt, due, unsettled = _learnt(noise, uncounted, taught), unsettled, set()
            for place, found in noise:
                if (own := mass_bin(found.chirp_mass)) in due:
                    causes = self._causes(found, self._rank(found, learnt, taught[place]))
                    if np.abs(causes - taught[place]).max() > Rank.SETTLED:
                        unsettled.add(own)
                    taught[place] = causes
            if not unsettled:
                break
        return taught

    def _accounts(self, run: _Run, learnt: Background, taught: FloatArray) -> list[Account]:
        """Count every anchor in the background, and then measure each against that."""
        self.counters["anchors_without_background"] = 0
        for pair in self._ranked(run, learnt, taught):
            self._count(*pair)
        return [self._account(*pair) for pair in self._ranked(run, learnt, taught)]

    def _infer_rate(self, best_first: Iterable[Account]) -> None:
        self._rate.forget_sources()
        known = Sources(most=None)
        for account in best_first:
            self._observe(account, known)


def _learnt(noise: _Events, uncounted: Background, taught: FloatArray) -> Background:
    learnt = uncounted.copy()
    for place, found in noise:
        learnt.learn(found, taught[place])
    return learnt
