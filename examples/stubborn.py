"""A strategy of your own: ca3nony run --strategy examples/stubborn.py:Stubborn,patience=1"""

from ca3nony import Access, Action, Feedback, Strategy, Turn, Yield


class Stubborn(Strategy):
    """Holds one claim, and draws another after `patience` collisions in a row."""

    def __init__(self, patience: int = 2) -> None:
        self.patience = patience
        self.failures = patience

    def begin(self, turn: Turn) -> None:
        if self.failures >= self.patience or self.context >= turn.contexts:
            self.context: int = turn.draw.below(turn.contexts)
            self.resource = turn.draw.below(turn.resources)
            self.failures = 0

    def act(self, turn: Turn) -> Action:
        return Access(self.resource) if turn.context == self.context else Yield()

    def learn(self, turn: Turn, feedback: Feedback) -> None:
        self.failures = self.failures + 1 if feedback.result == "collision" else 0
