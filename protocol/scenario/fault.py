"""A scenario's description of what goes wrong."""

from typing import Any, Literal, Self

from pydantic import Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from ca3nony.protocol.settings import Integer, Number, Seconds, Settings


class Fault(Settings):
    """What goes wrong for each process of a role. The chances apply to each message it receives."""

    role: Literal["all", "agent", "authority", "clock", "broker"] = "all"
    """`all` is every role but the broker."""
    drop: Number = Field(default=0, ge=0, le=0.5)
    duplicate: Number = Field(default=0, ge=0, le=1)
    reorder: Number = Field(default=0, ge=0, le=1)
    delay: Seconds = Field(default=0, ge=0, le=10)
    """The most that a message is held up, keeping its place in line."""
    crash: Integer = Field(default=0, ge=0, le=1_000)
    """How many crashes there are in all."""
    partition: Integer = Field(default=0, ge=0, le=1_000)
    split: Integer = Field(default=0, ge=0, le=1_000)
    """How many times the processes fall into two sides, each of which hears only its own."""
    skew: Number = Field(default=0, ge=0, le=5_000)
    """The most that a process's timer is off, in parts per million."""
    downtime: Seconds = Field(default=0.5, ge=0, le=3_600)
    until: Number = Field(default=0.8, gt=0, le=0.95)
    """The share of the run after which the faults stop."""
    seed: Integer = 0

    @model_serializer(mode="wrap")
    def _without_unused(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Leave out `split` and `skew` when they are 0, so the first release can read the fault."""
        return {
            key: value for key, value in dump(self).items() if value or key not in ("split", "skew")
        }

    @model_validator(mode="after")
    def _check_broker_only_crashes(self) -> Self:
        others = (
            self.drop,
            self.duplicate,
            self.reorder,
            self.delay,
            self.partition,
            self.split,
            self.skew,
        )
        if self.role == "broker" and any(others):
            raise ValueError("the broker can only crash; give other faults to role=all")
        return self
