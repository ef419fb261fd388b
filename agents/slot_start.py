"""What an agent knows as a slot begins, from whichever source."""

from dataclasses import dataclass
from typing import Self

from ca3nony.protocol.messages import Signal


@dataclass(slots=True)
class SlotStart:
    slot: int
    episode: int
    context: int
    contexts: int
    agents: int
    fee: int = 0
    withdrawn: frozenset[int] = frozenset()
    """The resources that are out of service."""
    joined: tuple[int, ...] = ()
    """The seats that join with this slot. A wake tells an agent only of its own."""

    @classmethod
    def of(cls, signal: Signal) -> Self:
        return cls(
            signal.slot,
            signal.episode,
            signal.context,
            signal.contexts,
            signal.agents,
            signal.fee,
            frozenset(signal.withdrawn),
            signal.joined,
        )
