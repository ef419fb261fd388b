"""ALOHA-Q as a rule of your own, beside three built-in rules, as the load grows.

Run it to draw aloha_q.png: throughput and delay against load, with 95% intervals.
"""

import sys

import numpy as np

import ca3nony
from ca3nony import Access, Action, Feedback, Strategy, Turn, Yield


class AlohaQ(Strategy):
    """Chu, Mitchell and Grace's rule: learn a value for each turn, and use the best one."""

    def __init__(self, learning_rate: float = 0.1) -> None:
        self.learning_rate = learning_rate
        self.values = np.zeros(0)
        self.choice = 0  # The number of a turn is its context·R + its resource.

    def begin(self, turn: Turn) -> None:
        if len(self.values) != turn.contexts * turn.resources:
            self.values = np.zeros(turn.contexts * turn.resources)
        best = np.flatnonzero(self.values == self.values.max())
        self.choice = int(best[turn.draw.below(len(best))])

    def act(self, turn: Turn) -> Action:
        context, resource = divmod(self.choice, turn.resources)
        return Access(resource) if context == turn.context else Yield()

    def learn(self, turn: Turn, feedback: Feedback) -> None:
        reward = 1 if feedback.result == "success" else -1
        self.values[self.choice] += self.learning_rate * (reward - self.values[self.choice])


if __name__ == "__main__":
    result = ca3nony.compare(
        [AlohaQ, "brisk", "lmac", "eca"],
        agents=40,
        resources=4,
        episodes=1_000,  # Each has 10 slots.
        window=800,
        runs=int(sys.argv[1]) if len(sys.argv) > 1 else 100,
        vary={"load": [tenths / 10 for tenths in range(1, 13)]},
    )
    result.plot("throughput", "delay_mean").savefig("aloha_q.png")
    print("drew aloha_q.png")
