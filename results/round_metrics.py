"""The figures of a game in rounds, which go by the time held and not by the slots won."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from ca3nony.protocol.messages import Signal
from ca3nony.protocol.messages.rounds import WHOLE


class Spell(NamedTuple):
    """A time for which a seat had a resource. It is in rounds, from the run's start."""

    resource: int
    seat: int
    start: float
    end: float


@dataclass
class RoundTotals:
    """Times are in millionths of a round. Checkpoints and snapshots store these fields by name."""

    time: int = 0
    negotiations: int = 0
    held: dict[int, int] = field(default_factory=dict)
    wanted: dict[int, int] = field(default_factory=dict)
    """The time for which each seat wanted or held a resource, once for each of its shares."""
    waited: dict[int, int] = field(default_factory=dict)
    """The time for which each seat wanted a resource, and held none."""
    holders: list[int | None] = field(default_factory=list)
    wanting: dict[int, int] = field(default_factory=dict)
    """The shares of each seat that does so at present."""

    def add(self, signal: Signal) -> None:
        """What a signal says holds until the next one."""
        state = signal.round
        assert state is not None
        self.advance(time_of(signal))
        self.negotiations = state.negotiation
        if not signal.end:
            self.holders = [*state.holders]
            self.wanting = {seat: state.shares.get(seat, 1) for seat in state.wanting}

    def advance(self, now: int) -> None:
        """Count the time up to `now`, in which nothing has changed."""
        if (passed := now - self.time) > 0:
            holding = {seat for seat in self.holders if seat is not None}
            for seat in holding:
                self.held[seat] = self.held.get(seat, 0) + passed
            for seat in self.wanting.keys() - holding:
                self.waited[seat] = self.waited.get(seat, 0) + passed
            for seat, shares in self.wanting.items():
                self.wanted[seat] = self.wanted.get(seat, 0) + passed * shares
            self.time = now

    def utilization(self, resources: int) -> float:
        return sum(self.held.values()) / (resources * self.time or 1)

    def rates(self) -> list[float]:
        """For each seat that has wanted anything, the part of that time for which it held."""
        return [self.held.get(seat, 0) / wanted for seat, wanted in self.wanted.items()]


def time_of(signal: Signal) -> int:
    """When a signal was sent, in millionths of a round from the run's start."""
    assert signal.round is not None
    return signal.episode * WHOLE + (0 if signal.end else WHOLE - signal.round.left)


class Spells:
    """Turns the signals' holders into unbroken spells."""

    def __init__(self) -> None:
        self._open: dict[int, tuple[int, int]] = {}  # By resource: the seat, and since when.
        self._time = 0

    def add(self, signal: Signal) -> Iterator[Spell]:
        """Yield the spells that this signal ends."""
        state = signal.round
        if state is None or state.incumbents:  # Its holders are not settled yet.
            return
        self._time = max(self._time, time_of(signal))
        for resource, seat in enumerate(state.holders):
            before, _ = self._open.get(resource, (None, 0))
            if seat != before:
                yield from self._close(resource)
                if seat is not None:
                    self._open[resource] = seat, self._time

    def finish(self) -> Iterator[Spell]:
        """Yield the spells that were still open at the last signal."""
        for resource in [*self._open]:
            yield from self._close(resource)

    def _close(self, resource: int) -> Iterator[Spell]:
        if resource in self._open:
            seat, since = self._open.pop(resource)
            yield Spell(resource, seat, since / WHOLE, self._time / WHOLE)
