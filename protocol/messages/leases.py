"""The messages by which a winner learns how long it may use its resource, and tells of its use."""

from typing import Annotated

from pydantic import Field

from ca3nony.protocol.messages.base import InRun, Reply
from ca3nony.protocol.messages.fields import Resource, UnixTime, Whole


class Claim(InRun):
    """Asks for a lease on what the signal of `slot` says that you have won."""

    TOPIC = "claim/{name}"

    slot: Whole


class Grant(Reply):
    """Answers a claim. No further signal comes for `seconds`, unless you answer in lock-step."""

    TOPIC = "to/{name}/grant"

    slot: Whole
    seconds: Annotated[float, Field(ge=0)] | None = Field(description="null is without end")
    timed: bool = Field(default=False, description="slots are timed, so answer at once")
    fence: Whole = Field(default=0, description="it grows with each new holder of a resource")
    not_after: UnixTime | None = Field(
        default=None, description="the Unix time at which `seconds` are over, by the clock's host"
    )


class Use(InRun):
    """Says that a program has begun to use a resource, or has stopped. Only a checker reads it."""

    TOPIC = "use/{name}"

    resource: Resource
    slot: Whole = Field(default=0, description="that of the grant")
    fence: Whole = Field(default=0, description="in rounds, that of the lease")
    began: UnixTime
    ended: UnixTime | None = Field(default=None, description="left out while the use goes on")
