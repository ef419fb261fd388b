"""What each agent has to send, and whom it can hear."""

import math
from dataclasses import dataclass, field

from ca3nony.protocol.draws import ARRIVAL, HIDDEN, Draw, seat_key
from ca3nony.protocol.messages.game import Rules
from ca3nony.protocol.messages.wake import Moment


@dataclass
class Queue:
    """One agent's packets, each as its time of arrival in slots. A paid success sends the oldest.

    Arrivals are a Poisson process, and a packet can go in the first slot that begins after it.
    """

    waiting: list[float] = field(default_factory=list)
    coming: list[float] = field(default_factory=list)
    """The rest of this episode's, the latest first."""

    def begin(self, rules: Rules, seat: int, signal: Moment) -> int:
        """Draw an episode's arrivals. Returns how many there are."""
        draw, time, times = Draw(seat_key(rules.seed, seat), signal.episode, ARRIVAL), 0.0, []
        while (time := time - math.log(1 - draw.uniform()) / rules.load) < 1:
            times.append(signal.slot - signal.context + time * signal.contexts)
        self.coming = [*reversed(times), *self.coming]
        return len(times)

    def admit(self, rules: Rules, slot: int) -> int:
        """Take in all that came before a slot. Returns how many found the queue full."""
        lost = 0
        while self.coming and self.coming[-1] <= slot:
            if len(self.waiting) < rules.queue_size:
                self.waiting.append(self.coming[-1])
            else:
                lost += 1
            self.coming.pop()
        return lost

    def send(self, slot: int) -> float | None:
        """The delay of the packet that went in this slot, to the slot's end."""
        return slot + 1 - self.waiting.pop(0) if self.waiting else None


def hidden(rules: Rules, seat: int, other: int) -> bool:
    """Whether two agents cannot hear each other."""
    low, high = sorted((seat, other))
    return Draw(seat_key(rules.seed, low), high, HIDDEN).chance(rules.hidden)
