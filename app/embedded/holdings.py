"""A program's authority in a game of rounds: it hears who holds its resource, and can revoke."""

import math
from collections import deque
from dataclasses import dataclass, replace
from datetime import UTC, datetime

from ca3nony.embedded.outcomes import ReportingAuthority
from ca3nony.protocol.messages import FromClock
from ca3nony.protocol.messages.rounds import Status, Terms

# The status is repeated this often, so that neither side needs to notice a loss or a restart.
_REPEAT_S = 0.5


@dataclass(frozen=True)
class Holding:
    """A lease, as the authority of its resource sees it."""

    holder: str
    """The agent's name."""
    resource: int
    resource_name: str
    fence: int
    not_after: datetime
    """When it ends at the latest, unless it is renewed."""
    ended: bool = False
    """If so, it is over, and `not_after` is when the clock took it off its books."""


class PostAuthority(ReportingAuthority):
    def __init__(self, name: str, instance: str, resource: int | str | None) -> None:
        super().__init__(name, instance, resource)
        self.holding: Holding | None = None
        self.holding_readers: list[deque[Holding]] = []
        self.revokes = 0  # The fence of the lease that the program has revoked.
        self.revoked = 0  # The same, once the clock has confirmed it.
        self.sent_number = self.answered_number = 0  # Of the statuses.
        self._round = -1  # That the holding was last granted for.
        self._terms_at = -math.inf
        self._said: tuple[bool, int] | None = None
        self._repeat_at = -math.inf

    @property
    def in_rounds(self) -> bool:
        return self.ledger is not None and self.ledger.rules.hold > 0

    @property
    def wake_at(self) -> float:
        if not (self.in_rounds and self.placed):
            return super().wake_at
        return min(super().wake_at, self._repeat_at if self._to_say == self._said else -math.inf)

    def ask_at_once(self) -> None:
        self._said = None

    def tick(self, now: float) -> None:
        super().tick(now)
        is_due = now >= self._repeat_at or self._to_say != self._said
        if self.in_rounds and self.placed and is_due:
            self._said, self._repeat_at = self._to_say, now + _REPEAT_S
            self.sent_number += 1
            blocked, revokes = self._said
            self.send(
                Status(**self.sender, number=self.sent_number, blocked=blocked, revokes=revokes)
            )

    def play(self, message: FromClock, now: float) -> None:
        super().play(message, now)
        if not (isinstance(message, Terms) and self.ledger and self.resources):
            return
        is_latest = (message.number, message.at) >= (self.answered_number, self._terms_at)
        if is_latest and message.number <= self.sent_number:
            self.answered_number, self._terms_at = message.number, message.at
            self._take_terms(message, self.ledger.rules.name_of(self.resources[0]))

    @property
    def _to_say(self) -> tuple[bool, int]:
        withdrawn = self.withdrawn
        if withdrawn is None and self.ledger:
            withdrawn = not self.ledger.withdrawn.isdisjoint(self.resources)
        return self.blocked or bool(withdrawn), self.revokes

    def _take_terms(self, terms: Terms, resource_name: str) -> None:
        term = next((it for it in terms.leases if it.resource in self.resources), None)
        before = self.holding
        if before and (term is None or term.fence != before.fence):
            self.holding = None
            self._tell(replace(before, ended=True, not_after=datetime.fromtimestamp(terms.at, UTC)))
        if term is None:
            return
        self.revoked = term.fence if term.revoked else self.revoked
        not_after = datetime.fromtimestamp(term.not_after, UTC)
        if self.holding is None or term.round != self._round:
            self._round = term.round
            self.holding = Holding(term.holder, term.resource, resource_name, term.fence, not_after)
            self._tell(self.holding)

    def _tell(self, holding: Holding) -> None:
        for reader in self.holding_readers:
            reader.append(holding)
