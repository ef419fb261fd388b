"""Agents that join and leave, and resources that are withdrawn and restored, on a schedule."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

from pydantic import Field, model_validator

from ca3nony.protocol import limits
from ca3nony.protocol.messages.game import find_resource
from ca3nony.protocol.rules.calendar import Period, Sizing
from ca3nony.protocol.settings import Integer, Settings

NEVER = limits.MAX_INTEGER


class Stay(NamedTuple):
    """The episodes in which a seat plays: from `since`, up to but not including `until`."""

    since: int = 0
    until: int = NEVER

    def covers(self, episode: int) -> bool:
        return self.since <= episode < self.until


ALWAYS = Stay()


class Event(Settings):
    """A scheduled change of the agents, or of the resources in service."""

    at: Integer = Field(ge=1)
    """The first episode for which the change holds."""
    join: Integer = Field(default=0, ge=0, le=limits.MAX_AGENTS)
    """How many agents come, to the next seats."""
    leave: Integer = Field(default=0, ge=0, le=limits.MAX_AGENTS)
    """How many agents go, from the highest seat down."""
    withdraw: Integer | str | None = None
    """The name or index of a resource to take out of service."""
    restore: Integer | str | None = None
    """The name or index of a resource to put back in service."""

    @model_validator(mode="after")
    def _check_not_empty(self) -> Self:
        if not (self.join or self.leave) and self.withdraw is None and self.restore is None:
            raise ValueError("an event needs join, leave, withdraw or restore")
        return self

    def __str__(self) -> str:
        return ",".join(f"{k}={v}" for k, v in self.model_dump(exclude_defaults=True).items())


def stays(agents: int, changes: Iterable[tuple[int, int, int]]) -> list[Stay]:
    """The stay of each seat. A change is its episode, how many join, and how many leave."""
    found, present = [ALWAYS] * agents, list(range(agents))
    for at, join, leave in changes:
        for _ in range(min(leave, len(present))):
            seat = present.pop()
            found[seat] = Stay(found[seat].since, at)
        join = min(join, limits.MAX_AGENTS + 1 - len(found))  # Rules may come over the wire.
        present += range(len(found), len(found) + join)
        found += [Stay(at)] * join
    return found


def periods(
    agents: int, resources: int, events: Sequence[Event], names: tuple[str, ...], sizing: Sizing
) -> list[Period]:
    """Divide the game into periods at its events. Raises ValueError for an impossible event.

    The `events` are in order of their episodes, and `names` are those of the resources.
    """
    changes = [(event.at, event.join, event.leave) for event in events]
    seats = stays(agents, changes) if sizing.shares else []

    def period(episode: int, slot: int, agents: int, withdrawn: frozenset[int]) -> Period:
        seated = {
            seat for seat in sizing.shares if seat < len(seats) and seats[seat].covers(episode)
        }
        contexts = sizing.contexts(agents, resources - len(withdrawn), seated)
        return Period(episode, slot, agents, contexts, withdrawn)

    found = [period(0, 0, agents, frozenset())]
    for event in events:
        last = found[-1]
        agents = last.agents - event.leave + event.join
        if event.leave > last.agents or agents < 1:
            raise ValueError(f"the event {event} leaves nobody, as there are {last.agents} by then")
        withdrawn = _withdrawn_after(event, last.withdrawn, resources, names)
        if len(withdrawn) == resources:
            raise ValueError(f"the event {event} leaves no resource in service")
        if not sizing.within_limits(agents, resources - len(withdrawn)):
            raise ValueError(f"the event {event} makes the game too large; add resources")
        if last.episode == event.at:  # The events of one episode begin one period together.
            found.pop()
        found.append(period(event.at, last.slot_of(event.at), agents, withdrawn))
    return found


def _withdrawn_after(
    event: Event, withdrawn: frozenset[int], resources: int, names: tuple[str, ...]
) -> frozenset[int]:
    """The resources that are out of service after an event, given those that were before it."""
    for wanted, withdraws in ((event.restore, False), (event.withdraw, True)):
        if wanted is None:
            continue
        if (resource := find_resource(names, resources, wanted)) is None:
            known = f"they are {', '.join(names):.200}" if names else "they count from 0"
            raise ValueError(f"the event {event} names no resource; {known}")
        if (resource in withdrawn) == withdraws:
            state = "withdrawn already" if withdraws else "not withdrawn by then"
            raise ValueError(f"the event {event} is about a resource that is {state}")
        withdrawn = withdrawn | {resource} if withdraws else withdrawn - {resource}
    return withdrawn
