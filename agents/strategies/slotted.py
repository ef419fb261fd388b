"""Rules from wireless networks. Each tries one turn an episode, and never monitors.

Their papers have one channel, and a cycle of slots. Here the cycle is the R·K turns of an episode,
numbered context·R + resource.
"""

from typing import Annotated

from pydantic import Field

from ca3nony.agents.strategies.aloha import draw_in_service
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
            resource = draw_in_service(turn)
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


class Scfl(Slotted):
    """Simplified communication-free learning (Checco and Leith).

    A success fixes its turn, which it then keeps through collisions. Every R·K episodes all are
    unfixed. One that collides while it is not fixed draws any turn.
    """

    def __init__(self) -> None:
        self.fixed = False
        self.must_draw = True

    def begin(self, turn: Turn) -> None:
        turns = turn.contexts * turn.resources
        if turn.episode % turns == 0:
            self.fixed = False
        if self.must_draw or self.number >= turns or self.number % turn.resources in turn.withdrawn:
            self.fixed = self.must_draw = False
            self.choose(turn.draw.below(turns), turn)

    def learn(self, turn: Turn, feedback: Feedback) -> None:
        if feedback.result == "success":
            self.fixed = True
        elif feedback.result == "collision":
            self.must_draw = feedback.blocked or not self.fixed

    def ignores_busy(self) -> bool:
        return True

    def first_access_next_episode(self, turn: Turn) -> int:
        return turn.context


class Lmac(Slotted):
    """Learning-MAC (Fang, Malone, Duffy and Leith): draw a turn by the chances that it has learned.

    A success makes that turn certain. A collision scales every chance by `beta`, and spreads the
    rest evenly over the other turns.
    """

    def __init__(self, beta: Annotated[float, Field(gt=0, lt=1)] = 0.95) -> None:
        self.beta = beta
        self.chances: list[float] = []

    def begin(self, turn: Turn) -> None:
        turns = turn.contexts * turn.resources
        if len(self.chances) != turns:
            if turn.agents * turns > MAX_WEIGHTS:
                raise _too_many_chances(turn.agents * turns)
            keeps = self.number < min(turns, len(self.chances)) and self.chances[self.number] == 1
            self._reset_chances(turns, certain=keeps)
        self.choose(self._turn_at(turn.draw.uniform()), turn)

    def learn(self, turn: Turn, feedback: Feedback) -> None:
        turns = len(self.chances)
        if feedback.blocked or (feedback.result == "success" and self.chances[self.number] < 1):
            self._reset_chances(turns, certain=not feedback.blocked)
        elif feedback.result == "collision":
            self._spread_chances()

    def ignores_busy(self) -> bool:
        return True

    def first_access_next_episode(self, turn: Turn) -> int:
        return turn.context

    def _turn_at(self, drawn: float) -> int:
        """The first turn at which the chances add up to more than this, or else the last."""
        chances, total = self.chances, 0.0
        for number in range(len(chances)):
            total += chances[number]
            if total > drawn:
                return number
        return len(chances) - 1

    def _spread_chances(self) -> None:
        chances, beta = self.chances, self.beta
        tried, share = chances[self.number], (1 - beta) / max(1, len(chances) - 1)
        for number in range(len(chances)):
            chances[number] = beta * chances[number] + share
        chances[self.number] = beta * tried

    def _reset_chances(self, turns: int, *, certain: bool) -> None:
        """Make the current turn certain, or else give every turn the same chance."""
        self.chances = [0.0 if certain else 1 / turns] * turns
        if certain:
            self.chances[self.number] = 1.0


def _too_many_chances(count: int) -> InputError:
    return InputError(
        f"lmac needs {count:,} chances in this game, and the limit is {MAX_WEIGHTS:,}; use fewer "
        "agents, or eca"
    )
