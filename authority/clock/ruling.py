"""What an audit finds about a message. An audit changes nothing: the game applies its ruling."""

from typing import NamedTuple

from ca3nony.authority.clock.membership import Event
from ca3nony.protocol.messages import Answer, Spend, Withdrawal
from ca3nony.protocol.messages.game import Outcome


class CountedAnswers(NamedTuple):
    """The first answer of each seat in the message that was due."""

    answers: list[Answer]
    monitors: int
    idle_next: int


class CountedSpend(NamedTuple):
    """A valid token of an `episode`. If it did not come `in_time`, it is only refunded."""

    spend: Spend
    episode: int
    in_time: bool


class CountedRequests(NamedTuple):
    """A request for tokens that is to be answered. The `new_seats` get theirs now."""

    asked: Withdrawal
    new_seats: list[int]


class Ruling(NamedTuple):
    event: Event | None = None
    """What the message says of its sender."""
    cause: str | None = None
    """Why the message is dropped, if it is."""
    reason: str = ""
    """For a wrong message: what was wrong, and what was expected."""
    counted: CountedAnswers | Outcome | CountedSpend | CountedRequests | None = None
    """The part of the message that goes into the game."""
    late: int = 0
    """How many answers, accesses or requests in it are to be counted as late."""
    answered_slot: int | None = None
    """The slot that it is a well-formed answer to, whether or not that came in time."""
    worth: int | None = None
    """In rounds, the level of the fee at which the seat is to be asked again."""
    shows_play: bool = False
    """Whether it shows that its sender is running during the slot in play."""

    @property
    def accepted(self) -> bool:
        return self.event is Event.ACCEPTED and self.cause is None


def wrong(cause: str, reason: str) -> Ruling:
    """For a message that breaks the protocol. Its sender is told the reason."""
    return Ruling(Event.WRONG, cause, reason)


def dropped(cause: str) -> Ruling:
    """For a message that has no effect, and that is no fault of its sender's."""
    return Ruling(None, cause)
