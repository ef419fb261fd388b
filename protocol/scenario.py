"""A scenario: every value that shapes a game. Flags, variables and TOML keys all come from here."""

import difflib
import math
import re
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from ca3nony.protocol import limits
from ca3nony.protocol.errors import InputError
from ca3nony.protocol.messages import Enforcement, Quota, Rules, StrategyName

_UNITS_S = {"": 1, "ms": 1e-3, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}


def _not_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value


def seconds(value: object) -> object:
    """Turn `50ms`, `2s`, `30m` or `1h` into seconds. A bare number is seconds already."""
    if not isinstance(value, str):
        return _not_boolean(value)
    found = re.fullmatch(r"\s*(-?(?:\d+\.?\d*|\.\d+))\s*([a-z]*)\s*", value)
    if not found or found[2] not in _UNITS_S:
        raise ValueError("should be a length of time, such as 50ms, 2s or 30m")
    return float(found[1]) * _UNITS_S[found[2]]


def _counts(value: object) -> object:
    """Turn `["bully=1"]` into `{"bully": 1}`."""
    if not isinstance(value, list | tuple):
        return value
    counts: dict[str, int] = {}
    for item in value:
        name, _, count = str(item).rpartition("=")
        if not name or not count.isdecimal():
            raise ValueError("should be NAME=COUNT, such as bully=1")
        counts[name] = counts.get(name, 0) + int(count)
    return counts


Integer = Annotated[int, BeforeValidator(_not_boolean)]
Number = Annotated[float, BeforeValidator(_not_boolean)]
Seconds = Annotated[float, BeforeValidator(seconds)]
Mix = Annotated[dict[StrategyName, Annotated[Integer, Field(ge=0)]], BeforeValidator(_counts)]


class Settings(BaseModel):
    """Values that users type, with errors that fit on one line."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @classmethod
    def of(cls, values: Mapping[str, Any], origin: Callable[[str], str] = str) -> Self:
        """Validate `values`. `origin` says where a key was given, such as `--agents`."""
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            first = error.errors()[0]
        cause = first["msg"].removeprefix("Value error, ").removeprefix("Input ")
        if not first["loc"]:
            raise InputError(cause)
        path = [str(level) for level in first["loc"]]
        where = ".".join([origin(path[0]), *path[1:]])
        if first["type"] != "extra_forbidden":
            raise InputError(f"{where}: {cause}, not {first['input']!r:.60}")
        close = difflib.get_close_matches(path[-1], cls.model_fields, n=1)
        raise InputError(f"{where}: unknown key" + (f"; did you mean {close[0]}?" if close else ""))


class Scenario(Settings):
    version: Literal[1] = 1
    agents: Integer = Field(default=16, ge=1, le=limits.MAX_AGENTS, description="N, at the start.")
    resources: Integer = Field(default=4, ge=1, le=limits.MAX_RESOURCES, description="R.")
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
    quota: Quota = Field(default="cash", description="What limits an agent's successes.")
    enforcement: Enforcement = Field(default="gate", description="What an access over quota meets.")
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
    discount: Number = Field(
        default=0.99, gt=0, le=1, description="δ, by which payoff shrinks each slot."
    )
    collision_cost: Number = Field(
        default=1, ge=0, description="What a collision takes off the payoff: −ζ."
    )
    monitor_cost: Number = Field(
        default=0, ge=0, description="What monitoring takes off; 1 is CA³NONY*."
    )
    indifference: Integer = Field(
        default=0,
        ge=0,
        le=limits.MAX_INTEGER,
        description="Slots before discounting starts; the paper takes R·N·K.",
    )
    deadline: Seconds = Field(
        default=30, ge=0, description="How long lock-step waits for an answer; 0 waits for ever."
    )
    slot: Seconds = Field(
        default=0, ge=0, description="A fixed slot length, such as 50ms; 0 is lock-step."
    )
    silent_episodes: Integer = Field(
        default=10, ge=1, description="An agent that is silent for this many episodes has left."
    )
    seats_per_name: Integer = Field(
        default=0, ge=0, description="The most seats that one name may play; 0 is any number."
    )
    keep_slots: Integer = Field(
        default=0,
        ge=0,
        description="Bound the journal to about this many recent slots; 0 keeps all.",
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (mixed := sum(self.mix.values())) > self.agents:
            raise ValueError(f"mix takes {mixed} seats, but there are only {self.agents} agents")
        if not limits.fits(self.agents, self.resources):
            raise ValueError(
                f"{self.agents} agents on {self.resources} resources need {self.contexts} "
                f"contexts, and agents × contexts is at most {limits.MAX_CLAIMS:,}; add resources"
            )
        if abs(self.commission * 1e6 - self._commission_ppm) > 1e-6:
            raise ValueError(f"commission {self.commission} is not a whole number of millionths")
        if self.currency_episodes * self._commission_ppm > 10**6:
            raise ValueError(
                f"currency_episodes is at most 1/commission = {10**6 // self._commission_ppm}, "
                "or the fee falls too far to limit anyone"
            )
        return self

    @property
    def _commission_ppm(self) -> int:
        return round(self.commission * 1e6)

    @property
    def contexts(self) -> int:
        return limits.contexts_for(self.agents, self.resources)

    @property
    def rules(self) -> Rules:
        shared = {name: getattr(self, name) for name in Rules.model_fields if hasattr(self, name)}
        shared["commission_ppm"] = self._commission_ppm
        # While ξ·I² ≤ 1, nobody can afford more successes than episodes have begun.
        shared["currency_episodes"] = self.currency_episodes or math.isqrt(
            10**6 // self._commission_ppm
        )
        return Rules(**shared, report_monitoring=self.monitor_cost > 0)

    def weight(self, slot: int) -> float:
        """What a unit of payoff in this slot is worth."""
        return self.discount ** max(0, slot - self.indifference)

    @property
    def strategies(self) -> list[str]:
        """Every strategy that the scenario names."""
        return list(dict.fromkeys([*self.mix, self.strategy]))

    def strategy_of(self, seat: int) -> str:
        for strategy, count in self.mix.items():
            if seat < count:
                return strategy
            seat -= count
        return self.strategy
