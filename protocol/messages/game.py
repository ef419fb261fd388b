"""What messages say of the game: its rules, a slot's outcome, and the books."""

from typing import Annotated, Literal, NamedTuple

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
    """A resource's index, or None if it does not exist. Text is tried as a name first."""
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
    rate: Probability = Field(
        default=0, description="mean arrivals per agent and slot, in place of `load`"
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
        default="clock", description="any value but `clock` means a game of peers"
    )
    hold: Annotated[float, Field(ge=0)] = Field(
        default=0, description="the seconds of a round, or 0 for a game without rounds"
    )
    hops: Whole = Field(
        default=0, description="with a topology, the links within which agents conflict"
    )
    contexts: Whole = Field(default=0, description="K, if it is fixed")
    turns: Whole = Field(default=0, description="with a topology, the most turns that K must give")
    shares: dict[Seat, Annotated[int, Field(ge=1, le=limits.MAX_SHARES)]] = Field(
        default_factory=dict, description="the turns in an episode of each seat that has over one"
    )
    false_busy: Probability = Field(default=0, description="monitoring shows free as busy")
    false_free: Probability = Field(default=0, description="monitoring shows busy as free")

    @property
    def anonymous(self) -> bool:
        """Whether accesses are paid for with blind tokens, and so name no seat."""
        return self.quota == "token"

    @property
    def has_queues(self) -> bool:
        """Whether packets arrive by a `load` or a `rate`. Otherwise an agent always has one."""
        return bool(self.load or self.rate)

    @property
    def busy_is_busy_to_all(self) -> bool:
        """Whether a slot with no free resource is sure to change no agent that ignores busy ones.

        It could change one that does not hear all, that can hear wrongly, or whose packet arrives.
        """
        return not (self.hidden or self.hops or self.false_free or self.has_queues)

    def name_of(self, resource: int) -> str:
        """A resource's name, or its index as text if it has no name."""
        return (
            self.resource_names[resource] if resource < len(self.resource_names) else str(resource)
        )

    def find(self, wanted: int | str) -> int | None:
        """The index of the resource with this name or index, or None if there is none."""
        return find_resource(self.resource_names, self.resources, wanted)


class AccessResult(NamedTuple):
    """How one seat's access ended."""

    result: Ending
    over_quota: bool
    blocked: bool
    """The access failed because the resource is blocked or withdrawn."""


# A wrong outcome may list a seat as unpaid that is not among its seats.
_UNKNOWN_SEAT = AccessResult("refused", True, False)


def _without(seats: tuple[int, ...], others: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(sorted({*seats} - {*others}))


class Outcome(Model):
    """How one slot ended on one resource. The amounts apply to each seat that paid.

    The exception is `losers`, who are refunded in full.
    """

    resource: Resource
    state: State
    seats: tuple[Seat, ...] = Field(default=(), description="who occupied the resource")
    unpaid: tuple[Seat, ...] = Field(default=(), description="those of `seats` who were over quota")
    losers: tuple[Seat, ...] = Field(
        default=(), description="with a topology: those of `seats` who collided, if not all did"
    )
    refused: tuple[Seat, ...] = Field(default=(), description="who asked, and never touched it")
    charge: Whole = 0
    refund: Whole = 0
    commission: Whole = 0
    jammed: bool = Field(
        default=False, description="a lone access was lost, so it counts as a collision"
    )
    blocked: bool = Field(
        default=False,
        description="an outsider has the resource, so it shows a collision whoever accessed",
    )
    withdrawn: bool = Field(
        default=False, description="the resource is blocked, and does not count toward K"
    )
    scheduled: bool = Field(default=False, description="an event withdrew it, not its authority")
    tokens: tuple[Token, ...] = Field(
        default=(), description="the tokens spent on the resource, in place of seats"
    )

    @property
    def condition(self) -> "State | Literal['blocked', 'withdrawn']":
        """The state as people are shown it. The wire has only the states that every agent knows."""
        if self.withdrawn:
            return "withdrawn"
        return "blocked" if self.blocked else self.state

    @property
    def occupants(self) -> tuple[int, ...]:
        """The seat of each access that reached the resource. It is `ANONYMOUS` for a token."""
        if self.tokens and self.state != "down":
            return (ANONYMOUS,) * len(self.tokens)
        return self.seats

    @property
    def successful(self) -> tuple[int, ...]:
        """The `occupants` whose access succeeded, whether or not it was paid for."""
        if self.state != "success":
            return ()
        return _without(self.seats, self.losers) if self.losers else self.occupants

    @property
    def colliding(self) -> tuple[int, ...]:
        """The `occupants` whose access failed."""
        return self.occupants if self.state == "collision" else self.losers

    @property
    def winners(self) -> tuple[int, ...]:
        """The seats that had a paid success."""
        if self.state != "success":
            return ()
        if self.unpaid or self.losers:
            return _without(self.seats, (*self.unpaid, *self.losers))
        return self.seats

    @property
    def winning_tokens(self) -> tuple[str, ...]:
        """The tokens that bought a success."""
        return self.tokens if self.state == "success" else ()

    @property
    def shown_seat(self) -> int | None:
        """The first successful occupant, for a schedule or a grid, whose cell holds one seat."""
        return next(iter(self.successful), None)

    def results(self) -> dict[int, AccessResult]:
        """How the access of each seat ended. It is empty if no authority decided the slot."""
        found: dict[int, AccessResult] = {}
        if self.state == "success" or self.state == "collision":
            found = dict.fromkeys(self.seats, AccessResult(self.state, False, self.blocked))
            if self.losers:
                found |= dict.fromkeys(self.losers, AccessResult("collision", False, False))
            for seat in self.unpaid:
                found[seat] = found.get(seat, _UNKNOWN_SEAT)._replace(over_quota=True)
        if self.refused and self.state != "down":
            # A group punishment closes the resource even to those who are within their quota.
            over_quota = self.state != "closed"
            found |= dict.fromkeys(self.refused, AccessResult("refused", over_quota, False))
        return found

    def result_for(self, seat: int) -> AccessResult | None:
        """How one seat's access ended, or None if it did not count."""
        return self.results().get(seat)


class Books(Model):
    """The ledger as it stands once the signal of `next_slot` − 1 is applied."""

    next_slot: Whole
    fee: Whole
    balances: dict[Seat, Whole] = Field(description="cash by seat, for every seated agent")
    served: tuple[Seat, ...] = Field(
        description="who has had a paid success in this episode, once for each of its shares"
    )
    closed: bool = Field(description="whether a group punishment is in force")
    withdrawn: tuple[Resource, ...] = ()


class Posting(Model):
    """All that one signal does to the books."""

    fee: Whole
    winners: tuple[Seat, ...] = Field(default=(), description="each pays the commission")
    punishes: bool = Field(default=False, description="a group punishment begins")
    withdrawn: tuple[Resource, ...] = Field(
        default=(), description="the resources that their authorities have withdrawn"
    )
    begins: bool = Field(default=False, description="an episode begins")
    ends: bool = Field(default=False, description="the run ends, so that episode is not played")
    joined: tuple[Seat, ...] = ()
    left: tuple[Seat, ...] = ()
    new_currency: bool = False
