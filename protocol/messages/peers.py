"""The messages of peers. Each carries its sender's time, and its view of the episodes."""

from typing import Annotated, Literal

from pydantic import Field

from ca3nony.protocol import limits
from ca3nony.protocol.messages.base import FromMember
from ca3nony.protocol.messages.fields import Model, Resource, Seat, Whole


class Calendar(Model):
    """From `slot` on, the game has this many `agents`. That slot begins `episode`."""

    slot: Whole
    episode: Whole
    agents: Annotated[int, Field(ge=1, le=limits.MAX_PEERS)]

    @property
    def rank(self) -> tuple[int, int, int]:
        """The key by which peers order calendars."""
        return self.slot, self.agents, self.episode


class FromPeer(FromMember):
    """The fields that every message of a peer carries."""

    context: Literal["attached", "agreed"]
    seat: Seat = Field(description="the sender's seat, for the world's draws")
    resources: Annotated[int, Field(ge=1, le=limits.MAX_RESOURCES)]
    slot_seconds: Annotated[float, Field(gt=0)]
    slot: Whole
    offset: Annotated[float, Field(ge=0, lt=1)] = Field(description="the share of the slot gone by")
    calendar: Calendar | None = None
    proposed: Calendar | None = Field(default=None, description="a calendar that is yet to begin")
    withdrawals: Whole = Field(
        default=0, description="a checksum of the scheduled withdrawals, or 0 if there are none"
    )


class Transmission(FromPeer):
    """A peer's access to a resource."""

    TOPIC = "air/{resource}/{name}"

    resource: Resource


class Hello(FromPeer):
    """Says that a peer is there, where the context is agreed. It takes no turn."""

    TOPIC = "hello/{name}"

    leaving: bool = False
