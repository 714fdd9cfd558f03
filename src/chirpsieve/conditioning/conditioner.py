"""Join the prefilter, the PSD, the whitener and the level into one stage."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from chirpsieve.conditioning import psd
from chirpsieve.conditioning.band import Band, is_noiseless
from chirpsieve.conditioning.level import NoiseLevel
from chirpsieve.conditioning.lines import LineWatch
from chirpsieve.conditioning.prefilter import Prefilter
from chirpsieve.conditioning.psd import NoiseSpectrum, PsdMemory, RunningPsd
from chirpsieve.conditioning.whitening import FILTER_S, Whitener, whitener_factory
from chirpsieve.constants import Conditioning, Level
from chirpsieve.stream.chunk import SampleClock
from chirpsieve.stream.pieces import Samples
from chirpsieve.support import fft
from chirpsieve.support.arrays import FloatArray
from chirpsieve.support.threads import ThreadPool

# Older data have no effect.
MEMORY_S = psd.MEMORY_S + Conditioning.UPDATE_S + Level.MEMORY_S + FILTER_S


@dataclass(frozen=True)
class ConditioningSettings:
    """`f_low` is the lowest frequency of any template; `block_s` divides a second."""

    f_low: float
    block_s: float
    reference: NoiseSpectrum | None = None


@dataclass(frozen=True, eq=False)
class WhiteBlock(Samples):
    """White data of unit variance: `whitener`'s output times `scale`."""

    whitener: Whitener
    scale: float
    noiseless: bool = False  # they are signals alone, searched with a reference PSD


@dataclass(frozen=True)
class NoiseChange:
    """The noise has changed since sample `start`, and the blocks since then were not white."""

    start: int


@dataclass(frozen=True)
class Noiseless:
    """Samples `start` to `stop` are not searched, because they give no PSD."""

    start: int
    stop: int


Output = WhiteBlock | NoiseChange | Noiseless


class Conditioner:
    """Turns raw samples into white blocks, on a grid of GPS time that chunking cannot move.

    Until the first PSD exists the blocks are held, and then they are whitened with it.
    """

    def __init__(
        self, source: SampleClock, settings: ConditioningSettings, pool: ThreadPool
    ) -> None:
        self._prefilter = Prefilter(source, high_pass_hz=min(2 / 3 * settings.f_low, 20.0))
        self.clock = self._prefilter.clock
        self.whitener: Whitener | None = None
        self.held_until = 0  # the index at which the last warm-up ended
        self._settings = settings
        self._pool = pool
        self._rate = rate = self.clock.rate
        self._block = round(settings.block_s * rate)
        self._make_whitener = whitener_factory(self._prefilter)
        self._psd = RunningPsd(rate)
        self._level = NoiseLevel(rate, settings.f_low)
        self._lines = LineWatch(rate, settings.f_low)
        self._reference = settings.reference
        self._unblocked = Samples(0, np.empty(0))
        self._held: deque[Samples] = deque()
        self._psd_end: int | None = None
        self._past = Samples(-1, np.empty(0))  # the whitener's input
        self._stretch_start = 0
        self._second: list[FloatArray] = []

    def push(self, samples: Samples) -> Iterator[Output]:
        """Yield the blocks that `samples` complete. Call `pause` at every gap."""
        new = self._prefilter.push(samples)
        data = np.concatenate([self._unblocked.data, new.data])
        start = new.stop - len(data)
        whole_blocks_end = new.stop - new.stop % self._block
        # The filters only change on whole seconds, so blocks within one can be whitened at once.
        while (size := min(whole_blocks_end - start, self._rate - start % self._rate)) > 0:
            yield from self._take(Samples(start, data[:size]))
            start, data = start + size, data[size:]
        self._unblocked = Samples(start, data)

    def pause(self) -> Iterator[Output]:
        """Yield the unfinished block before a gap."""
        block, self._unblocked = self._unblocked, Samples(0, np.empty(0))
        if len(block.data):
            yield from self._take(block)

    @property
    def spectrum(self) -> NoiseSpectrum | None:
        """The current PSD of the raw strain."""
        if self.whitener is None:
            return None
        spectrum = self.whitener.spectrum
        return NoiseSpectrum(spectrum.frequencies, spectrum.psd * self._level.variance)

    def memory(self) -> PsdMemory | None:
        """Return what `restore` needs, if there is a PSD."""
        if not self._psd.ready or self._psd_end is None:
            return None
        end_ns = self.clock.time_ns(self._psd_end)
        return PsdMemory(*self._signature, end_ns, np.array(self._psd.periodograms))

    def restore(self, memory: PsdMemory) -> None:
        """Go on from an earlier PSD, if it was measured through the same filters."""
        if (memory.rate, memory.high_pass_hz, memory.f_high) == self._signature:
            self._psd.periodograms.extend(memory.periodograms)
            self._psd_end = self.clock.index(memory.end_ns)

    @property
    def _signature(self) -> tuple[int, float, float]:
        return self._rate, self._prefilter.high_pass_hz, self._prefilter.f_high

    def _take(self, block: Samples) -> Iterator[Output]:
        age = 0 if self._psd_end is None else abs(block.start - self._psd_end)
        if age > Conditioning.STALE_S * self._rate:
            self._reset()
        self._psd_end = block.stop
        if self.whitener is None:
            yield from self._warm_up(block)
            return
        white = self._whiten(block)
        # Only later blocks need this, so it can be done while these are searched.
        next_whitener = self._pool.defer(lambda: self._update_noise(block, white))
        yield from self._blocks(white, self._level.variance)
        renewed = next_whitener()
        if self._level.changed or (white.stop % self._rate == 0 and self._lines.appeared):
            lasted_s = Level.CHANGE_S if self._level.changed else Level.LINE_S
            self._reset()
            self._reference = None
            yield NoiseChange(block.stop - (lasted_s + 1) * self._rate)
        elif renewed:
            self._use_whitener(renewed)

    def _update_noise(self, block: Samples, white: Samples) -> Whitener | None:
        """Follow the noise, and return a new whitener when one is due."""
        self._psd.add(block)
        self._update_level(white)
        if self._level.noiseless:
            self._psd.periodograms.clear()
        due = self._psd.ready and white.stop % (self._update_s() * self._rate) == 0
        return self._make_whitener(self._psd.estimate(), None) if due else None

    def _update_s(self) -> int:
        young = len(self._psd.periodograms) < Conditioning.MAX_SEGMENTS // 4
        return Conditioning.UPDATE_S // 2 if young else Conditioning.UPDATE_S

    def _warm_up(self, block: Samples) -> Iterator[WhiteBlock | Noiseless]:
        """Hold a block, and yield all that are held once there is a PSD."""
        self._held.append(block)
        first_s = block.start // self._rate - Conditioning.MAX_HELD_S
        while self._held[0].start // self._rate < first_s:
            self._held.popleft()
        if self._psd.add(block) and is_noiseless(self._psd.periodograms[-1]):
            yield from (Noiseless(held.start, held.stop) for held in self._held)
            self._held.clear()
            self._psd.periodograms.clear()
        if self._psd.ready:
            self._use_whitener(self._make_whitener(self._psd.estimate(), None))
        elif (reference := self._reference) is not None:
            covered = Band(float(reference.frequencies[0]), float(reference.frequencies[-1]))
            whitener = self._make_whitener(self._as_prefiltered(reference), covered)
            self._use_whitener(whitener, is_reference=True)
        else:
            return
        self.held_until = block.stop
        whitened = [self._update_level(self._whiten(block)) for block in self._held]
        self._held.clear()
        self._lines.accept_present()
        for white in whitened:
            yield from self._blocks(white, self._level.variance)

    def _as_prefiltered(self, spectrum: NoiseSpectrum) -> FloatArray:
        frequencies = fft.rfftfreq(psd.SEGMENT_S * self._rate, 1 / self._rate)
        raw = np.exp(np.interp(frequencies, spectrum.frequencies, np.log(spectrum.psd)))
        gain = np.maximum(np.abs(self._prefilter.response(frequencies)), 1e-12)
        return np.asarray(raw * gain**2)

    def _use_whitener(self, whitener: Whitener, is_reference: bool = False) -> None:
        self.whitener = whitener
        self._level.follow(whitener, is_reference)
        self._lines.follow(whitener)

    def _reset(self) -> None:
        self.whitener = None
        self._psd = RunningPsd(self._rate)
        self._level = NoiseLevel(self._rate, self._settings.f_low)
        self._lines = LineWatch(self._rate, self._settings.f_low)
        self._past = Samples(-1, np.empty(0))

    def _whiten(self, block: Samples) -> Samples:
        """Return the settled part of a block, whitened."""
        assert self.whitener is not None
        length = FILTER_S * self._rate
        if block.start != self._past.stop:
            self._past = Samples(block.start - length, np.zeros(length))
            self._stretch_start = block.start
            self._second = []
        new, age = block.data, block.start - self._stretch_start
        if age < (fade := Conditioning.FADE_IN_S * self._rate):
            progress = np.minimum((age + np.arange(len(new))) / fade, 1)
            new = new * np.sin(np.pi / 2 * progress) ** 2
        data = np.concatenate([self._past.data, new])
        self._past = Samples(block.stop - length, data[-length:])
        white = self.whitener.apply(data)[max(round(Conditioning.SETTLE_S * self._rate) - age, 0) :]
        return Samples(block.stop - len(white), white)

    def _update_level(self, white: Samples) -> Samples:
        """Add white data to the noise level, a whole second at a time, and return them."""
        self._second.append(white.data)
        if white.stop % self._rate == 0:
            second, self._second = np.concatenate(self._second), []
            if len(second) == self._rate:
                self._lines.add(second * self._level.variance**-0.5)
                self._level.add(second)
        return white

    def _blocks(self, white: Samples, variance: float) -> Iterator[WhiteBlock]:
        assert self.whitener is not None
        scale, start = variance**-0.5, white.start
        while start < white.stop:
            data = white.data[start - white.start :][: self._block - start % self._block]
            yield WhiteBlock(start, data * scale, self.whitener, scale, self._level.noiseless)
            start += len(data)
