"""Chunks in, events out. Nothing here does I/O or reads a clock."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Literal, TypeVar

from chirpsieve.conditioning.conditioner import (
    Conditioner,
    ConditioningSettings,
    NoiseChange,
    Noiseless,
    Output,
)
from chirpsieve.conditioning.psd import NoiseSpectrum, PsdMemory
from chirpsieve.records.events import Event, Span, add_span
from chirpsieve.records.warnings import (
    STREAM_ENDED,
    FoundSignal,
    OpenWarnings,
    Retraction,
    SignalWarning,
)
from chirpsieve.scan.inputs import OpenScans
from chirpsieve.search.early import EarlyTrigger
from chirpsieve.search.excerpt import Excerpt
from chirpsieve.search.given import GivenTriggers
from chirpsieve.search.health import Health
from chirpsieve.search.records import early_event_of, event_of, warning_of
from chirpsieve.search.searcher import Searcher
from chirpsieve.search.settings import SearchSettings
from chirpsieve.search.step import Step
from chirpsieve.search.strides import TICKS_PER_S, FreshData, Stride, StrideResult
from chirpsieve.search.trigger import Trigger
from chirpsieve.stream.assembler import Assembler
from chirpsieve.stream.chunk import MIN_GPS_NS, NS, Chunk, End, SampleClock
from chirpsieve.stream.flagged import FlaggedTimes
from chirpsieve.stream.pieces import Gap, Restart, Samples, StreamPart
from chirpsieve.stream.vetoed import VetoedTimes
from chirpsieve.support.arrays import SingleArray
from chirpsieve.support.threads import Crew, ThreadPool, crew_of
from chirpsieve.templates.coarse import CELL_S
from chirpsieve.templates.prepared import PreparedBank, prepare
from chirpsieve.templates.waveforms import Template
from chirpsieve.vetoes.thresholds import Thresholds

_MAX_KEPT = 100_000  # spans or messages, for callers who never take them

Item = TypeVar("Item")


class Pipeline:
    """The search of one detector's stream. Its events do not depend on how it is chunked.

    Parameters
    ----------
    ifo
        The detector. Chunks from any other are counted and ignored.
    templates
        The templates, or a bank that is already prepared.
    thresholds
        What the verdicts are based on.
    settings
        The SNR threshold, gating and threads.
    reference_psd
        A PSD to search with until the data have given their own.
    memory
        What `memory()` returned in an earlier run; it is ignored if it does not fit.
    observer
        Called with each event and the trigger behind it, which holds its arrays.
    veto_segments
        The (start, end), in GPS nanoseconds, of times that are to be taken as gaps.
    anchor_snrs
        For a network, the SNR from which each template's peaks are followed. No event changes.

    Attributes
    ----------
    counters
        How often each thing that is not an event happened.
    seconds
        How much data was received, analysed and gated, and how much was a gap, by cause.
    data_end_ns
        The end of the data so far.

    Examples
    --------
    A minute of white noise, with one loud spike at 30 s, arrives a second at a time:

    >>> import numpy as np
    >>> from chirpsieve import Chunk, Pipeline, Template, Thresholds
    >>> strain = np.random.default_rng(0).normal(scale=1e-22, size=(60, 2048))
    >>> strain[30, 0] += 1e-20
    >>> pipeline = Pipeline("H1", [Template(30, 30)], Thresholds.packaged())
    >>> events = []
    >>> for second, samples in enumerate(strain):
    ...     events += pipeline.push(Chunk("H1", second * 10**9, 2048, samples))
    >>> events += pipeline.flush()
    >>> [(round(event.gps_ns / 1e9), event.verdict) for event in events]
    [(30, 'vetoed')]
    """

    def __init__(
        self,
        ifo: str,
        templates: Sequence[Template] | PreparedBank,
        thresholds: Thresholds,
        settings: SearchSettings | None = None,
        *,
        reference_psd: NoiseSpectrum | None = None,
        memory: PsdMemory | None = None,
        observer: Callable[[Event, Trigger], None] | None = None,
        veto_segments: Iterable[tuple[int, int]] = (),
        anchor_snrs: SingleArray | None = None,
    ) -> None:
        self.ifo = ifo
        self.counters: Counter[str] = Counter()
        self.seconds: defaultdict[str, float] = defaultdict(float)
        self.data_end_ns: int | None = None
        self._bank = self._sought(templates)
        self._thresholds = thresholds
        self._settings = settings or SearchSettings()
        self._pool = ThreadPool(crew_of(self._settings.threads))
        f_low = self._bank.f_low
        block_s = CELL_S if self._settings.warnings else min(self._bank.stride_s, 1)
        self._conditioning = ConditioningSettings(f_low, block_s, reference_psd)
        self._health = Health(f_low, self.counters)
        self._memory = memory
        self._observer = observer
        self._anchor_snrs = anchor_snrs
        self._open_scans: OpenScans | None = None
        self._assembler = Assembler(ifo, self.counters)
        self._vetoed = VetoedTimes(veto_segments)
        self._stages: tuple[Conditioner, Searcher] | None = None
        self._source = SampleClock(1)
        self._seq = self._warning_seq = 0
        self._tick = MIN_GPS_NS
        self._open = OpenWarnings()
        self._injections = FlaggedTimes()
        self._step = Step(ifo)  # the one in the making
        self._untaken = Step(ifo)  # what `push` and `flush` have not returned
        self._with_strides = self._with_excerpts = False

    def step(
        self, message: Chunk | End, with_strides: bool = False, with_excerpts: bool = False
    ) -> Step:
        """Take a chunk or the end of the stream, and return all that follows from it.

        :meta private:
        """
        self._with_strides, self._with_excerpts = with_strides, with_excerpts
        before = self.counters.copy()
        if isinstance(message, End):
            self._take(self._assembler.flush())
            self._pause()
            self._warn(self._open.close(STREAM_ENDED))
        else:
            if message.injection and message.ifo == self.ifo:
                self._injections.add(message)
            self._take(self._assembler.push(message))
        step, self._step = self._step, Step(self.ifo)
        step.counters.update(self.counters - before)
        return replace(step, alarms=self.alarms, tick=self._tick, fresh=self._fresh_data())

    def push(self, chunk: Chunk) -> list[Event]:
        """Take a chunk, and return the events that it makes final."""
        return self._keep_the_rest(self.step(chunk))

    def flush(self) -> list[Event]:
        """End the stream, and return the pending events. Data may follow, as after a gap."""
        return self._keep_the_rest(self.step(End(self.ifo)))

    def take_spans(self) -> list[Span]:
        """Return the spans that were analysed, gated or missing since the last call."""
        return _emptied(self._untaken.spans)

    def take_signal_warnings(self) -> list[SignalWarning | Retraction]:
        """Return the warnings and retractions since the last call, if the settings ask for them."""
        return _emptied(self._untaken.warnings)

    def take_health_messages(self) -> list[str]:
        """Return, in words, the alarms that began and the bands lost since the last call."""
        return _emptied(self._untaken.health)

    take_warnings = take_health_messages

    @property
    def alarms(self) -> dict[str, str]:
        """Each reason why the search cannot be trusted at present, by the alarm's name."""
        return dict(self._health.alarms)

    @property
    def band_hz(self) -> tuple[float, float] | None:
        """The lowest and the highest frequency that are being searched, once there is a PSD."""
        return self._health.band_hz

    @property
    def state(self) -> Literal["waiting", "warming_up", "filtering"]:
        if self._stages is None:
            return "waiting"
        return "warming_up" if self._stages[0].whitener is None else "filtering"

    @property
    def spectrum(self) -> NoiseSpectrum | None:
        """The current PSD, once there is one."""
        return self._stages[0].spectrum if self._stages else None

    @property
    def thresholds(self) -> Thresholds:
        """The thresholds in force. They can be replaced between chunks."""
        return self._thresholds

    @thresholds.setter
    def thresholds(self, thresholds: Thresholds) -> None:
        self.use_thresholds(thresholds)

    def use_thresholds(self, thresholds: Thresholds) -> None:
        """Judge the coming triggers by other thresholds.

        :meta private:
        """
        self._thresholds = thresholds

    def use_scans(self, open_scans: OpenScans) -> None:
        """Have the bank scanned elsewhere, from the start of the next stream. No event changes.

        :meta private:
        """
        self._open_scans = open_scans

    def use_crew(self, crew: Crew | None) -> None:
        """Share some threads with other pipelines, from the start of the next stream.

        :meta private:
        """
        self._pool = ThreadPool(crew)

    def memory(self) -> PsdMemory | None:
        """Return the running PSD's state, from which a later pipeline can start warm."""
        return self._stages[0].memory() if self._stages else None

    def _sought(self, templates: Sequence[Template] | PreparedBank) -> PreparedBank | GivenTriggers:
        return templates if isinstance(templates, PreparedBank) else prepare(templates)

    def _fresh_data(self) -> FreshData | None:
        is_wanted = self._with_strides and self._settings.warnings
        if not (is_wanted and self._stages and (data := self._stages[1].unreported())):
            return None
        end_ns = self._stages[0].clock.time_ns(data[0].stop)
        return FreshData(
            *data, end_ns, self.counters["stream_restarts"], end_ns in self._injections
        )

    def _keep_the_rest(self, step: Step) -> list[Event]:
        kept = self._untaken
        kept.warnings.extend(step.warnings)
        kept.health.extend(step.health)
        del kept.health[:-_MAX_KEPT]
        for span in step.spans:
            add_span(kept.spans, span)
        if (excess := len(kept.spans) - _MAX_KEPT) > 0:
            del kept.spans[:excess]
            self.counters["spans_never_taken"] += excess
        return step.events

    def _take(self, parts: Iterable[StreamPart]) -> None:
        for part in parts:
            if isinstance(part, Restart):
                self._restart(part.clock)
            elif isinstance(part, Gap):
                self._advance(part)
            else:
                for piece in self._vetoed.cut(part, self._source):
                    self._advance(piece)

    def _advance(self, part: Samples | Gap) -> None:
        assert self._stages is not None  # the assembler always begins with a Restart
        start_ns, self.data_end_ns = map(self._source.time_ns, (part.start, part.stop))
        if isinstance(part, Gap):
            self._pause()
            self._record(Span("gap", start_ns, self.data_end_ns, part.cause))
            self._warn(self._open.settle(self.data_end_ns))
        else:
            self.seconds["received"] += len(part.data) / self._source.rate
            self._search(self._stages[0].push(part))
        self._tick = part.stop * TICKS_PER_S // self._source.rate

    def _restart(self, source: SampleClock) -> None:
        self._pause()
        if self._stages:
            self.counters["stream_restarts"] += 1
            self._warn(self._open.close(STREAM_ENDED))
        conditioner = Conditioner(source, self._conditioning, self._pool)
        if memory := self.memory() or self._memory:
            conditioner.restore(memory)
        self._memory = None
        clock = conditioner.clock
        searcher = Searcher(
            self._bank,
            clock,
            self._settings,
            self._pool,
            self.counters,
            self._anchor_snrs,
            self._open_scans,
        )
        self._source, self._stages = source, (conditioner, searcher)

    def _pause(self) -> None:
        if self._stages:
            conditioner, searcher = self._stages
            self._search(conditioner.pause())
            self._report(searcher.pause(self._thresholds), conditioner)

    def _search(self, blocks: Iterable[Output]) -> None:
        assert self._stages is not None
        conditioner, searcher = self._stages
        for block in blocks:
            start_ns = conditioner.clock.time_ns(block.start)
            if isinstance(block, NoiseChange):
                self.counters["noise_changes"] += 1
                self._report(searcher.retract(block.start, self._thresholds), conditioner)
            elif isinstance(block, Noiseless):
                end_ns = conditioner.clock.time_ns(block.stop)
                self._record(Span("gap", start_ns, end_ns, "no_noise"))
                self._step.health.extend(self._health.noiseless(start_ns))
            else:
                was_held = block.stop <= conditioner.held_until
                self._report(searcher.push(block, self._thresholds, was_held), conditioner)
                news = self._health.searched(start_ns, block.whitener, searcher.alarms)
                self._step.health.extend(news)

    def _report(self, results: Iterable[EarlyTrigger | StrideResult], source: Conditioner) -> None:
        """Turn what the searcher found, at sample indices, into records with GPS times."""
        clock = source.clock
        for result in results:
            if isinstance(result, EarlyTrigger):
                self._step.early.append(early := early_event_of(self.ifo, result, clock))
                if result.is_loud:
                    self._warn([self._open.add(warning_of(early))])
                continue
            for gate in result.gates:
                self._record(Span("gate", clock.time_ns(gate.start), clock.time_ns(gate.stop)))
            events = [self._event(trigger, clock) for trigger in result.triggers]
            if done := result.analysed:
                self._record(Span("analysed", clock.time_ns(done.start), clock.time_ns(done.stop)))
            self._warn(self._open.settle(clock.time_ns(result.data.searched.stop)))
            if self._with_strides:
                self._step.strides.append(self._stride(result, events, source))

    def _event(self, trigger: Trigger, clock: SampleClock) -> Event:
        self._seq += 1
        event = event_of(self.ifo, self._seq, trigger, clock)
        if event.gps_ns in self._injections:
            event = replace(event, hardware_injection=True)
        self._step.events.append(event)
        if event.accepted:
            self._open.note_signal(FoundSignal(event.gps_ns, event.snr, [self.ifo]))
        if self._with_excerpts:
            self._step.excerpts[event.id] = Excerpt.of(trigger)
        if self._observer:
            self._observer(event, trigger)
        return event

    def _stride(self, result: StrideResult, events: list[Event], source: Conditioner) -> Stride:
        data = result.data
        known = max(data.latest.stop, source.held_until)
        tick = -(-known * TICKS_PER_S // source.clock.rate)
        if data.before_gap:  # that only shows once the next samples have failed to come
            tick += 1
        was_held, restarts = known > data.latest.stop, self.counters["stream_restarts"]
        stride = Stride(data, events, tick, was_held, source.clock, restarts, self._thresholds)
        quiet = tuple(event_of(self.ifo, 0, trigger, source.clock) for trigger in result.quiet)
        return replace(stride, injections=self._injections.within(stride.searched_ns), quiet=quiet)

    def _warn(self, warnings: Iterable[SignalWarning | Retraction]) -> None:
        for warning in warnings:
            self._warning_seq += 1
            self._step.warnings.append(replace(warning, seq=self._warning_seq))

    def _record(self, span: Span) -> None:
        name = f"{span.kind}_{span.cause}" if span.cause else span.kind
        self.seconds[name] += (span.end_ns - span.start_ns) / NS
        add_span(self._step.spans, span)


def _emptied(items: list[Item]) -> list[Item]:
    taken = items.copy()
    items.clear()
    return taken
