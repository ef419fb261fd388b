"""What a driver needs from a role.

A role is a state machine. A message or a timer goes in, along with the time, and whatever the role
has to say piles up in `outbox` and `notes` for the driver to take. A role that cannot go on raises
`Ca3nonyError`.
"""

import math
import secrets
from collections import Counter
from typing import Literal, NamedTuple

from ca3nony.protocol import wire
from ca3nony.protocol.messages import Message

Level = Literal["debug", "info", "warning"]


def new_id() -> str:
    """A random identity for a run or a process."""
    return secrets.token_hex(6)


class Note(NamedTuple):
    """A line for the log."""

    level: Level
    event: str
    fields: dict[str, object]


class Role:
    """The base class of the clock, agents, authorities and observers."""

    kind: str
    hears_heartbeats = True
    """If true, the driver takes a link that falls silent for dead, and connects again."""

    def __init__(self, name: str, instance: str) -> None:
        """The `name` outlasts a restart. The `instance` is new for each process."""
        self.name = name
        self.instance = instance
        self.subscriptions: frozenset[str] = frozenset()  # Topic filters, below the run's prefix.
        self.outbox: list[Message] = []
        self.notes: list[Note] = []
        self.dropped: Counter[str] = Counter()
        self.done = False
        self._next_slot = 0

    @property
    def next_slot(self) -> int:
        """The first slot whose signal this role has yet to take in."""
        return self._next_slot

    @property
    def wake_at(self) -> float:
        """When `tick` is next due. An early tick does no harm."""
        return math.inf

    def connected(self, now: float) -> None:
        """Called once the subscriptions are in place, at the start and after each reconnection."""

    def subscriptions_failed(self, now: float) -> None:
        """The link ended while subscriptions were being made, so there may be too many."""

    def receive(self, message: Message, now: float) -> None:
        """Handle one decoded message."""
        raise NotImplementedError

    def tick(self, now: float) -> None:
        """Called when `wake_at` is reached. No tick comes while the broker is unreachable."""

    def stop(self) -> None:
        """Called when the process is about to exit for good."""

    def feed(self, topic: str, payload: bytes, now: float) -> None:
        """Decode raw bytes from the broker, and pass the message to `receive`."""
        try:
            message = wire.decode(topic, payload)
        except wire.Undecodable as error:
            self.undecodable(topic, len(payload), error, now)
        else:
            self.receive(message, now)

    def undecodable(self, topic: str, size: int, error: wire.Undecodable, now: float) -> None:
        """Handle a payload of `size` bytes that is not a valid message."""
        self.drop(error.cause, topic, reason=error.reason)

    def drop(self, cause: str, topic: str, **more: str) -> None:
        """Count a message that had no effect. The 1st, 2nd, 4th, 8th... of a cause is logged."""
        self.dropped[cause] += 1
        count = self.dropped[cause]
        if count.bit_count() == 1:
            # Repeats are how the protocol survives loss, so they are no cause for alarm.
            level: Level = "debug" if cause in ("repeat", "past-slot", "not-held") else "warning"
            self.note(
                level, "dropped a message", cause=cause, count=count, topic=topic[:200], **more
            )

    def send(self, message: Message) -> None:
        self.outbox.append(message)

    def note(self, level: Level, event: str, **fields: object) -> None:
        self.notes.append(Note(level, event, fields))
