"""Replies that promise something, and so must not be sent before the journal is on the disk.

They wait for the clock's next tick, so that one sync serves all that have piled up by then.
"""

import math

from ca3nony.authority.clock.journal import Journal
from ca3nony.protocol.messages import Message
from ca3nony.protocol.role import Role


class SyncedReplies:
    def __init__(self, clock: Role, journal: Journal) -> None:
        self.wake_at = math.inf
        self._clock = clock
        self._journal = journal
        self._waiting: list[Message] = []

    def send(self, reply: Message, now: float) -> None:
        if self._journal.path is None:  # A journal in memory has no disk to wait for.
            self._clock.send(reply)
        else:
            self._waiting.append(reply)
            self.wake_at = min(self.wake_at, now)

    def flush(self) -> None:
        """Sync the journal, and send whatever was waiting for that."""
        if self._waiting:
            self._journal.sync_now()
            self._clock.outbox += self._waiting
            self._waiting, self.wake_at = [], math.inf
