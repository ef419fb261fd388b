"""A run's signals so far: each is stored, applied to the ledger, and shown to the metrics."""

from collections.abc import Iterator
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
        """Take up where the journal ends, by replaying it from its last checkpoint."""
        self._journal = journal
        self.sink = sink
        scenario = journal.scenario
        self._keep_slots = min(scenario.keep_slots, MAX_INTEGER)
        self.signal: Signal | None = None  # The latest.
        self.posting: Posting | None = None  # What that signal did to the ledger.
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
        """Whether the run's last signal has been stored."""
        return self.signal is not None and self.signal.end

    @property
    def passing_bytes(self) -> int:
        """A message size that must pass the broker, or else the game could not be played at all."""
        return max(self.largest_signal_bytes, MIN_PART_BYTES)

    def since(self, slot: int) -> Iterator[Signal]:
        """The stored signals from a slot on."""
        return self._journal.signals(slot)

    def record(self, signal: Signal, needed_slots: int = 0) -> None:
        """Store the next signal. A journal that is kept short still keeps `needed_slots`."""
        size = len(signal.topic) + self._journal.append(signal)
        self.largest_signal_bytes = max(self.largest_signal_bytes, size)
        self._take(signal)
        keep, every = 0, _CHECKPOINT_EVERY_SLOTS
        if self._keep_slots:
            keep = max(self._keep_slots, needed_slots)
            every = min((keep + 3) // 4, every)  # The journal is cut only at a checkpoint.
        if signal.slot and signal.slot % every == 0:
            state = Checkpoint(signal=signal, books=self.ledger.books, tally=self.sink.dump())
            self._journal.checkpoint(state, keep)

    def _take(self, signal: Signal) -> None:
        self.signal = signal
        self.posting = self.ledger.apply(signal)
        self.sink.add(signal)
