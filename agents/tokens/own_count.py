"""An agent's own record of its successes under tokens, which `run` and `simulate` collect."""

from dataclasses import dataclass, field

from ca3nony.protocol.messages import Signal
from ca3nony.protocol.messages.wake import Moment


@dataclass
class OwnCount:
    wins: dict[int, bytearray] = field(default_factory=dict)
    """By seat: 1 for each episode with a success."""
    next_slot: int = 0
    """It has seen every signal before this."""
    whole: bool = True

    def follow(self, signal: Signal, last: Moment | None) -> None:
        self.whole &= signal.slot == self.next_slot and (last is not None or not signal.slot)
        self.next_slot = signal.slot + 1

    def won(self, seat: int, episode: int) -> None:
        wins = self.wins.setdefault(seat, bytearray())
        wins += bytes(episode - len(wins)) + b"\1"
