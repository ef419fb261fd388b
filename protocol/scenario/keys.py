"""A scenario's keys, each with its default and bounds. Flags, variables and TOML come from here."""

import math
from functools import partial
from typing import Annotated, Literal, TypeVar

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    ValidationInfo,
    WrapValidator,
    field_validator,
)

from ca3nony.protocol import limits
from ca3nony.protocol.errors import InputError
from ca3nony.protocol.messages.fields import (
    ContextSource,
    Enforcement,
    Quota,
    ResourceName,
    StrategyName,
)
from ca3nony.protocol.scenario.fault import Fault
from ca3nony.protocol.settings import (
    Integer,
    Number,
    Seconds,
    Settings,
    as_counts,
    as_names,
    as_tables,
)
from ca3nony.protocol.world.events import Event
from ca3nony.protocol.world.interference import Trace
from ca3nony.protocol.world.preferences import Utilities
from ca3nony.protocol.world.topology import NodeName, Topology, as_topology

T = TypeVar("T")


def _with_text_keys(value: object) -> object:
    """From Python, a share may be given by a seat's number."""
    return {str(key): count for key, count in value.items()} if isinstance(value, dict) else value


def _validate_topology(value: object, _: object) -> object:
    """Name the one fault of a topology, and not how it fails each of the key's types."""
    value = as_topology(value)
    if isinstance(value, Topology | str | None):
        return value
    if not isinstance(value, dict):
        raise ValueError("should be a file, random, a NetworkX graph or a list of pairs")
    try:
        return Topology.of(value)
    except InputError as error:
        raise ValueError(str(error)) from None


# Marks a key that paces or stores a run and does not shape its game, so a resume may change it.
Pacing = Annotated[T, "pacing"]
# Marks a key that came after the first release. It is stored only where it is used, so that every
# other scenario stays one that the first release reads.
Added = Annotated[T, "added"]
Names = Annotated[tuple[ResourceName, ...], BeforeValidator(as_names)]
Events = Annotated[
    tuple[Event, ...],
    BeforeValidator(partial(as_tables, example="at=200,join=8")),
    AfterValidator(lambda events: tuple(sorted(events, key=lambda event: event.at))),
    Field(max_length=limits.MAX_EVENTS),
]
Faults = Annotated[
    tuple[Fault, ...], BeforeValidator(partial(as_tables, example="drop=0.05,crash=2"))
]
Mix = Annotated[dict[StrategyName, Annotated[Integer, Field(ge=0)]], BeforeValidator(as_counts)]
Shares = Annotated[
    dict[NodeName, Annotated[Integer, Field(ge=1, le=limits.MAX_SHARES)]],
    BeforeValidator(_with_text_keys),
    BeforeValidator(as_counts),
]
GivenTopology = Annotated[Topology | str | None, WrapValidator(_validate_topology)]


class Keys(Settings):
    """The fields of a scenario. `Scenario` adds the checks across them."""

    version: Literal[1] = 1
    # This comes first, since the check of `agents` reads it.
    hold: Added[Seconds] = Field(
        default=0, ge=0, le=1e9, description="Play in rounds, and hold each win for this long."
    )
    agents: Integer = Field(
        default=16,
        ge=0,
        le=limits.MAX_AGENTS,
        description="How many agents start the game, N. It may be 0 with --hold.",
    )
    resources: Integer = Field(
        default=4, ge=1, le=limits.MAX_RESOURCES, description="How many resources there are, R."
    )
    resource_names: Added[Names] = Field(
        default=(),
        description="A name for each resource, such as north,south. They set resources.",
    )
    episodes: Integer = Field(
        default=100, ge=0, le=10**10, description="Episodes to play; 0 plays until stopped."
    )
    seed: Integer = Field(
        default=0, ge=0, le=limits.MAX_INTEGER, description="Fixes every random draw."
    )
    strategy: StrategyName = Field(
        default="courteous",
        description="A name, file.py:Class or module:Class, then ,key=value for each parameter.",
    )
    mix: Mix = Field(default={}, description="NAME=COUNT: other strategies, for the first seats.")
    backoff: Number = Field(
        default=2 - math.sqrt(2),
        gt=0,
        le=1,
        description="The chance of backing off after a collision.",
    )
    context: Added[ContextSource] = Field(
        default="clock", description="Who keeps time: a clock, or else the agents alone, as peers."
    )
    shares: Added[Shares] = Field(
        default={},
        description="NAME=COUNT: an agent's turns in an episode, or its share of a round's cash.",
    )
    contexts: Added[Integer | None] = Field(
        default=None,
        ge=1,
        le=limits.MAX_AGENTS,
        description="The slots in an episode, K. Unset, it is just enough for every agent.",
    )
    topology: Added[GivenTopology] = Field(
        default=None,
        description="Who hears whom: a file of pairs, positions or delivery ratios, or random.",
    )
    radio_range: Added[Number | None] = Field(
        default=None, gt=0, description="The greatest distance of a link, for positions."
    )
    min_delivery: Added[Number] = Field(
        default=0.5,
        gt=0,
        le=1,
        description="The least delivery ratio of a link, in its better direction.",
    )
    hops: Added[Integer] = Field(
        default=1, ge=1, le=100, description="Agents conflict if they are within so many links."
    )
    false_busy: Added[Number] = Field(
        default=0, ge=0, le=1, description="The chance that monitoring shows a free resource busy."
    )
    false_free: Added[Number] = Field(
        default=0, ge=0, le=1, description="The chance that monitoring shows a busy resource free."
    )
    quota: Quota = Field(default="cash", description="What limits an agent's successes.")
    private_draws: Added[bool] = Field(
        default=False, description="Each agent draws from a secret, so none can foresee another."
    )
    enforcement: Enforcement = Field(
        default="gate", description="What happens to an access over quota."
    )
    commission: Number = Field(
        default=1e-4, ge=1e-6, le=0.5, description="ξ, the share of the fee that a success costs."
    )
    currency_episodes: Integer = Field(
        default=0, ge=0, description="I, the episodes that a currency lasts; 0 takes ⌊1/√ξ⌋."
    )
    loss: Number = Field(
        default=0,
        ge=0,
        le=1,
        description="The chance that a lone access fails, and looks like a collision.",
    )
    burst_share: Added[Number] = Field(
        default=0, ge=0, le=0.99, description="The share of time in which a resource is jammed."
    )
    burst_length: Added[Number] = Field(
        default=20, ge=1, le=1e9, description="The mean slots of a jammed spell."
    )
    trace: Added[Trace | str | None] = Field(
        default=None,
        description="A file of measured interference, with a channel to a resource.",
    )
    events: Added[Events] = Field(
        default=(),
        description="at=EPISODE, with join=N, leave=N, withdraw=RESOURCE or restore=RESOURCE.",
    )
    load: Added[Number | None] = Field(
        default=None,
        gt=0,
        le=100,
        description="Mean packets per agent and episode. Unset, an agent always has one.",
    )
    rate: Added[Number | None] = Field(
        default=None,
        gt=0,
        le=1,
        description="Mean packets per agent and slot, in place of a load.",
    )
    queue_size: Added[Integer] = Field(
        default=100, ge=1, le=10_000, description="The packets that an agent can hold under load."
    )
    hidden: Added[Number] = Field(
        default=0,
        ge=0,
        le=1,
        description="The share of pairs of agents that cannot hear each other.",
    )
    preferences: Added[Utilities | str | None] = Field(
        default=None,
        description="Each agent's utilities: uniform, distance, or FILE[,option=value].",
    )
    warm_up: Added[Integer] = Field(
        default=0, ge=0, description="The first episodes, before the trace starts and delays count."
    )
    window: Added[Integer] = Field(
        default=0,
        ge=0,
        description="The last episodes, over which the figures are measured; 0 is the last tenth.",
    )
    discount: Number = Field(
        default=0.99, gt=0, le=1, description="δ, the factor by which payoff shrinks in each slot."
    )
    collision_cost: Number = Field(
        default=1,
        ge=0,
        le=limits.MAX_COST,
        description="What a collision takes off the payoff: −ζ.",
    )
    monitor_cost: Number = Field(
        default=0,
        ge=0,
        le=limits.MAX_COST,
        description="What monitoring takes off the payoff; 1 is CA³NONY*.",
    )
    indifference: Integer = Field(
        default=0,
        ge=0,
        le=limits.MAX_INTEGER,
        description="Slots before discounting starts; the paper takes R·N·K.",
    )
    deadline: Pacing[Seconds] = Field(
        default=30, ge=0, description="How long lock-step waits for an answer; 0 waits for ever."
    )
    slot: Pacing[Seconds] = Field(
        default=0,
        ge=0,
        description="A fixed slot length; 0 is lock-step. Tokens and peers take 50ms.",
    )
    silent_episodes: Pacing[Integer] = Field(
        default=10, ge=1, description="An agent that is silent for this many episodes has left."
    )
    seats_per_name: Pacing[Integer] = Field(
        default=0, ge=0, description="The most seats that one name may play; 0 is any number."
    )
    keep_slots: Pacing[Integer] = Field(
        default=0,
        ge=0,
        description="Bound the journal to about this many recent slots; 0 keeps all.",
    )
    faults: Pacing[Faults] = Field(
        default=(), description="Seeded faults, such as drop=0.05,crash=2."
    )

    @field_validator("agents")
    @classmethod
    def _check_agents(cls, agents: int, info: ValidationInfo) -> int:
        least = 0 if info.data.get("hold") else 1
        if agents < least:
            unless = " if there is no hold" if agents == 0 else ""
            raise ValueError(f"should be greater than or equal to {least}{unless}")
        return agents


PACING = [key for key, field in Keys.model_fields.items() if "pacing" in field.metadata]
ADDED = [key for key, field in Keys.model_fields.items() if "added" in field.metadata]
# The keys that only say what a payoff is worth.
PAYOFF = "discount", "collision_cost", "indifference"
# The keys that need a game of a set length, or a set list of agents.
TIMETABLE = "trace", "events", "load", "rate", "queue_size", "warm_up", "window"
# The keys that say who hears whom, and how well.
SPACE = "topology", "radio_range", "min_delivery", "hops", "contexts", "false_busy", "false_free"
