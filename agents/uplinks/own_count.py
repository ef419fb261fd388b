"""An agent's own record of its successes under tokens, which `run` and `simulate` collect."""

from dataclasses import dataclass, field


@dataclass
class OwnCount:
    wins: dict[int, bytearray] = field(default_factory=dict)
    """For each seat, a byte for each episode: 1 if it had a success, and otherwise 0."""
    next_slot: int = 0
    """The first slot whose signal the agent has yet to play."""
    whole: bool = True
    """Whether it has played every signal from the first, so that no success is missing."""

    def follow(self, slot: int, *, knows_the_last: bool) -> None:
        """The agent plays the signal of a slot, and may not have played the one before."""
        if slot != self.next_slot or (slot > 0 and not knows_the_last):
            self.whole = False
        self.next_slot = slot + 1

    def won(self, seat: int, episode: int) -> None:
        wins = self.wins.setdefault(seat, bytearray())
        wins += bytes(episode - len(wins)) + b"\1"
