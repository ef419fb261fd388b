"""The four steps of a slot: the signal, the agents' answers, the close, and the outcomes."""

from typing import Annotated

from pydantic import Field

from ca3nony.protocol import limits
from ca3nony.protocol.messages.base import FromClock, InRun
from ca3nony.protocol.messages.fields import (
    Count,
    Element,
    Issued,
    Model,
    Resource,
    Seat,
    Token,
    Whole,
)
from ca3nony.protocol.messages.game import Outcome, Posting, Rules
from ca3nony.protocol.messages.rounds import Level, Round


class Opening(Model):
    """Where the game stands as a slot opens."""

    slot: Whole
    episode: Whole
    context: Seat
    contexts: Count
    agents: Annotated[int, Field(ge=0, le=limits.MAX_AGENTS)] = Field(
        description="0 only in rounds"
    )
    fee: Whole


class Signal(Opening, FromClock):
    """Opens a slot, and settles the one before."""

    TOPIC = "signal"

    outcomes: tuple[Outcome, ...] = Field(description="of the previous slot, one per resource")
    missed: tuple[Seat, ...] = Field(
        default=(), description="who did not answer the previous slot in time"
    )
    late: Whole = Field(
        default=0, description="answers that came too late, since the previous signal"
    )
    monitored: Whole = Field(
        default=0, description="how many reported monitoring in the previous slot"
    )
    joined: tuple[Seat, ...] = Field(default=(), description="seats that buy in now, at `fee`")
    left: tuple[Seat, ...] = ()
    withdrawn: tuple[Resource, ...] = Field(default=(), description="resources out of service now")
    new_currency: bool = Field(default=False, description="every balance becomes `fee`")
    end: bool = Field(default=False, description="the run is over, and this slot is not played")
    keys: tuple[Element, Element] | None = Field(
        default=None, description="the mint's public keys, for this episode and the next"
    )
    issued: Whole = Field(default=0, description="tokens issued for the episode that begins")
    refunds: dict[Token, Issued] = Field(
        default_factory=dict,
        description="a new token for each that the previous slot took without a success",
    )
    invalid: Whole = Field(default=0, description="tokens refused since the previous signal")
    disagreed: bool = Field(
        default=False, description="peers were out of step in the previous slot"
    )
    waited: Whole = Field(default=0, description="the slots that peers took to begin, in slot 0")
    round: Round | None = Field(default=None, description="only if the rules have a `hold`")

    def fits(self, rules: Rules) -> bool:
        """Whether the context is in range, and there is one outcome for each resource, in order."""
        resources = [outcome.resource for outcome in self.outcomes]
        expected = [*range(rules.resources)] if self.slot else []  # Slot 0 follows no other.
        if rules.hold:
            of_this_game = self.round is not None and self.round.fits(rules.resources)
        else:
            of_this_game = self.round is None and self.agents > 0
        return of_this_game and self.context < self.contexts and resources == expected


class Access(InRun):
    """I access this resource in this slot."""

    TOPIC = "access/{resource}/{name}"

    slot: Whole
    seat: Seat
    resource: Resource
    idle_until: Whole = Field(default=0, description="I will not access again before this slot")
    rest: bool = Field(
        default=False, description="after a paid success, I am idle to the episode's end"
    )
    idle_next: Seat = Field(
        default=0, description="and then until this context of the next episode, if it is alike"
    )


class Pass(InRun):
    """I do not access in this slot."""

    TOPIC = "pass/{name}"

    slot: Whole
    seat: Seat
    idle_until: Whole = 0
    monitoring: bool = Field(default=False, description="only if the rules ask for it")
    worth: Level | None = Field(default=None, description="in rounds: I access from this level on")


Answer = tuple[Seat, Resource | None, Whole, bool]
"""A seat, the resource that it accesses or None, and then an access's `idle_until` and `rest`."""


def seat_of(answer: Answer) -> int:
    return answer[0]


class Answers(InRun):
    """The accesses and passes of a process that plays many seats."""

    TOPIC = "answers/{name}"

    slot: Whole
    answers: list[Answer] = Field(description="each is [seat, resource or null, idle_until, rest]")
    monitoring: Whole = Field(
        default=0, description="how many of them monitor, if the rules ask for it"
    )


class Close(FromClock):
    """Ends a slot, and says whose accesses count."""

    TOPIC = "close"

    slot: Whole
    accesses: tuple[tuple[Seat, ...], ...] = Field(description="seats, by resource")
    tokens: tuple[tuple[Token, ...], ...] = Field(
        default=(), description="spent tokens, by resource"
    )
    posting: Posting | None = Field(
        default=None, description="the ledger changes of this slot's signal"
    )
    asks: tuple[Resource, ...] | None = Field(
        default=None, description="in rounds: if given, only these resources' outcomes are due"
    )

    def is_due(self, resource: int) -> bool:
        """Whether the authority of a resource must report its outcome."""
        return self.asks is None or resource in self.asks

    def on(self, resource: int) -> tuple[tuple[int, ...], tuple[str, ...]]:
        """The seats that accessed a resource by name, and the tokens that were spent on it."""
        return self.accesses[resource], self.tokens[resource] if self.tokens else ()


class Report(InRun):
    """An authority's outcome for one resource."""

    TOPIC = "outcome/{outcome.resource}"

    slot: Whole
    outcome: Outcome
