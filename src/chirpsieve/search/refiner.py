"""From candidates to triggers, ahead of need where threads would otherwise stand idle."""

from collections.abc import Iterable
from itertools import islice

from chirpsieve.conditioning.conditioner import WhiteBlock
from chirpsieve.conditioning.history import History
from chirpsieve.scan.nominees import Candidate, Candidates
from chirpsieve.search.cluster import WINDOW_S
from chirpsieve.search.matched_filter import refine
from chirpsieve.search.trigger import Trigger
from chirpsieve.support.threads import Crew
from chirpsieve.templates.prepared import PreparedBank
from chirpsieve.vetoes.statistics import reweighted_snr, veto_statistics
from chirpsieve.vetoes.thresholds import Thresholds

_AHEAD = 3  # candidates for each helper
_MARGINAL_SNR = 1.0  # above the threshold; anything louder rings many templates


class Judge:
    """Refines and judges candidates while the data stand still. Working ahead changes no result."""

    def __init__(
        self,
        bank: PreparedBank,
        history: History,
        latest: WhiteBlock,
        snr_threshold: float,
        thresholds: Thresholds,
    ) -> None:
        self._bank = bank
        self._history = history
        self._latest = latest
        self._snr_threshold = snr_threshold
        self._thresholds = thresholds
        self._previewed: list[Candidate] = []
        self._known: dict[Candidate, Trigger | None] = {}

    def preview(self, candidates: Candidates) -> None:
        """Judge what looks like a lone peak of the noise, while other threads still scan."""
        window = WINDOW_S * self._latest.whitener.rate
        loud = self._snr_threshold + _MARGINAL_SNR
        new = list(candidates)
        self._previewed += new
        for candidate in new:
            if not any(
                c.snr > loud or (c is not candidate and abs(c.index - candidate.index) < window)
                for c in self._previewed
            ):
                trigger = self._known[candidate] = self._judge(candidate)
                if trigger:
                    _ = trigger.p_values  # it will be an event, and these take a while

    def verdict(
        self, candidate: Candidate, coming: Iterable[Candidate], crew: Crew
    ) -> Trigger | None:
        """Return a candidate's trigger, if it has one. Helpers begin on those that are `coming`."""
        if candidate not in self._known:
            unknown = (other for other in coming if other not in self._known)
            batch = iter([candidate, *islice(unknown, _AHEAD * (crew.size - 1))])

            def work() -> None:
                for each in batch:
                    self._known[each] = self._judge(each)

            crew.share(work)
        return self._known.pop(candidate)

    def _judge(self, candidate: Candidate) -> Trigger | None:
        template = self._bank.templates[candidate.row]
        measured = refine(candidate, template, self._history, self._latest, self._snr_threshold)
        if measured is None:
            return None
        limits = self._thresholds.class_for(*self._bank.class_key(candidate.row))
        stats = veto_statistics(
            measured.correlation, measured.power, limits.bins, limits.percentile
        )
        reweighted = reweighted_snr(measured.snr, stats.chi2_complex, stats.bins)
        judgement = limits.judge(stats, reweighted)
        return Trigger(measured, stats, reweighted, judgement, self._thresholds.identifier)
