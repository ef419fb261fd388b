"""Random draws as a pure function of (seed, seat, slot, purpose).

No generator state is carried from slot to slot, so a restarted process, a compiled kernel and an
agent in another language all draw the same numbers. `mix` is SplitMix64's output function.
"""

from typing import Final

MASK: Final = 2**64 - 1
GOLDEN: Final = 0x9E3779B97F4A7C15

# The purposes. A resource's authority draws under its resource's number in place of a seat.
BEGIN: Final = 0
ACT: Final = 1
LEARN: Final = 2
LOSS: Final = 3
BURST: Final = 4
ARRIVAL: Final = 5  # This draw takes the episode in place of the slot.
HIDDEN: Final = 6  # This draw takes the other seat of the pair in place of the slot.
PICK: Final = HIDDEN  # A resource, in a game of rounds. That has no hidden pairs.
UTILITY: Final = 7
PURPOSES: Final = 8


def mix(x: int) -> int:
    """Scramble the low 64 bits of `x`, as SplitMix64 does to its state."""
    x &= MASK
    x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9 & MASK
    x = (x ^ x >> 27) * 0x94D049BB133111EB & MASK
    return x ^ x >> 31


def seat_key(seed: int, seat: int) -> int:
    """The key from which all of one seat's draws follow. `Draw` takes it."""
    return mix(mix(seed + GOLDEN) + GOLDEN * (seat + 1))


class Draw:
    """The random numbers of one seat, in one slot, for one purpose."""

    __slots__ = ("_state",)

    def __init__(self, key: int, slot: int, purpose: int) -> None:
        self._state = key + GOLDEN * (slot * PURPOSES + purpose)

    def branch(self, number: int) -> "Draw":
        """Numbers of their own for one of a seat's shares. Those of share 0 are the seat's."""
        branched = Draw(0, 0, 0)
        branched._state = self._state + mix(number)
        return branched

    def below(self, n: int) -> int:
        """A whole number from 0 to n − 1, for n up to 2³²."""
        if n < 1:
            raise ValueError(f"there is no whole number from 0 to {n - 1}")
        self._state = x = mix(self._state + GOLDEN)
        return (x >> 32) * n >> 32

    def uniform(self) -> float:
        """A number in [0, 1)."""
        self._state = x = mix(self._state + GOLDEN)
        return (x >> 11) / 2**53

    def chance(self, probability: float) -> bool:
        """True with this probability."""
        return self.uniform() < probability
