"""Refinement: give each nominee the exact filter, its statistics and its verdict."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from typing import Protocol

from chirpsieve.conditioning.conditioner import WhiteBlock
from chirpsieve.conditioning.history import History
from chirpsieve.constants import Clustering
from chirpsieve.scan.nominees import Nominee, Nominees
from chirpsieve.search.gating import REMNANT, is_remnant
from chirpsieve.search.matched_filter import measure
from chirpsieve.search.trigger import Measurement, Trigger
from chirpsieve.support.threads import ThreadPool
from chirpsieve.templates.waveforms import Template
from chirpsieve.vetoes.glitches import glitch_statistics
from chirpsieve.vetoes.rival import Rival, best_rival
from chirpsieve.vetoes.statistics import reweighted_snr, veto_statistics
from chirpsieve.vetoes.thresholds import Thresholds

ANY_SNR = 1e-6  # as a threshold, for a peak that is wanted however quiet it is

_AHEAD = 3  # nominees for each idle thread
_MARGINAL_SNR = 1.0  # above the threshold; anything louder rings many templates


class Templates(Protocol):
    @property
    def templates(self) -> Sequence[Template]: ...

    def class_key(self, row: int) -> tuple[float, float]: ...


@dataclass(eq=False)
class Refiner:
    """Refines the nominees of one stride. Idle threads work ahead, which changes no result.

    A new veto is computed in `trigger_at`: see `vetoes`.
    """

    bank: Templates
    history: History
    latest: WhiteBlock
    snr_threshold: float
    thresholds: Thresholds
    _seen: list[Nominee] = field(default_factory=list)
    _known: dict[Nominee, Trigger | None] = field(default_factory=dict)

    def refine_lone_peaks(self, nominees: Nominees) -> None:
        """Refine those that look like lone peaks of the noise, while other threads still scan."""
        window = Clustering.WINDOW_S * self.latest.whitener.rate
        loud = self.snr_threshold + _MARGINAL_SNR
        new = list(nominees)
        self._seen += new
        for nominee in new:
            if not any(
                c.snr > loud or (c is not nominee and abs(c.index - nominee.index) < window)
                for c in self._seen
            ):
                trigger = self._known[nominee] = self.trigger_at(nominee)
                if trigger:
                    _ = trigger.p_values  # it will be an event, and these take a while

    def refine(
        self, nominee: Nominee, coming: Iterable[Nominee], pool: ThreadPool
    ) -> Trigger | None:
        """Return a nominee's trigger, if it has one. Idle threads start on `coming`."""
        if nominee not in self._known:
            unknown = (other for other in coming if other not in self._known)
            batch = iter([nominee, *islice(unknown, _AHEAD * pool.idle)])

            def work() -> None:
                for each in batch:
                    self._known[each] = self.trigger_at(each)

            pool.run_on_all(work)
        return self._known.pop(nominee)

    def trigger_at(self, nominee: Nominee, ahead: bool = False) -> Trigger | None:
        """Return one nominee's trigger, if it has one. With `ahead`, from the data so far."""
        template = self.bank.templates[nominee.row]
        measured = measure(nominee, template, self.history, self.latest, self.snr_threshold, ahead)
        if measured is None:
            return None
        limits = self.thresholds.class_for(*self.bank.class_key(nominee.row))
        stats = veto_statistics(
            measured.correlation, measured.power, limits.bins, limits.percentile
        )
        reweighted = reweighted_snr(measured.snr, stats.chi2_complex, stats.bins)
        rival = self._rival(measured)
        glitch = glitch_statistics(measured.correlation, measured.power, measured.step_hz, rival)
        judgement = limits.judge(stats, reweighted, glitch, measured.snr)
        trigger = Trigger(
            measured, stats, reweighted, judgement, self._identifier, glitch, rival, limits=limits
        )
        if is_remnant(trigger, self.history):
            return replace(trigger, judgement=judgement.and_vetoed_by(REMNANT))
        return trigger

    @cached_property
    def _identifier(self) -> str:
        return self.thresholds.identifier

    def _rival(self, measured: Measurement) -> Rival:
        """Fit a glitch where the trigger gets most of its SNR, which may be long before its end."""
        whitener, rate = self.latest.whitener, measured.rate
        start = (measured.moment.start + measured.moment.stop - rate) // 2
        data, template = (s.cut(start, start + rate) for s in (measured.data, measured.waveform))
        response = whitener.response(rate)
        return best_rival(data, template.data / measured.snr, response, whitener.f_high)
