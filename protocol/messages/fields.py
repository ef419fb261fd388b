"""The kinds of value that messages carry, each with its limits."""

from functools import cache
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field

from ca3nony.protocol import limits

Whole = Annotated[int, Field(ge=0, le=limits.MAX_INTEGER)]
Seat = Annotated[int, Field(ge=0, lt=limits.MAX_AGENTS)]
Resource = Annotated[int, Field(ge=0, lt=limits.MAX_RESOURCES)]
Count = Annotated[int, Field(ge=1, le=limits.MAX_AGENTS)]
Probability = Annotated[float, Field(ge=0, le=1)]
Name = Annotated[str, Field(pattern=limits.NAME_PATTERN)]
StrategyName = Annotated[str, Field(min_length=1, max_length=limits.MAX_STRATEGY_LENGTH)]
ResourceName = Annotated[str, Field(min_length=1, max_length=limits.MAX_RESOURCE_NAME_LENGTH)]
MemoryText = Annotated[str, Field(max_length=limits.MAX_MEMORY_BYTES)]
PartNumber = Annotated[int, Field(ge=0, lt=limits.MAX_PARTS)]
PartCount = Annotated[int, Field(ge=1, le=limits.MAX_PARTS)]
UnixTime = Annotated[float, Field(ge=0, le=2.5e11)]  # That is within the year 9999.
LeaseSeconds = Annotated[
    float, Field(ge=0, description="the most that a lease of the message's `run` can last")
]
TakesParts = Annotated[bool, Field(description="a bulky reply may come in parts")]

Token = Annotated[str, Field(pattern="^[0-9a-f]{32}$")]
"""A token's input."""
Element = Annotated[str, Field(pattern="^[0-9a-f]{64}$")]
"""A public key, a blinded input or a MAC."""
Issued = Annotated[str, Field(pattern="^[0-9a-f]{192}$")]
"""The mint's reply to a blinded input: the evaluated element, and then its proof."""

# This stands for the seat of an access by token. No agent has this seat.
ANONYMOUS = limits.MAX_AGENTS

Quota = Literal["cash", "log", "none", "token"]
ContextSource = Literal["clock", "attached", "agreed"]
Enforcement = Literal["gate", "no-relay", "group"]
State = Literal["free", "success", "collision", "closed", "down"]
Ending = Literal["success", "collision", "refused"]
MemberKind = Literal["agent", "authority"]
DenialCause = Literal["name-taken", "full", "mismatch", "no-resource", "ended"]


class Model(BaseModel):
    # A process pays only for the schemas of the messages that it meets.
    model_config = ConfigDict(extra="ignore", allow_inf_nan=False, defer_build=True)

    @classmethod
    def unchecked(cls, **values: object) -> Self:
        """A model of values that are known to be valid, for the few that are made in every slot.

        Whoever receives a message still checks it. pydantic's `model_construct` does the same, but
        more slowly than validating.
        """
        made, assign = object.__new__(cls), object.__setattr__
        assign(made, "__dict__", _defaults(cls) | values)
        assign(made, "__pydantic_fields_set__", {*values})
        assign(made, "__pydantic_extra__", None)
        assign(made, "__pydantic_private__", None)
        return made


@cache
def _defaults(kind: type[Model]) -> dict[str, object]:
    """A model's default values. Required fields are listed too, to keep the fields' order."""
    return {name: field.default for name, field in kind.model_fields.items()}
