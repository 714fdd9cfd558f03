"""The subscriber's bookkeeping: which event is next, and what must be fetched. No I/O."""

from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from chirpsieve.messaging.kinds import EVENTS, Kind, Published

_MAX_AHEAD = 10_000  # events kept while earlier ones are fetched; the rest are fetched too


@dataclass(frozen=True)
class Notice:
    """Something that a consumer should know, besides events."""

    kind: Literal["silent", "resumed", "missed", "new_stream", "bad_message"]
    message: str


class Sequencer:
    """Puts live and fetched events in order, each once; or another series, which is alike.

    `cursor` is the last `seq` that was passed on, or None before the first message.
    """

    def __init__(
        self,
        cursor: int | None,
        stream: str | None,
        notify: Callable[[Notice], None],
        kind: Kind = EVENTS,
    ) -> None:
        self._kind = kind
        self.cursor = cursor
        self.stream = stream
        self.ready: deque[tuple[str | None, Published]] = deque()
        self._notify = notify
        self._ahead: dict[int, Published] = {}
        self._last_seq = 0
        self._runs: deque[str] = deque(maxlen=256)
        # Events do not name their run, and a new run's first ones can outrun its status. So
        # only statuses can show that events were lost in a restart.
        self._claimed = 0  # the last seq that the known run is sure to have used
        self._unjournalled = False
        self._since_status: deque[tuple[int, str]] = deque(maxlen=_MAX_AHEAD)
        self._early: set[tuple[int, str]] = set()  # passed on before numbering started again

    @property
    def behind(self) -> bool:
        """Whether events exist that have not been passed on."""
        return self.cursor is not None and self._last_seq > self.cursor

    def add_event(self, event: Published) -> None:
        if self.cursor is None:
            self.cursor = event.seq - 1
        self._last_seq = max(self._last_seq, event.seq)
        if self.cursor < event.seq <= self.cursor + _MAX_AHEAD:
            self._ahead[event.seq] = event
            self._advance()

    def add_status(self, status: Mapping[str, Any], listening_s: float) -> None:
        """Take a status message, received after listening for `listening_s` seconds."""
        status = self._kind.numbering(status)
        run, last_seq = status.get("run"), int(status["last_seq"])
        if run in self._runs and run != self._runs[-1]:
            return  # it was still queued when its daemon had been replaced
        run_start = int(status.get("run_start_seq", last_seq))
        used = self._last_seq if self._unjournalled else self._claimed
        if self.cursor is None:
            # A daemon younger than this subscription has published nothing that predates it.
            younger = status.get("uptime_s", listening_s) < listening_s
            self.cursor = run_start if younger else last_seq
        elif self.stream and status.get("stream", self.stream) != self.stream:
            self._start_again(0, "the daemon has a new journal, or none")
        elif self._runs and run != self._runs[-1] and run_start < used:
            self._start_again(
                min(run_start, self.cursor),
                f"the daemon restarted without its last {self._kind.name}",
            )
        self.stream = status.get("stream", self.stream)
        if run and run not in self._runs:
            self._runs.append(run)
        self._last_seq = max(self._last_seq, last_seq)
        self._claimed, self._unjournalled = last_seq, "journal" in status.get("alarms", ())
        self._since_status.clear()

    def add_page(self, page: Mapping[str, Any], since: int, listening_s: float) -> None:
        """Take the history's reply to a request for the events after `since`."""
        self.add_status(page, listening_s)
        if self.cursor != since:
            return
        events = [self._kind.parse(message) for message in page[self._kind.name]]
        for event in events:
            self._skip_to(event.seq - 1, "the daemon no longer keeps them")
            self.add_event(event)
        if not events:
            self._skip_to(
                int(self._kind.numbering(page)["last_seq"]), "the daemon no longer keeps them"
            )

    def give_up(self, reason: str) -> None:
        """Go on without the events that are missing."""
        self._skip_to(self._last_seq, reason)

    def _skip_to(self, seq: int, reason: str) -> None:
        while self.cursor is not None and self.cursor < seq:
            last = min(min(self._ahead, default=seq + 1) - 1, seq)
            missed = f"{self._kind.name} {self.cursor + 1} to {last}"
            self._notify(Notice("missed", f"missed {missed}: {reason}"))
            self.cursor = last
            self._advance()

    def _advance(self) -> None:
        while self.cursor is not None and self.cursor + 1 in self._ahead:
            self.cursor += 1
            event = self._ahead.pop(self.cursor)
            if (event.seq, event.id) not in self._early:
                self._since_status.append((event.seq, event.id))
                self.ready.append((self.stream, event))

    def _start_again(self, cursor: int, reason: str) -> None:
        text = f"{reason}; {self._kind.name} are numbered from {cursor + 1} again"
        self._notify(Notice("new_stream", text))
        self.cursor = self._last_seq = cursor
        self._ahead.clear()
        self._early = set(self._since_status)
