"""Put off refining what a glitch has rung, since the data will be searched again without it."""

from collections.abc import Callable
from itertools import filterfalse

from chirpsieve.constants import Clustering, JointFit, Refinement
from chirpsieve.scan.nominees import Nominee
from chirpsieve.search.cleaning import is_worth_subtracting
from chirpsieve.search.trigger import Trigger


class Shadow:
    """Holds the nominees after a glitch that are too quiet to have a say in what it is."""

    def __init__(self, rate: int) -> None:
        self._reach = round(JointFit.REACH_S * rate)
        self._glitches: list[tuple[int, float]] = []  # from which index, and below which SNR
        self._held: list[list[Nominee]] = []  # by stride, since each has its own budget

    def note(self, trigger: Trigger) -> None:
        if is_worth_subtracting(trigger) and trigger.index < trigger.rival_index + self._reach:
            factor, margin = Refinement.SCAN_ERROR
            snr = (trigger.snr / Clustering.CLEARLY_LOUDER - margin) / factor
            self._glitches.append((trigger.rival_index, snr))

    def covers(self, nominee: Nominee) -> bool:
        return any(nominee.index >= i and nominee.snr < snr for i, snr in self._glitches)

    def hold(self, nominees: list[Nominee]) -> None:
        self._held += filter(None, [nominees])

    def lift(self, is_void: Callable[[Nominee], bool]) -> int:
        """Drop some whose data have changed, and return how many."""
        count, self._glitches = sum(map(len, self._held)), []
        self._held = [kept for own in self._held if (kept := list(filterfalse(is_void, own)))]
        return count - sum(map(len, self._held))

    def release(self, horizon: int) -> list[list[Nominee]]:
        """Return all that are held, if some are due, since their glitch has stayed after all."""
        self._glitches = [own for own in self._glitches if own[0] >= horizon]
        if all(nominee.index >= horizon for own in self._held for nominee in own):
            return []
        held, self._held, self._glitches = self._held, [], []
        return held
