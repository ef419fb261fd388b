"""What messages say of the game: its rules, a slot's outcome, and the books."""

from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import Field

from ca3nony.protocol import limits
from ca3nony.protocol.messages.fields import (
    ANONYMOUS,
    ContextSource,
    Ending,
    Enforcement,
    Model,
    Probability,
    Quota,
    Resource,
    ResourceName,
    Seat,
    State,
    Token,
    Whole,
)


def find_resource(names: tuple[str, ...], resources: int, wanted: int | str) -> int | None:
    """Text is a name if it can be, and else an index."""
    if wanted in names:
        return names.index(wanted)
    index = int(wanted) if isinstance(wanted, int) or wanted.isdecimal() else -1
    return index if 0 <= index < resources else None


class Rules(Model):
    """What every role must know about the game."""

    resources: Annotated[int, Field(ge=1, le=limits.MAX_RESOURCES)]
    episodes: Whole
    seed: Whole
    backoff: Probability
    quota: Quota
    enforcement: Enforcement
    commission_ppm: Annotated[int, Field(ge=1, le=500_000)]
    currency_episodes: Annotated[int, Field(ge=1)]
    loss: Probability = 0
    report_monitoring: bool = Field(
        default=False, description="monitoring has a cost: pass to report it"
    )
    resource_names: tuple[ResourceName, ...] = ()
    load: Annotated[float, Field(ge=0, le=100)] = Field(
        default=0, description="mean arrivals per agent and episode; 0 is saturated"
    )
    queue_size: Whole = 0
    hidden: Probability = Field(
        default=0, description="the share of pairs that cannot hear each other"
    )
    changes: tuple[tuple[Whole, Whole, Whole], ...] = Field(
        default=(), description="each is [episode, how many join, how many leave]"
    )
    preferences: Literal["uniform", "distance", "given"] | None = None
    agents: Annotated[int, Field(ge=0, le=limits.MAX_AGENTS)] = Field(
        default=0, description="N at the start, for changes and preferences"
    )
    private_draws: bool = Field(default=False, description="agents do not draw from `seed`")
    context: ContextSource = Field(
        default="clock", description="other than that, the game is of peers"
    )

    @property
    def anonymous(self) -> bool:
        return self.quota == "token"

    @property
    def binds_agents(self) -> bool:
        """Whether an agent that knew nothing of the world would play another game."""
        return bool(self.load or self.hidden or self.changes)

    @property
    def lets_agents_sleep(self) -> bool:
        """Whether a wake tells an agent all that it needs, and would not come in every slot."""
        return not (self.anonymous or self.hidden or self.report_monitoring)

    def name_of(self, resource: int) -> str:
        return (
            self.resource_names[resource] if resource < len(self.resource_names) else str(resource)
        )

    def find(self, wanted: int | str) -> int | None:
        return find_resource(self.resource_names, self.resources, wanted)


class Outcome(Model):
    """How one slot ended on one resource. The amounts apply to each seat that paid."""

    resource: Resource
    state: State
    seats: tuple[Seat, ...] = Field(default=(), description="who occupied the resource")
    unpaid: tuple[Seat, ...] = Field(default=(), description="those of `seats` who were over quota")
    refused: tuple[Seat, ...] = Field(default=(), description="who asked, and never touched it")
    charge: Whole = 0
    refund: Whole = 0
    commission: Whole = 0
    jammed: bool = Field(
        default=False, description="a lone access was lost, so it counts as a collision"
    )
    blocked: bool = Field(
        default=False, description="an outsider has it, so it shows a collision whoever accessed"
    )
    withdrawn: bool = Field(default=False, description="it is blocked, and does not count toward K")
    scheduled: bool = Field(default=False, description="an event withdrew it, not its authority")
    tokens: tuple[Token, ...] = Field(default=(), description="spent on it, in place of any seats")

    @property
    def occupants(self) -> tuple[int, ...]:
        if self.tokens and self.state != "down":
            return (ANONYMOUS,) * len(self.tokens)
        return self.seats

    @property
    def condition(self) -> "State | Literal['blocked', 'withdrawn']":
        """The state as people are told it. The wire has only those that every agent knows."""
        return "withdrawn" if self.withdrawn else "blocked" if self.blocked else self.state

    @property
    def collided(self) -> bool:
        return self.state == "collision" and bool(self.seats or self.tokens)

    @property
    def winner(self) -> int | None:
        """The seat that had a paid success."""
        return (
            self.seats[0]
            if self.state == "success" and len(self.seats) > len(self.unpaid)
            else None
        )

    def endings(self) -> Iterator[tuple[tuple[int, ...], Ending, bool, bool]]:
        """Seats, how their access ended, and whether it was over quota, and blocked.

        What comes later for a seat replaces what came earlier.
        """
        if self.state == "success" or self.state == "collision":
            yield self.seats, self.state, False, self.blocked
            if self.unpaid:
                yield self.unpaid, self.state, True, self.blocked
        if self.refused and self.state != "down":
            yield self.refused, "refused", self.state != "closed", False


class Books(Model):
    """The ledger as it stands once the signal of `next_slot` − 1 is applied."""

    next_slot: Whole
    fee: Whole
    balances: dict[Seat, Whole] = Field(description="cash by seat, for every seated agent")
    served: tuple[Seat, ...] = Field(description="who has had a paid success in this episode")
    closed: bool = Field(description="whether a group punishment is in force")
    withdrawn: tuple[Resource, ...] = ()


class Posting(Model):
    """All that one signal does to the books."""

    fee: Whole
    winners: tuple[Seat, ...] = Field(default=(), description="each pays the commission")
    punishes: bool = Field(default=False, description="a group punishment begins")
    withdrawn: tuple[Resource, ...] = Field(default=(), description="by their authorities")
    begins: bool = Field(default=False, description="an episode begins")
    joined: tuple[Seat, ...] = ()
    left: tuple[Seat, ...] = ()
    new_currency: bool = False
