"""How slots make up episodes.

An episode is K slots, whose contexts count from 0 to K − 1. K is the fewest contexts that give each
of the N agents a turn on the resources that are in service, unless `Sizing` says otherwise. It
changes only between episodes.
"""

from bisect import bisect_right
from collections.abc import Container, Mapping, Sequence
from typing import NamedTuple, Protocol

from ca3nony.protocol.limits import MAX_AGENTS, MAX_CLAIMS


class Position(Protocol):
    """Where a slot falls and how many agents play it, as a signal or a wake says."""

    @property
    def slot(self) -> int: ...
    @property
    def episode(self) -> int: ...
    @property
    def context(self) -> int: ...
    @property
    def contexts(self) -> int: ...
    @property
    def agents(self) -> int: ...


class SlotPosition(NamedTuple):
    """A `Position`, and nothing more."""

    slot: int
    episode: int
    context: int
    contexts: int
    agents: int


class Period(NamedTuple):
    """Episodes that have the same N, K and resources, from the first `episode` and `slot` on."""

    episode: int
    slot: int
    agents: int
    contexts: int
    withdrawn: frozenset[int]

    def slot_of(self, episode: int) -> int:
        """The first slot of one of its episodes."""
        return self.slot + (episode - self.episode) * self.contexts

    def position_of(self, slot: int) -> SlotPosition:
        episodes, context = divmod(slot - self.slot, self.contexts)
        return SlotPosition(slot, self.episode + episodes, context, self.contexts, self.agents)


def contexts_for(agents: int, resources: int) -> int:
    """K = ⌈N/R⌉."""
    return (agents + resources - 1) // resources


class Sizing(NamedTuple):
    """How a game's K follows from who plays, and from the resources in service."""

    fixed: int = 0
    """K, if the scenario gives it."""
    enough_turns: int = 0
    """With a topology, agents share turns, and so many serve them all."""
    shares: Mapping[int, int] = {}
    """The turns of each seat that has more than one."""

    def contexts(self, agents: int, serving: int, seated: Container[int] | None = None) -> int:
        """K for so many agents and resources. By default every seat with shares is `seated`."""
        shares = [count for seat, count in self.shares.items() if seated is None or seat in seated]
        turns = agents + sum(shares) - len(shares)
        turns = min(turns, self.enough_turns or turns)
        # One seat's turns are all in different contexts.
        return self.fixed or max([contexts_for(turns, max(serving, 1)), *shares])

    def within_limits(self, agents: int, resources: int) -> bool:
        """Whether a game of this size can be played."""
        players = agents + sum(self.shares.values()) - len(self.shares)
        return agents <= MAX_AGENTS and players * self.contexts(agents, resources) <= MAX_CLAIMS


USUAL = Sizing()


def episode_start(at: Position) -> int:
    """The first slot of this slot's episode."""
    return at.slot - at.context


def episode_end(at: Position) -> int:
    """The first slot of the next episode."""
    return at.slot - at.context + at.contexts


def ends_episode(at: Position) -> bool:
    return at.context + 1 == at.contexts


def same_episode(one: Position, other: Position) -> bool:
    """Peers can switch to a calendar that shifts an episode, so its number alone is not enough."""
    return (
        one.episode == other.episode
        and one.contexts == other.contexts
        and episode_start(one) == episode_start(other)
    )


def following(last: Position | None) -> tuple[int, int]:
    """The episode and the context of the next slot. With no `last` slot, that is the first."""
    if last is None:
        return 0, 0
    if ends_episode(last):
        return last.episode + 1, 0
    return last.episode, last.context + 1


def past_the_end(episode: int, episodes: int) -> bool:
    """Whether a run of so many `episodes` is over before this one. A run of 0 never ends."""
    return 0 < episodes <= episode


def first_period(
    agents: int,
    resources: int,
    withdrawn: frozenset[int] = frozenset(),
    *,
    episode: int = 0,
    slot: int = 0,
) -> Period:
    contexts = contexts_for(agents, resources - len(withdrawn))
    return Period(episode, slot, agents, contexts, withdrawn)


def next_period(
    last: Period, episode: int, agents: int, resources: int, withdrawn: frozenset[int]
) -> Period:
    """The period that takes over from `last` as an episode begins."""
    return first_period(agents, resources, withdrawn, episode=episode, slot=last.slot_of(episode))


def period_of(periods: Sequence[Period], episode: int) -> Period:
    """The one that holds in an episode. The `periods` are in order."""
    return periods[bisect_right(periods, episode, key=lambda period: period.episode) - 1]


def position_in(periods: Sequence[Period], slot: int) -> SlotPosition:
    """Where a slot falls. The `periods` are in order, and the first has begun by then."""
    period = periods[bisect_right(periods, slot, key=lambda period: period.slot) - 1]
    return period.position_of(slot)
