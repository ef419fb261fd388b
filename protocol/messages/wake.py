"""What an agent is told in place of the signals, if it sleeps while it is idle."""

from typing import Annotated

from pydantic import Field

from ca3nony.protocol.messages.base import Reply
from ca3nony.protocol.messages.fields import Ending, Resource, Whole
from ca3nony.protocol.messages.game import Rules
from ca3nony.protocol.messages.slot import Opening

# What monitoring would have shown in a slot is sent as one of these letters for each resource.
FREE, BUSY, DOWN = "f", "b", "d"
States = Annotated[str, Field(pattern=f"^[{FREE}{BUSY}{DOWN}]+$")]


class Wake(Opening, Reply):
    """Stands for the signals from `since` to `slot`, and asks for an answer to the last."""

    TOPIC = "to/{name}/wake"

    since: Whole = Field(description="if you need an earlier signal, sync")
    resource: Resource | None = Field(default=None, description="your access just before `since`")
    result: Ending | None = Field(default=None, description="how that access ended")
    over_quota: bool = False
    blocked: bool = False
    seen: tuple[tuple[Whole, States], ...] = Field(
        default=(), description="each is [slot, states], for the slots that were not all busy"
    )
    withdrawn: tuple[Resource, ...] = Field(
        default=(), description="resources out of service from `slot` on"
    )
    joined: bool = Field(default=False, description="your seat joined as this episode began")
    end: bool = False
    agreed: bool = Field(
        default=False, description="the agents' agreement stands; sent only if you take `leases`"
    )

    def fits(self, rules: Rules) -> bool:
        """Whether the context is in range, and each of `seen` has a state for each resource."""
        whole = not self.seen or {len(states) for _, states in self.seen} == {rules.resources}
        return (
            self.agents > 0 and whole and self.context < self.contexts and self.context <= self.slot
        )
