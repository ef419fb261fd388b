"""In a game of rounds: who held which resource when, who waited, and each agent's cash.

Times are in rounds from the run's start.
"""

from collections import deque
from typing import NamedTuple

from ca3nony.protocol.messages import Signal
from ca3nony.protocol.messages.rounds import WHOLE
from ca3nony.results.round_metrics import time_of

_KEPT_STRETCHES = 4_000
_KEPT_BALANCES = 20_000


class Stretch(NamedTuple):
    """An unbroken time for which a seat held one resource, or waited for any."""

    seat: int
    resource: int | None
    """It is None for a wait."""
    slot: int
    """The slot in which it began, which tells who had the seat."""
    start: float
    end: float


class Balances(NamedTuple):
    """Each seat's cash as a round began."""

    round: int
    slot: int
    cash: dict[int, int]


class RoundHistory:
    def __init__(self) -> None:
        self.time = 0.0  # The time of the last signal.
        self.known_from = 0.0  # What came before this time was not seen, or has been forgotten.
        self.present: dict[int, Stretch] = {}  # By seat. Their ends are not known yet.
        self.balances: list[Balances] = []
        self._ended: deque[Stretch] = deque()
        self._resumed_at: float | None = None
        self._rounds_between_balances = 1

    def add(self, signal: Signal) -> None:
        state = signal.round
        assert state is not None
        if signal.context == 0 and signal.episode % self._rounds_between_balances == 0:
            self._keep_balances(Balances(signal.episode, signal.slot, state.cash))
        if state.incumbents:  # The round's holders are not settled yet.
            return
        self.time = max(self.time, time_of(signal) / WHOLE)
        doing: dict[int, int | None] = dict.fromkeys(state.wanting)
        doing |= {seat: resource for resource, seat in enumerate(state.holders) if seat is not None}
        for seat, stretch in [*self.present.items()]:
            if signal.end or seat not in doing or doing[seat] != stretch.resource:
                self._end(self.present.pop(seat))
        for seat, resource in () if signal.end else doing.items():
            begun = Stretch(seat, resource, signal.slot, self.time, self.time)
            self.present.setdefault(seat, begun)

    def resume(self, signal: Signal) -> None:
        """Start again from this signal, as those just before it were not seen."""
        self._ended.clear()
        self.present.clear()
        self._resumed_at = self.known_from = self.time = time_of(signal) / WHOLE
        self.add(signal)

    def stretches(self, now: float) -> list[Stretch]:
        """The known holds and waits, in the order of their ends. Ongoing ones end `now`."""
        return [*self._ended, *(it._replace(end=now) for it in self.present.values())]

    def goes_on(self, stretch: Stretch) -> bool:
        present = self.present.get(stretch.seat)
        return present is not None and present.slot == stretch.slot

    def may_be_older(self, stretch: Stretch) -> bool:
        """Whether a hold or a wait was already under way when it was first seen."""
        return stretch.start == self._resumed_at

    def _end(self, stretch: Stretch) -> None:
        if self.time > stretch.start:
            self._ended.append(stretch._replace(end=self.time))
        if len(self._ended) > _KEPT_STRETCHES:
            self.known_from = self._ended.popleft().end

    def _keep_balances(self, balances: Balances) -> None:
        """A long run keeps only every second round's, and later every fourth's, and so on."""
        self.balances.append(balances)
        if len(self.balances) * (len(balances.cash) + 1) > _KEPT_BALANCES:
            self._rounds_between_balances *= 2
            between = self._rounds_between_balances
            self.balances = [it for it in self.balances if it.round % between == 0]
