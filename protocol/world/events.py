"""Agents that join and leave, and resources that are withdrawn and restored, on a schedule."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

from pydantic import Field, model_validator

from ca3nony.protocol import limits
from ca3nony.protocol.messages.game import find_resource
from ca3nony.protocol.settings import Integer, Settings

NEVER = limits.MAX_INTEGER


class Event(Settings):
    at: Integer = Field(ge=1)
    """The first episode for which it holds."""
    join: Integer = Field(default=0, ge=0, le=limits.MAX_AGENTS)
    """How many agents come, to the next seats."""
    leave: Integer = Field(default=0, ge=0, le=limits.MAX_AGENTS)
    """How many go, from the highest seat down."""
    withdraw: Integer | str | None = None
    """A resource's name or index."""
    restore: Integer | str | None = None

    @model_validator(mode="after")
    def _does_something(self) -> Self:
        if not (self.join or self.leave) and self.withdraw is None and self.restore is None:
            raise ValueError("an event needs join, leave, withdraw or restore")
        return self

    def __str__(self) -> str:
        return ",".join(f"{k}={v}" for k, v in self.model_dump(exclude_defaults=True).items())


class Period(NamedTuple):
    """The game from one event to the next."""

    episode: int
    slot: int
    agents: int
    contexts: int
    withdrawn: frozenset[int]


def stays(agents: int, changes: Iterable[tuple[int, int, int]]) -> list[tuple[int, int]]:
    """For each seat, its first episode and the first without it. A change is (at, join, leave)."""
    found, present = [(0, NEVER)] * agents, list(range(agents))
    for at, join, leave in changes:
        for _ in range(min(leave, len(present))):
            seat = present.pop()
            found[seat] = found[seat][0], at
        join = min(join, limits.MAX_AGENTS + 1 - len(found))
        present += range(len(found), len(found) + join)
        found += [(at, NEVER)] * join
    return found


def phases(
    agents: int, resources: int, events: Sequence[Event], names: tuple[str, ...]
) -> list[Period]:
    """`events` are in order. Raises ValueError for one that cannot happen."""
    found = [Period(0, 0, agents, limits.contexts_for(agents, resources), frozenset())]
    for event in events:
        last, out = found[-1], set(found[-1].withdrawn)
        if event.leave > last.agents or (agents := last.agents - event.leave + event.join) < 1:
            raise ValueError(f"the event {event} leaves nobody, as there are {last.agents} by then")
        for wanted, withdraws in ((event.restore, False), (event.withdraw, True)):
            if wanted is None:
                continue
            if (resource := find_resource(names, resources, wanted)) is None:
                known = f"they are {', '.join(names):.200}" if names else "they count from 0"
                raise ValueError(f"the event {event} names no resource; {known}")
            if (resource in out) == withdraws:
                state = "withdrawn already" if withdraws else "not withdrawn by then"
                raise ValueError(f"the event {event} is about a resource that is {state}")
            out ^= {resource}
        if len(out) == resources:
            raise ValueError(f"the event {event} leaves no resource in service")
        if not limits.fits(agents, resources - len(out)):
            raise ValueError(f"the event {event} makes the game too large; add resources")
        slot = last.slot + (event.at - last.episode) * last.contexts
        contexts = limits.contexts_for(agents, resources - len(out))
        found[len(found) - (last.episode == event.at) :] = [
            Period(event.at, slot, agents, contexts, frozenset(out))
        ]
    return found


def period_of(all_phases: Sequence[Period], episode: int) -> Period:
    return all_phases[bisect_right(all_phases, episode, key=lambda phase: phase.episode) - 1]
