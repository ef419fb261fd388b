"""The packets that each agent has to send, in a game with load."""

import math
from dataclasses import dataclass, field

from ca3nony.protocol.draws import ARRIVAL, Draw, seat_key
from ca3nony.protocol.messages.game import Rules
from ca3nony.protocol.rules.calendar import Position, episode_start


@dataclass
class Queue:
    """One agent's packets, each as its time of arrival in slots. A paid success sends the oldest.

    Arrivals are a Poisson process, and a packet can go in the first slot that begins after it.
    """

    waiting: list[float] = field(default_factory=list)
    coming: list[float] = field(default_factory=list)
    """The packets that are drawn but have yet to arrive, the latest first."""

    def begin(self, rules: Rules, seat: int, at: Position) -> int:
        """Draw an episode's arrivals. Returns how many there are."""
        draw = Draw(seat_key(rules.seed, seat), at.episode, ARRIVAL)
        load = (rules.load or rules.rate * at.contexts) * rules.shares.get(seat, 1)
        times = []
        elapsed = 0.0  # The gaps between arrivals are exponential, and measured in episodes.
        while True:
            elapsed -= math.log(1 - draw.uniform()) / load
            if elapsed >= 1:
                break
            times.append(episode_start(at) + elapsed * at.contexts)
        self.coming = [*reversed(times), *self.coming]
        return len(times)

    def admit(self, rules: Rules, slot: int) -> int:
        """Queue the packets that arrive by a slot's start. Returns how many found it full."""
        lost = 0
        while self.coming and self.coming[-1] <= slot:
            if len(self.waiting) < rules.queue_size:
                self.waiting.append(self.coming[-1])
            else:
                lost += 1
            self.coming.pop()
        return lost

    def send(self, slot: int) -> float | None:
        """Remove the oldest packet, and return its delay to the slot's end, or None if empty."""
        return slot + 1 - self.waiting.pop(0) if self.waiting else None
