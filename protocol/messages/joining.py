"""The messages by which a process gets its place in a run, keeps it, and gives it up."""

from typing import Annotated

from pydantic import Field

from ca3nony.protocol import limits
from ca3nony.protocol.messages.base import FromClock, FromMember, InRun, Reply
from ca3nony.protocol.messages.fields import (
    Count,
    DenialCause,
    LeaseSeconds,
    MemberKind,
    MemoryText,
    Name,
    Resource,
    ResourceName,
    Seat,
    StrategyName,
    TakesParts,
    Whole,
)
from ca3nony.protocol.messages.game import Books, Rules

SlotSeconds = Annotated[float, Field(ge=0, description="a slot's length, under tokens")]


class Join(FromMember):
    """Asks for a seat or a resource. The same name gets its place back."""

    TOPIC = "join/{role}/{name}"

    role: MemberKind
    run: Name | None = Field(
        default=None, description="the run's identity, once you have been welcomed"
    )
    count: Count = Field(default=1, description="how many seats or resources this process plays")
    place: Seat | None = Field(default=None, description="the first place that you would like")
    strategy: StrategyName | None = Field(
        default=None, description="your strategy, if you bring your own"
    )
    rival: Name | None = Field(default=None, description="the `rival` of the probe that you answer")
    resource: Resource | ResourceName | None = Field(
        default=None, description="the one resource that an authority can watch"
    )
    world: bool = Field(
        default=False, description="you keep to the rules' load, hidden and changes"
    )
    rate: bool = Field(default=False, description="you keep to the rules' rate")
    space: bool = Field(
        default=False, description="you keep to a topology, shares and errors of monitoring"
    )
    leases: bool = Field(default=False, description="you claim leases")
    planned: bool = Field(default=False, description="you play the welcome's `strategies`")
    parts: TakesParts = False
    private: bool = Field(default=False, description="you can draw without the rules' seed")
    tokens: bool = Field(default=False, description="you can play with tokens")
    wakes: bool = Field(default=False, description="you can do without the topic `signal`")
    rounds: bool = Field(default=False, description="you can play in rounds")
    eligible: tuple[Resource | ResourceName, ...] = Field(
        default=(),
        max_length=limits.MAX_ELIGIBLE,
        description="in rounds: the only resources that an agent may use, best first",
    )
    lease_seconds: LeaseSeconds = 0


class Welcome(Reply):
    """Answers a join."""

    TOPIC = "to/{name}/welcome"

    rules: Rules
    places: tuple[Seat, ...] = Field(min_length=1, description="your seats, or your resources")
    next_slot: Whole = Field(description="how many signals the clock has sent")
    start: Whole = Field(description="the first signal that an agent needs")
    strategies: tuple[tuple[StrategyName, Count], ...] = Field(
        default=(), description="what the scenario plans for your seats, as [strategy, how many]"
    )
    memory: MemoryText | None = Field(default=None, description="what you stored at slot `start`")
    books: Books | None = Field(default=None, description="the ledger, for an authority")
    utilities: tuple[tuple[float, ...], ...] = Field(
        default=(), description="for each of your seats, if the rules' preferences are `given`"
    )
    neighbours: tuple[tuple[Seat, ...], ...] = Field(
        default=(), description="whom each of your seats hears, if the rules have `hops`"
    )
    others: tuple[Resource, ...] = Field(
        default=(), description="those of `places` that another authority holds for now"
    )
    features: tuple[Name, ...] = Field(
        default=(), description="what this clock can do: parts, blocking, leases, wakes, uses"
    )
    slot_seconds: SlotSeconds = 0


class Denial(Reply):
    """Refuses a join. After `full`, ask again; after any other cause, exit."""

    TOPIC = "to/{name}/denial"

    cause: DenialCause
    reason: Annotated[str, Field(max_length=limits.MAX_REASON_LENGTH)]


class Probe(Reply):
    """Asks you to join again, and to quote `rival`."""

    TOPIC = "to/{name}/probe"

    rival: Name | None = None


class Heartbeat(FromClock):
    """Says once a second that the clock is there. Two clocks find each other by it."""

    TOPIC = "heartbeat"

    instance: Name
    started: float = Field(description="Unix time at which this clock process started")
    active: bool = Field(description="false while the clock listens for another clock")
    next_slot: Whole
    waiting: tuple[Name, ...] = Field(default=(), description="some of those who hold up the slot")
    rival: Name | None = Field(default=None, description="a clock instance that must stand down")
    padding: str = Field(default="", description="tests whether a message of this size passes")
    slot_seconds: SlotSeconds = 0
    lease_seconds: LeaseSeconds = 0


class Rejection(Reply):
    """Says why a message of yours did not count."""

    TOPIC = "to/{name}/rejection"

    cause: Name
    reason: Annotated[str, Field(max_length=limits.MAX_REASON_LENGTH)]


class Leave(InRun):
    """Gives up a place, or acknowledges the run's end."""

    TOPIC = "leave/{name}"

    in_use: bool = Field(default=False, description="in rounds: keep my lease until its end")
