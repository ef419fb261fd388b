"""What a slot is worth, and when a game has converged."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ca3nony.protocol.messages.game import Outcome
from ca3nony.protocol.rules.calendar import Position


def weight(slot: Any, discount: Any, indifference: int) -> Any:
    """What a unit of payoff in a slot is worth. The first `indifference` slots count in full.

    The slot and the discount may be numbers or NumPy arrays.
    """
    past = slot - indifference
    return discount ** ((past + abs(past)) // 2)  # That is max(0, past), for an array too.


@dataclass(frozen=True)
class Payoff:
    """A paid success earns its utility, and a paid collision and monitoring each have a cost.

    An access that is over quota neither earns nor costs anything.
    """

    collision_cost: float
    monitor_cost: float
    utilities: Callable[[int], Sequence[float]] | None = None
    """Gives what each resource is worth to a seat. Without it, every resource is worth 1."""

    def utility(self, seat: int, resource: int) -> float:
        return self.utilities(seat)[resource] if self.utilities else 1.0

    def of_slot(self, outcomes: Iterable[Outcome], monitors: int) -> float:
        """The sum over all agents, of whom so many were `monitors`."""
        earned, collisions = 0.0, 0
        for outcome in outcomes:
            for seat in outcome.winners:
                earned += self.utility(seat, outcome.resource)
            earned += len(outcome.winning_tokens)
            if colliding := outcome.colliding:
                collisions += len(colliding) - len(set(outcome.unpaid).intersection(colliding))
        return self._net(earned, collisions, monitors)

    def of_access(self, seat: int, outcome: Outcome) -> float:
        """What one seat gets from its access to the resource of this outcome."""
        ended = outcome.result_for(seat)
        if ended is None or ended.over_quota:
            return 0.0
        earned = self.utility(seat, outcome.resource) if ended.result == "success" else 0.0
        return self._net(earned, collisions=int(ended.result == "collision"), monitors=0)

    def of_monitoring(self) -> float:
        return self._net(0.0, collisions=0, monitors=1)

    def _net(self, earned: float, collisions: int, monitors: int) -> float:
        return earned - self.collision_cost * collisions - self.monitor_cost * monitors


@dataclass(kw_only=True)
class EpisodeScore:
    """The episode in play. It has converged if every agent succeeds in it, and none collides.

    Checkpoints store these fields by name.
    """

    served: set[int] = field(default_factory=set)
    """The seats that have had a paid success in it, for each of their shares."""
    wins: dict[int, int] = field(default_factory=dict)
    """The paid successes in it of the seats that have several shares."""
    collided: bool = False
    nameless: int = 0
    """The successes by token, in all episodes so far. An agent can have one in each."""
    nameless_before: int = 0
    """Those of them that came before the episode in play."""

    def count(self, outcomes: Iterable[Outcome], shares: Mapping[int, int]) -> None:
        """Take in one slot. `shares` are those of the rules."""
        for outcome in outcomes:
            for seat in outcome.winners:
                if seat in shares:
                    self.wins[seat] = self.wins.get(seat, 0) + 1
                if seat not in shares or self.wins[seat] >= shares[seat]:
                    self.served.add(seat)
            self.nameless += len(outcome.winning_tokens)
            if outcome.colliding:
                self.collided = True

    def converged(self, agents: int) -> bool:
        """Ask this once the episode is over."""
        by_token = self.nameless - self.nameless_before
        return not self.collided and max(len(self.served), by_token) >= agents

    def next_episode(self) -> None:
        self.served, self.collided, self.nameless_before = set(), False, self.nameless
        self.wins = {}


class StandingAgreement:
    """Whether the last episode converged, and no collision, newcomer or new K has come since."""

    def __init__(self) -> None:
        self.stands = False
        self._score = EpisodeScore()
        self._seen_whole = False  # Whether the score has every slot of the episode so far.

    def count(self, outcomes: Iterable[Outcome], shares: Mapping[int, int]) -> None:
        """Take in one slot."""
        self._score.count(outcomes, shares)
        if self._score.collided:
            self.stands = False

    def assume(self, stands: bool) -> None:
        """For a listener that missed some slots. This holds until it sees otherwise."""
        self.stands, self._seen_whole = stands, False

    def next_episode(self, last: Position | None, contexts: int, newcomers: bool) -> None:
        """An episode of so many `contexts` begins. `last` is a slot of the one before, if known."""
        if last is None or newcomers or contexts != last.contexts:
            self.stands = False
        elif self._seen_whole:
            self.stands = self._score.converged(last.agents)
        self._score.next_episode()
        self._seen_whole = True
