"""Strategies that try to profit from the others' courtesy."""

from pydantic import PositiveInt

from ca3nony.agents.strategies.courteous import Backoff
from ca3nony.agents.strategy import Action, Feedback, Hurry, Monitor, Turn


class Bully(Backoff):
    """Never backs off, and never rests. In rounds, it always claims the greatest hurry."""

    def bid(self, hurry: Hurry) -> float:
        return hurry.top

    def learn(self, turn: Turn, feedback: Feedback) -> None:
        if feedback.blocked or feedback.result != "collision":
            super().learn(turn, feedback)


class Freeloader(Backoff):
    """Bullies its way to one success an episode, and then takes any turn that it finds free."""

    def begin(self, turn: Turn) -> None:
        self.served = False
        super().begin(turn)

    def learn(self, turn: Turn, feedback: Feedback) -> None:
        self.served |= feedback.result == "success"
        if self.served or feedback.blocked or feedback.result != "collision":
            super().learn(turn, feedback)


class Hoarder(Backoff):
    """Only watches for `save` episodes, and then spends the saved cash in one episode."""

    def __init__(self, save: PositiveInt = 3) -> None:
        super().__init__()
        self.save = save

    def act(self, turn: Turn) -> Action:
        if turn.episode % (self.save + 1) < self.save:
            return Monitor(turn.draw.below(turn.resources))
        return super().act(turn)
