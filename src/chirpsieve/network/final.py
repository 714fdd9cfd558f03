"""Final rates: every candidate of a run is judged against the background of all of it."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from chirpsieve.constants import Rank
from chirpsieve.network.astro import Odds
from chirpsieve.network.background import Background
from chirpsieve.network.evidence import Detection
from chirpsieve.network.finder import CoincidenceBatch
from chirpsieve.network.followup import Coincidence, Ifos
from chirpsieve.network.publishing import Account, PublishingRule, Sources, detection
from chirpsieve.network.ranking import CAUSES, Ranking
from chirpsieve.network.significance import Significance
from chirpsieve.support.arrays import FloatArray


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
        run, learnt = _Run(batches), self.background.copy()
        for batch in run.batches():
            self.counters["anchors_over_budget"] += len(batch.over_budget)
            for livetime in batch.livetimes:
                self._add_livetime(livetime)
            for found in batch.coincidences:
                if (ranking := self._note_anchor(found)) and not found.hardware_injection:
                    self._rate.observe(Odds.by_rank(ranking))  # for a first guess
        self.counters["anchors_of_signals"] = sum(map(self._is_event_of_signal, run))

        # The ranks depend on what is learnt of the noise, and that on the ranks.
        uncounted, taught = self.background.copy(), np.zeros((self._anchors.total(), len(CAUSES)))
        for _ in range(1 if self.frozen else Rank.ROUNDS):
            basis = learnt, taught
            self.background.adopt(uncounted.copy())
            taught = np.array([self._teach(*pair) for pair in self._ranked(run, *basis)])
            learnt, self.counters["anchors_without_background"] = self.background.copy(), 0
            accounts = [self._account(*pair) for pair in self._ranked(run, *basis)]
            best_first = sorted(range(len(accounts)), key=lambda place: -accounts[place].rank)
            self._infer_rate(accounts[place] for place in best_first)
            if np.allclose(taught, basis[1].reshape(taught.shape), rtol=0, atol=Rank.SETTLED):
                break

        rule = PublishingRule(self._far_threshold_hz, self.counters, most=None)
        listed = [place for place in best_first if rule.admit(accounts[place], False)[0]]
        listed.sort(key=lambda place: accounts[place].gps_ns)
        numbers, detections = {place: seq for seq, place in enumerate(listed, 1)}, []
        for place, (found, ranking) in enumerate(self._ranked(run, *basis)):
            if seq := numbers.get(place):
                p_astro = self._rate.p_astro(accounts[place].odds)
                detections.append(
                    detection(found, ranking, accounts[place], seq, p_astro, self.background)
                )
        return sorted(detections, key=lambda each: each.candidate.seq)

    def _ranked(
        self, run: _Run, learnt: Background, taught: FloatArray
    ) -> Iterator[tuple[Coincidence, Ranking]]:
        return ((c, self._rank(c, learnt, own)) for c, own in zip(run, taught, strict=True))

    def _teach(self, found: Coincidence, ranking: Ranking) -> FloatArray:
        self._count(found, ranking)
        return self._causes(found, ranking) * self._is_noise(found)

    def _infer_rate(self, best_first: Iterable[Account]) -> None:
        self._rate.forget_sources()
        known = Sources(most=None)
        for account in best_first:
            self._observe(account, known)
