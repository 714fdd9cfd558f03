"""Find very loud transients, and remove them together with the whitener's ringing."""

from dataclasses import dataclass, field

import numpy as np
from scipy import linalg, signal

from chirpsieve.conditioning.history import History, Quality
from chirpsieve.constants import Gating, Rivals
from chirpsieve.search.cleaning import Cleaner
from chirpsieve.search.cluster import Clusterer, draws_on
from chirpsieve.search.trigger import Trigger
from chirpsieve.stream.chunk import MIN_GPS_NS
from chirpsieve.stream.pieces import Samples
from chirpsieve.support.arrays import FloatArray

REMNANT = "gate"  # the name under which what a gate leaves behind is vetoed


_RIDGE = 1e-8


@dataclass(eq=False)
class Transient:
    """A loud stretch. It is `closed` once its end is known, and `is_signal` keeps it ungated."""

    start: int
    cell: int
    excess: list[float] = field(default_factory=list)  # SNR squared in each cell
    closed: bool = False
    is_signal: bool = False

    @property
    def interval(self) -> range:
        return range(self.start, self.start + len(self.excess) * self.cell)

    def extend(self, excess: float, quiet: float) -> None:
        """Add a cell, and close if it is quiet, or if this has lasted too long."""
        cells = self.excess
        cells.append(excess)
        if max(cells[-Gating.QUIET_CELLS :]) < max(quiet, Gating.RINGING * max(cells)):
            cells.pop()
            self.closed = True
        elif len(cells) >= Gating.LONGEST_S / Gating.CELL_S:
            half = len(cells) // 2
            if sum(cells[half:]) > Gating.GROWTH * sum(cells[:half]):
                # It grows as an inspiral does, so it cannot be judged yet.
                del cells[:half]
                self.start += half * self.cell
            else:
                self.closed = True

    def judge(self, clusters: Clusterer) -> None:
        """Take this for a signal from now on, if a trigger that may be an event explains it."""
        if not self.is_signal:
            self.is_signal = any(self._may_be(t) and clusters.survives(t) for t in clusters.pending)

    def _may_be(self, trigger: Trigger) -> bool:
        """A gate destroys a signal and a veto does not, so it takes a clearer win for the rival."""
        energy = trigger.snr * trigger.measurement.snr_from(self.interval)
        return energy >= Gating.EXPLAINED * sum(self.excess) and (
            trigger.accepted or trigger.rival.snr < Rivals.GATE * trigger.snr
        )


def casualties(clusters: Clusterer, interval: range) -> tuple[Trigger | None, set[Trigger]]:
    """Return a glitch's own best trigger, which reports it, and the others that go with it."""
    own = max(
        (t for t in clusters.pending if not t.accepted and draws_on(t, interval)),
        key=lambda t: (t.index < interval.stop + clusters.window, t.snr),
        default=None,
    )
    later = {t for t in clusters.pending if t.index >= interval.start or draws_on(t, interval)}
    return own, later - {own}


def is_remnant(trigger: Trigger, history: History) -> bool:
    """Return whether a trigger comes from what a doubtful fit has left, or a gate.

    A clear chirp just after a gate does not.
    """
    measured = trigger.measurement
    data, reach = measured.data, Gating.REMAINS_S * measured.rate
    quality = history.quality(data.start - reach, data.stop)
    if (quality <= Quality.VALID).all():
        return False
    count = np.cumsum(quality == Quality.GATED)
    after_gate = (count[reach:] > count[:-reach]) & (not trigger.is_clear_chirp)
    left = after_gate | (quality[reach:] == Quality.DOUBTFUL)
    return float(data.data[left] @ measured.waveform.data[left]) >= Gating.REMNANT * measured.snr


class AutoGate:
    """Finds loud transients one at a time, and gates those that the search cannot explain.

    A transient opens at a cell whose excess-power SNR reaches `snr`. Nothing after it is
    looked at until it is resolved, because gating it changes what follows.
    """

    def __init__(self, history: History, cleaner: Cleaner, rate: int, snr: float) -> None:
        self._cleaner = cleaner
        self._history = history
        self._rate = rate
        self._cell = round(Gating.CELL_S * rate)
        self._loud = snr**2
        # The energy of n white samples has the mean n and the variance 2 n.
        self._quiet = Gating.QUIET_SIGMAS * np.sqrt(2 * self._cell)
        self._next = self._earliest = 0
        self._transient: Transient | None = None
        self._opening_level = MIN_GPS_NS, 0.0  # after a transient: until which index, and how loud

    def restart(self, index: int) -> None:
        self._next = self._earliest = -(-index // self._cell) * self._cell
        self._transient = None

    def transient(self) -> Transient | None:
        """Return the first transient that is not resolved."""
        count = (self._history.stop - self._next) // self._cell
        for excess in self._excess(self._next, max(count, 0)):
            if self._transient is None:
                self._open(excess)
            elif self._transient.closed:
                break
            else:
                self._transient.extend(excess, self._quiet)
            self._next += self._cell
        return self._transient

    def keep(self, transient: Transient) -> None:
        """Leave a transient in the data."""
        until = transient.interval.stop + Gating.RINGING_S * self._rate
        self._opening_level = until, max(Gating.RINGING * max(transient.excess), self._loud)
        self._resolve(transient)

    def gate(self, transient: Transient, impulse: FloatArray) -> None:
        """Zero a transient, and subtract what it rings up through the response `impulse`."""
        gate, history = transient.interval, self._history
        fitted = round(Gating.FITTED_S * self._rate)
        start = max(gate.start, gate.stop - fitted)
        data = history.data(start, min(gate.stop + fitted, history.stop))
        ringing = _fit_response(data, gate.stop - start, impulse)
        self._cleaner.remove(Samples(start, ringing))
        history.erase(gate.start, gate.stop, Quality.GATED)
        self._resolve(transient)

    def look_again(self, region: range) -> None:
        """Look for what the fit of a glitch has left, at a lower level than for a new one."""
        self._opening_level = region.stop, Gating.REMAINS * self._quiet
        self._transient = None
        self._next = max(region.start // self._cell * self._cell, self._earliest)

    def _resolve(self, transient: Transient) -> None:
        self._transient = None
        self._next = self._earliest = transient.interval.stop

    def _excess(self, start: int, count: int) -> list[float]:
        cells = self._history.data(start, start + count * self._cell).reshape(count, self._cell)
        return [float(cell.dot(cell)) - self._cell for cell in cells]

    def _open(self, excess: float) -> None:
        until, level = self._opening_level
        if excess < (level if self._next < until else self._loud):
            return
        count = min((self._next - self._earliest) // self._cell, Gating.LEAD_CELLS)
        lead = self._excess(self._next - count * self._cell, count)
        cells = [excess]
        while lead and cells[0] > self._quiet:
            cells.insert(0, lead.pop())
        self._transient = Transient(self._next - (len(cells) - 1) * self._cell, self._cell, cells)


def _fit_response(data: FloatArray, count: int, impulse: FloatArray) -> FloatArray:
    """Return the whole response to the first `count` raw samples that best explain `data`.

    This is weighted least squares. Each sample's response is the last one's, delayed, so the
    diagonals of the normal matrix change only by what crosses a step in the weights:
    N[i+1, j+1] = N[i, j] + sum over t of (w[t+1] - w[t]) r[t-i] r[t-j].
    """
    impulse = impulse / np.linalg.norm(impulse)
    response = impulse[: len(data)]
    weights = np.where(np.arange(len(data)) < count, Gating.GATED_WEIGHT**2, 1)

    def projected(series: FloatArray) -> FloatArray:
        return np.asarray(signal.correlate(weights * series, response)[len(data) - 1 :][:count])

    steps = np.diff(weights, append=0)
    crossing = response[np.flatnonzero(steps)[:, None] - np.arange(count)]
    changes = crossing.T * steps[steps != 0]
    normal = np.zeros((count, count))
    normal[0] = projected(response)
    normal[0, 0] += _RIDGE
    for row in range(count - 1):  # the upper triangle is enough
        normal[row + 1, row + 1 :] = normal[row, row:-1] + changes[row] @ crossing[:, row:-1]
    factor = linalg.cho_factor(normal.T, lower=True, overwrite_a=True)  # in LAPACK's own order
    raw = linalg.cho_solve(factor, projected(data))
    return np.asarray(signal.fftconvolve(raw, impulse))
