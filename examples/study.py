"""A strategy of your own against two built-in ones, under bursts, load and churn."""

import sys

import ca3nony
from ca3nony import Access, Action, Feedback, Strategy, Turn, Yield


class Sticky(Strategy):
    """Holds one random turn, and draws another after `patience` failures in a row."""

    def __init__(self, patience: int = 2) -> None:
        self.patience = patience
        self.turn: tuple[int, int] | None = None
        self.failures = 0

    def act(self, turn: Turn) -> Action:
        if self.turn is None or self.turn[0] >= turn.contexts:
            self.turn = turn.draw.below(turn.contexts), turn.draw.below(turn.resources)
        return Access(self.turn[1], then_rest=True) if turn.context == self.turn[0] else Yield()

    def learn(self, turn: Turn, feedback: Feedback) -> None:
        self.failures = 0 if feedback.result == "success" else self.failures + 1
        if self.failures == self.patience:
            self.turn, self.failures = None, 0


result = ca3nony.compare(
    [Sticky(patience=2), "courteous", "patient"],
    agents=8,
    resources=4,
    episodes=300,
    burst_share=0.1,
    burst_length=5,
    load=0.2,
    events=["at=100,join=4", "at=200,leave=4"],
    runs=int(sys.argv[1]) if sys.argv[1:] else 200,
)
for row in result:
    delay, margin = row["delay_mean"], row["delay_mean_ci95"]
    wait = "ever longer" if delay is None else f"{delay:.1f} ± {margin:.1f} slots"
    print(f"{row['strategy']:<20} a packet waits {wait}")
result.figure.savefig("study.png")
print("The plot is study.png")
