"""What the author of a strategy sees: a turn, an action and feedback."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from ca3nony.protocol.draws import Draw
from ca3nony.protocol.messages.game import Rules

_RESERVE = 14  # The cash that an agent in no hurry keeps, in case it comes to be in one.


@dataclass(slots=True)
class Turn:
    """One slot, as one agent sees it. Contexts and resources count from 0."""

    slot: int
    """The slot's number, from the start of the run."""
    episode: int
    """The episode's number."""
    context: int
    """The slot's index within its episode."""
    contexts: int
    """How many slots this episode has."""
    resources: int
    """How many resources there are, withdrawn ones included."""
    agents: int
    """How many agents play in this episode."""
    fee: int
    """What an access is charged, before any refund."""
    rules: Rules
    """The game's settings as the protocol gives them, such as `backoff`."""
    draw: Draw
    """Random numbers that the seed replays: `below(n)`, `uniform()` and `chance(p)`."""
    withdrawn: frozenset[int] = frozenset()
    """The resources that are out of service."""
    utilities: Sequence[float] = ()
    """What each resource is worth to this agent: 1, unless the scenario has preferences."""
    queued: int | None = None
    """How many packets this agent has waiting, or None in a game without load."""


@dataclass(slots=True)
class Access:
    """Use a resource. With `then_rest`, a paid success ends this agent's episode."""

    resource: int
    then_rest: bool = False


@dataclass(slots=True)
class Monitor:
    """See whether a resource is free, without touching it."""

    resource: int


@dataclass(slots=True)
class Yield:
    """Do nothing in this slot."""


@dataclass(slots=True)
class Rest:
    """Do nothing until the episode ends."""


Action = Access | Monitor | Yield | Rest
Result = Literal["success", "collision", "refused", "free", "busy"]


@dataclass(frozen=True, slots=True)
class Feedback:
    """What an access (success, collision, refused) or monitoring (free, busy) showed."""

    resource: int
    result: Result
    over_quota: bool = False
    """The access was over the agent's quota, so it earned nothing."""
    blocked: bool = False
    """The collision was with no agent: the resource is blocked or withdrawn."""


@dataclass(frozen=True, slots=True)
class Hurry:
    """What an agent knows as a negotiation of a round begins. Times are in seconds."""

    need: float
    """The time on a resource that it still needs, or infinity for all that it can get."""
    time_left: float
    """The time until it needs that by, or infinity."""
    hold: float
    """The length of a round."""
    cash: float
    """Its balance. A whole round at a level of the fee costs as much as that level."""
    top: int
    """The level at which the fee starts."""


class Strategy:
    """How one agent plays. Only `act` is required; parameters are those of `__init__`."""

    def begin(self, turn: Turn) -> None:
        """Called when an episode begins. `turn.contexts` may have changed."""

    def act(self, turn: Turn) -> Action:
        """Choose what to do in this slot."""
        raise NotImplementedError(f"{type(self).__name__} needs a method act(self, turn)")

    def learn(self, turn: Turn, feedback: Feedback) -> None:
        """Called with a slot's feedback, unless the access was late or the resource was down."""

    def bid(self, hurry: Hurry) -> float:
        """In rounds: the level of the fee at which to begin accessing, from 0 to `hurry.top`."""
        # In no hurry it spends only what it has to spare, so that such agents take turns.
        spare = min((hurry.cash - _RESERVE) / 2, hurry.top // 2)
        if hurry.time_left == math.inf or hurry.need == math.inf:
            return spare
        slack = hurry.time_left - hurry.need
        if slack > 0:  # Each doubling of the slack, in rounds, is worth two levels less.
            return hurry.top - math.floor(2 * math.log2(1 + slack / hurry.hold))
        # It cannot have all that it needs, so it spreads its cash evenly over half of that. If
        # all such agents bid nothing, no cash would move, and luck alone would share the resources.
        return max(2 * hurry.cash / max(1, hurry.need / hurry.hold), min(spare, 1))

    def next_access(self, turn: Turn) -> int:
        """Promise, after `act`, not to access again in this episode before this context.

        Nobody waits for the agent until then, which makes a run over a broker much faster.
        """
        return turn.context + 1

    def ignores_busy(self) -> bool:
        """Promise that a slot before the next access changes nothing, if no resource is free in it.

        An agent can then skip such slots. A subclass does not inherit this promise.
        """
        return False

    def first_access_next_episode(self, turn: Turn) -> int:
        """Promise, after an access with `then_rest`, what follows if that access succeeds.

        In a next episode of the same shape, the strategy will not access before this context. Until
        then it ignores busy slots, and its `begin` does the same in whichever slot it is called.
        Its agent can then sleep through the episode's start. A subclass does not inherit this.
        """
        return 0

    def __init_subclass__(cls, **options: Any) -> None:
        """A subclass may play otherwise than its parent, so it must make these promises itself."""
        super().__init_subclass__(**options)
        for promise in ("ignores_busy", "first_access_next_episode"):
            if promise not in vars(cls):
                setattr(cls, promise, getattr(Strategy, promise))
