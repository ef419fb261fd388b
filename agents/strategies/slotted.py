"""Two rules from wireless networks. Each tries one turn an episode, and never monitors.

Their papers have one channel, and a cycle of slots. Here the cycle is the R·K turns of an episode,
numbered context·R + resource.
"""

from bisect import bisect_right
from itertools import accumulate
from typing import Annotated

from pydantic import Field

from ca3nony.agents.strategies.bandits import MAX_WEIGHTS
from ca3nony.agents.strategy import Access, Action, Feedback, Strategy, Turn, Yield
from ca3nony.protocol.errors import InputError


class Slotted(Strategy):
    """The base class of rules that choose one turn as each episode begins."""

    number = 0  # The number of the turn that it tries in this episode.

    def choose(self, number: int, turn: Turn) -> None:
        """Take the turn with this number. A withdrawn resource is swapped for one in service."""
        context, resource = divmod(number, turn.resources)
        if resource in turn.withdrawn and len(turn.withdrawn) < turn.resources:
            serving = [other for other in range(turn.resources) if other not in turn.withdrawn]
            resource = serving[turn.draw.below(len(serving))]
        self.number = context * turn.resources + resource

    def act(self, turn: Turn) -> Action:
        context, resource = divmod(self.number, turn.resources)
        return Access(resource, then_rest=True) if context == turn.context else Yield()

    def next_access(self, turn: Turn) -> int:
        context = self.number // turn.resources
        return context if context > turn.context else turn.contexts


class Eca(Slotted):
    """CSMA/ECA (Barceló and others): keep a turn that succeeded, and otherwise draw any.

    After a success it draws again at the `stickiness`-th collision in a row.
    """

    def __init__(self, stickiness: Annotated[int, Field(ge=0, le=10**9)] = 1) -> None:
        self.stickiness = stickiness
        self.trust = 0

    def begin(self, turn: Turn) -> None:
        turns = turn.contexts * turn.resources
        if not self.trust or self.number >= turns or self.number % turn.resources in turn.withdrawn:
            self.trust = 0
            self.choose(turn.draw.below(turns), turn)

    def learn(self, turn: Turn, feedback: Feedback) -> None:
        if feedback.result == "success":
            self.trust = self.stickiness
        elif feedback.result == "collision":
            self.trust = 0 if feedback.blocked else max(0, self.trust - 1)

    def ignores_busy(self) -> bool:
        return True

    def first_access_next_episode(self, turn: Turn) -> int:
        return turn.context if self.stickiness else 0


class Lmac(Slotted):
    """Learning-MAC (Fang, Malone, Duffy and Leith): draw a turn by the chances that it has learned.

    A success makes that turn certain. A collision scales every chance by `beta`, and spreads the
    rest evenly over the other turns.
    """

    def __init__(self, beta: Annotated[float, Field(gt=0, lt=1)] = 0.95) -> None:
        self.beta = beta
        self.chances: list[float] = []

    @staticmethod
    def require_room(agents: int, turns: int) -> None:
        """Raise InputError if the agents together would hold too many chances."""
        if agents * turns > MAX_WEIGHTS:
            raise InputError(
                f"lmac needs {agents * turns:,} chances in this game, and the limit is "
                f"{MAX_WEIGHTS:,}; use fewer agents, or eca"
            )

    def begin(self, turn: Turn) -> None:
        turns = turn.contexts * turn.resources
        if len(self.chances) != turns:
            self.require_room(turn.agents, turns)
            keeps = self.number < min(turns, len(self.chances)) and self.chances[self.number] == 1
            self._reset_chances(turns, certain=keeps)
        drawn = bisect_right([*accumulate(self.chances)], turn.draw.uniform())
        self.choose(min(drawn, turns - 1), turn)

    def learn(self, turn: Turn, feedback: Feedback) -> None:
        turns = len(self.chances)
        if feedback.result == "success" or feedback.blocked:
            self._reset_chances(turns, certain=not feedback.blocked)
        elif feedback.result == "collision":
            beta, tried = self.beta, self.chances[self.number]
            share = (1 - beta) / max(1, turns - 1)
            self.chances = [beta * chance + share for chance in self.chances]
            self.chances[self.number] = beta * tried

    def ignores_busy(self) -> bool:
        return True

    def first_access_next_episode(self, turn: Turn) -> int:
        return turn.context

    def _reset_chances(self, turns: int, *, certain: bool) -> None:
        """Make the current turn certain, or else give every turn the same chance."""
        self.chances = [0.0 if certain else 1 / turns] * turns
        if certain:
            self.chances[self.number] = 1.0
