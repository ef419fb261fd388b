"""The bookkeeping of the slot in play: who is due, who accessed what, and how it ended."""

import math
from array import array
from collections import defaultdict
from collections.abc import Iterable
from functools import partial

from ca3nony.authority.ledger import Ledger
from ca3nony.protocol.messages import Answer, Close, Signal
from ca3nony.protocol.messages.game import Outcome
from ca3nony.protocol.scenario.world import World


class Lateness:
    """The last slot that a member answered, the last in which it talked, and the last it missed."""

    answered = talked = missed = -1

    def answer(self, slot: int) -> bool:
        """Whether this is the first answer to a slot that closed without it."""
        answered, self.answered = self.answered, max(self.answered, slot)
        return answered < slot <= self.missed


class Leases:
    """Processes that were promised time on what they won. The slot stays open for them.

    A promise is to a process, and not to its name: one that seems dead may only be frozen.
    """

    def __init__(self) -> None:
        self._until: dict[str | None, float] = {}

    @property
    def ends_at(self) -> float:
        return max(self._until.values(), default=-math.inf)

    def grant(self, instance: str | None, until: float) -> None:
        self._until[instance] = until

    def release(self, instance: str | None) -> None:
        self._until.pop(instance, None)


class IdlePromises:
    """The agents' promises, from slot to slot. A seat costs nothing while it is idle."""

    def __init__(self) -> None:
        self.due: set[int] = set()  # Seats in the game that have neither answered nor promised.
        self._answered_in, self._idle_until = array("q"), array("q")  # Slots, by seat.
        self._idle_next: dict[int, int] = {}  # A context of the next episode, by seat.
        self._returning: defaultdict[int, list[int]] = defaultdict(list)  # Seats, by slot.
        self._signal: Signal | None = None
        self._episode_end = 0

    def open(self, signal: Signal, seats: Iterable[int]) -> None:
        last, self._signal, slot = self._signal, signal, signal.slot
        if last and (last.contexts, last.withdrawn) != (signal.contexts, signal.withdrawn):
            self._idle_next.clear()  # They were made for another game.
        if last and signal.context:
            returning = self._returning.pop(slot, ())
            self.due.update(seat for seat in returning if self._idle_until[seat] == slot)
            return
        self.due, self._episode_end = set(seats), slot - signal.context + signal.contexts
        self._returning.clear()
        unknown = [-1] * (max(self.due, default=0) + 1 - len(self._answered_in))
        self._answered_in.extend(unknown)
        self._idle_until.extend(unknown)
        for seat in self._idle_next.keys() & self.due:
            self.due.remove(seat)
            self._idle_until[seat] = until = slot + min(self._idle_next[seat], signal.contexts - 1)
            self._returning[until].append(seat)
        self._idle_next.clear()

    def answered_in(self, seat: int) -> int:
        """The slot of its last answer, or −1."""
        return self._answered_in[seat] if seat < len(self._answered_in) else -1

    def answer(self, answers: Iterable[Answer], slot: int) -> list[Answer]:
        """Take the promises of the seats that are due. Returns their answers."""
        taken = []
        for answer in answers:
            seat, _, until, _ = answer
            if seat in self.due:
                self.due.remove(seat)
                self._answered_in[seat] = slot
                self._idle_until[seat] = until = until if until > slot else slot + 1
                if until < self._episode_end:
                    self._returning[until].append(seat)
                taken.append(answer)
        return taken

    def rest(self, seat: int, idle_next: int) -> None:
        self._idle_until[seat] = self._episode_end
        if idle_next and self._signal and self._signal.contexts > 1:
            self._idle_next[seat] = idle_next

    def restart(self, seats: Iterable[int]) -> None:
        """A new process is not held to what the old one said of the next episode."""
        for seat in seats:
            self._idle_next.pop(seat, None)


class Slot:
    def __init__(self, signal: Signal, resources: int, promises: IdlePromises) -> None:
        self.signal = signal
        self._promises = promises
        self.close: Close | None = None
        self.held = False  # Its time is up, and it stays open for the next episode's withdrawals.
        self.waiting: set[int] = set()  # Seats until the slot is closed, and resources after.
        self.missed: list[int] = []
        self.monitoring = self.repeats = 0
        self.leases = Leases()
        self._accesses: list[list[int]] = [[] for _ in range(resources)]
        self._tokens: list[list[str]] = [[] for _ in range(resources * bool(signal.keys))]
        self._resting_if_served: dict[int, int] = {}  # Each with its `idle_next`.
        self._outcomes: dict[int, Outcome] = {}

    def due(self, seats: Iterable[int]) -> list[int]:
        """Those of `seats` that have neither answered nor promised to be idle."""
        if self._tokens:
            return []  # Nobody is waited for, and nobody passes.
        return sorted(self._promises.due.intersection(seats))

    def answer(self, answers: Iterable[Answer], idle_next: int = 0) -> bool:
        """Take each seat's first answer. Returns whether there was any."""
        taken = self._promises.answer(answers, self.signal.slot)
        for seat, resource, _, rest in taken:
            self.waiting.discard(seat)
            if resource is not None:
                self._accesses[resource].append(seat)
                if rest:
                    self._resting_if_served[seat] = idle_next
        return bool(taken)

    def agrees_with(self, answer: Answer) -> bool:
        """Whether it asks for nothing beyond what its seat has already."""
        seat, resource, _, _ = answer
        return resource is None or seat in self._accesses[resource]

    def spend(self, resource: int, token: str) -> None:
        self._tokens[resource].append(token)

    def shut(self) -> Close:
        accesses = tuple(tuple(sorted(seats)) for seats in self._accesses)
        tokens = tuple(tuple(sorted(spent)) for spent in self._tokens)
        self.close = Close(
            run=self.signal.run, slot=self.signal.slot, accesses=accesses, tokens=tokens
        )
        self.leases, self.repeats, self.held = Leases(), 0, False
        return self.close

    def unsettled(self, resources: Iterable[int]) -> list[int]:
        return [resource for resource in resources if resource not in self._outcomes]

    def settle(self, outcome: Outcome) -> None:
        self._outcomes[outcome.resource] = outcome
        self.waiting.discard(outcome.resource)
        for winner in self._resting_if_served.keys() & outcome.winners:
            self._promises.rest(winner, self._resting_if_served[winner])

    def outcomes(self, ledger: Ledger, world: World) -> tuple[Outcome, ...]:
        """One for each resource. Where no authority spoke, it is down, or stays withdrawn."""
        assert self.close is not None
        accesses = map(self.close.on, range(len(self._accesses)))
        return tuple(
            self._outcomes.get(resource)
            or world.impose(
                ledger.unreported(resource, *on), self.signal, partial(ledger.settle, resource, *on)
            )
            for resource, on in enumerate(accesses)
        )
