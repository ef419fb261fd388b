"""The observer role: follows a run from any point on. The game never waits for it."""

import math

from ca3nony.protocol.member import PATIENCE_S, UNANSWERED, unheard
from ca3nony.protocol.messages import (
    Ask,
    FromClock,
    Heartbeat,
    History,
    Message,
    Reply,
    ReplyPart,
    Signal,
    Snapshot,
)
from ca3nony.protocol.parts import PartJoiner
from ca3nony.protocol.role import Role

_RETRY_S = 0.5
# The observer turns to another run once its own has ended, or has been silent for this long.
_REPLACED_S = 3.0


class Observer(Role):
    """Subclasses get a snapshot, and then each signal after it, once and in order."""

    kind = "observer"
    # An observer that is further behind than this asks for a snapshot in place of the history.
    max_gap_slots = math.inf

    def __init__(self, name: str, instance: str) -> None:
        super().__init__(name, instance)
        self.subscriptions = frozenset({"signal", "heartbeat", f"to/{name}/+"})
        self.run: str | None = None
        self.clock_heard_at = -math.inf
        self.has_heard_the_end = False  # That may be so before it has seen all the signals.
        self._ask_after = -math.inf
        self._joiner = PartJoiner()
        self._any_clock_at = -math.inf
        self._warn_at = math.inf  # This is finite only while an ask is unanswered.

    def begin(self, snapshot: Snapshot, now: float) -> None:
        """A hook for subclasses: start afresh from this snapshot."""

    def see(self, signal: Signal, now: float) -> None:
        """A hook for subclasses: take in the run's next signal."""

    @property
    def wake_at(self) -> float:
        return self._warn_at

    def tick(self, now: float) -> None:
        if now >= self._warn_at:
            self._warn_at = now + 6 * PATIENCE_S
            clock_is_alive = now - self._any_clock_at < PATIENCE_S
            self.note("warning", unheard(self.name) if clock_is_alive else UNANSWERED)

    def connected(self, now: float) -> None:
        self._ask(now, None if self.run is None else self._next_slot)

    def receive(self, message: Message, now: float) -> None:
        if not isinstance(message, FromClock):
            return
        self._any_clock_at = now
        if isinstance(message, Reply):
            if message.instance != self.instance:
                return
            self._warn_at = math.inf
        if isinstance(message, ReplyPart):
            self._ask_after = now + _RETRY_S  # The rest of the reply is on its way.
            if whole := self._joiner.reply(message):
                self.receive(whole, now)
            return
        ours = message.run == self.run
        if not (ours or self.has_heard_the_end) and now - self.clock_heard_at < _REPLACED_S:
            return
        if isinstance(message, Snapshot):
            self.run = message.run
            self.has_heard_the_end = bool(message.signal and message.signal.end)
            self._next_slot = message.books.next_slot
            self._ask_after = now
            self.begin(message, now)
        elif not ours:
            if isinstance(message, Heartbeat) and message.active and message.next_slot == 0:
                self._ask_after = now  # A clock that has only just become active ignored any ask.
            self._ask(now, None)
            return
        elif isinstance(message, History):
            self._ask_after = now
            for signal in message.signals:
                self._take(signal, now)
            self._catch_up(message.next_slot, now, message.oldest)
        elif isinstance(message, Signal):
            self.has_heard_the_end |= message.end
            self._take(message, now)
            self._catch_up(message.slot + 1, now)
        elif isinstance(message, Heartbeat):
            self._catch_up(message.next_slot, now)
        self.clock_heard_at = now

    def go_on_from(self, slot: int, now: float) -> None:
        """Take the signals from this slot on, and not only those after the snapshot."""
        after_the_snapshot, self._next_slot = self._next_slot, slot
        self._catch_up(after_the_snapshot, now)

    def refresh(self, now: float) -> None:
        """Ask the clock for a new snapshot."""
        self._ask(now, None)

    def _take(self, signal: Signal, now: float) -> None:
        if signal.slot == self._next_slot:
            self._next_slot += 1
            self.see(signal, now)

    def _catch_up(self, next_slot: int, now: float, oldest: int = 0) -> None:
        """Ask for any signals missed before `next_slot`. The clock has none before `oldest`."""
        if (gap := next_slot - self._next_slot) > 0:
            needs_snapshot = gap > self.max_gap_slots or oldest > self._next_slot
            self._ask(now, None if needs_snapshot else self._next_slot)

    def _ask(self, now: float, slot: int | None) -> None:
        """Ask for the history from `slot` on, or for a snapshot if None. Asks are rate-limited."""
        if now >= self._ask_after:
            self._ask_after = now + _RETRY_S
            if self._warn_at == math.inf:
                self._warn_at = now + 3 * PATIENCE_S  # A large game's snapshot takes a while.
            self.send(Ask(name=self.name, instance=self.instance, slot=slot, parts=True))
