"""What the messages of a game in rounds add: the state of the round, and the terms of leases."""

from collections.abc import Collection, Sequence
from typing import Annotated

from pydantic import Field

from ca3nony.protocol.messages.base import InRun, Reply
from ca3nony.protocol.messages.fields import Model, Name, Resource, Seat, UnixTime, Whole

TOP_LEVEL = 11
# A whole round, in the unit of `Round.left`. It is also the fee of level 1 for a whole round.
WHOLE = 1_000_000

Level = Annotated[int, Field(ge=0, le=TOP_LEVEL)]
Seconds = Annotated[float, Field(ge=0)]


def options_among(eligible: Sequence[int] | None, offered: Collection[int]) -> list[int]:
    """The resources on offer that an agent may use, best first. None is eligible for all."""
    return [*offered] if eligible is None else [r for r in eligible if r in offered]


class Round(Model):
    """All that a signal says of its round. No earlier signal is needed to play by it."""

    ends_at: UnixTime
    left: Annotated[int, Field(ge=0, le=WHOLE)] = Field(
        description="the millionths of the round that are left"
    )
    holders: tuple[Seat | None, ...] = Field(description="who has each resource for this round")
    cash: dict[Seat, Whole] = Field(description="every seated agent's")
    wanting: tuple[Seat, ...] = Field(default=(), description="who wants or holds a resource")
    shares: dict[Seat, Whole] = Field(default_factory=dict, description="those that are not 1")
    eligible: dict[Seat, tuple[Resource, ...]] = Field(
        default_factory=dict, description="for the seats that may not use every resource"
    )
    newcomers: tuple[Seat, ...] = Field(
        default=(), description="those of `joined` who get the starting balance"
    )
    negotiation: Whole = Field(default=0, description="how many have begun in the run")
    offered: tuple[Resource, ...] = Field(default=(), description="what can be won in this slot")
    level: Level = 0
    tries: Whole = Field(default=0, description="the slots for which accesses have brought nothing")
    incumbents: tuple[Seat | None, ...] = Field(
        default=(), description="the last round's holders, while this round's are first negotiated"
    )

    def options_of(self, seat: int) -> list[int]:
        """The resources that a seat may access in this slot, best first."""
        if seat not in self.wanting or seat in self.holders:
            return []
        return options_among(self.eligible.get(seat), self.offered)

    def is_settled(self, resource: int) -> bool:
        """Whether its holder is final. A round's first winners may yet swap, unless in place."""
        return not self.incumbents or self.incumbents[resource] == self.holders[resource]

    def fits(self, resources: int) -> bool:
        """Whether it speaks only of resources that exist."""
        lengths_fit = len(self.holders) == resources and len(self.incumbents) in (0, resources)
        in_range = not self.offered or max(self.offered) < resources
        return lengths_fit and in_range


class Status(InRun):
    """What a member wants at present. The one with the highest `number` counts."""

    TOPIC = "status/{name}"

    number: Whole
    wants: bool = Field(default=False, description="an agent competes for a resource")
    claims: tuple[Whole, Resource] | None = Field(
        default=None, description="an agent asks for its lease, as [round, resource]"
    )
    done: Whole = Field(default=0, description="an agent has ended its leases up to this fence")
    blocked: bool = Field(default=False, description="an authority's resource cannot be won")
    revokes: Whole = Field(default=0, description="an authority ends the lease with this fence")


class Term(Model):
    """A lease, as far as it has been promised."""

    resource: Resource
    holder: Name
    round: Whole
    fence: Whole
    seconds: Seconds = Field(description="counted from the status that is answered")
    not_after: UnixTime
    revoked: bool = False


class Terms(Reply):
    """Answers a status with your leases, or those on your resources. It comes again on a change."""

    TOPIC = "to/{name}/terms"

    number: Whole = Field(description="of your latest status")
    at: UnixTime = Field(description="when this was sent, by the clock's host")
    leases: tuple[Term, ...] = ()
