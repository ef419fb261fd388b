"""A run's signals so far: each is stored, applied to the ledger, and shown to the metrics."""

from typing import Protocol

from ca3nony.authority.clock.journal import Journal
from ca3nony.authority.clock.journal.records import Checkpoint
from ca3nony.authority.ledger import Ledger
from ca3nony.protocol import wire
from ca3nony.protocol.limits import MAX_INTEGER, MIN_PART_BYTES
from ca3nony.protocol.messages import Signal
from ca3nony.protocol.messages.game import Posting

_CHECKPOINT_EVERY_SLOTS = 5_000


class SignalSink(Protocol):
    """Sees each signal once it is stored. Its own state is stored with each checkpoint."""

    def add(self, signal: Signal) -> None: ...
    def dump(self) -> str: ...
    def restore(self, state: str) -> None: ...


class SignalLog:
    def __init__(self, journal: Journal, sink: SignalSink) -> None:
        """Take it up where the journal ends."""
        self._journal = journal
        self.sink = sink
        self._scenario = scenario = journal.scenario
        self.signal: Signal | None = None
        self.posting: Posting | None = None  # That signal's.
        self.ledger = Ledger(scenario.rules)
        if checkpoint := journal.checkpoint_by(MAX_INTEGER):
            self.signal, self.ledger = checkpoint.signal, Ledger(scenario.rules, checkpoint.books)
            sink.restore(checkpoint.tally)
        for signal in journal.signals(self.ledger.next_slot):
            self._take(signal)
        self.largest_signal_bytes = wire.size(self.signal) if self.signal else 0

    @property
    def episode(self) -> int:
        return self.signal.episode if self.signal else 0

    @property
    def over(self) -> bool:
        return self.signal is not None and self.signal.end

    @property
    def passing_bytes(self) -> int:
        """A size that must pass the broker, or else the game could not be played at all."""
        return max(self.largest_signal_bytes, MIN_PART_BYTES)

    def record(self, signal: Signal, *, for_sleepers: bool = False) -> None:
        longest = max(signal.contexts, (self.signal or signal).contexts)
        size = len(signal.topic) + self._journal.append(signal)
        self.largest_signal_bytes = max(self.largest_signal_bytes, size)
        self._take(signal)
        keep = min(self._scenario.keep_slots, MAX_INTEGER)
        if keep and signal.keys:  # The mint reads the episode's spent tokens back after a restart.
            keep = max(keep, signal.contexts)
        if keep and for_sleepers:  # One whose wake is lost fetches all that it slept through.
            keep = max(keep, 2 * longest)
        every = min(-(-keep // 4), _CHECKPOINT_EVERY_SLOTS) or _CHECKPOINT_EVERY_SLOTS
        if signal.slot % every == 0 and signal.slot:
            state = Checkpoint(signal=signal, books=self.ledger.books, tally=self.sink.dump())
            self._journal.checkpoint(state, keep)

    def _take(self, signal: Signal) -> None:
        self.signal = signal
        self.posting = self.ledger.apply(signal)
        self.sink.add(signal)
