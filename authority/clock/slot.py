"""The state of the slot in play: its phase, who is awaited, who accessed what, and how it ended."""

from collections.abc import Iterable

from ca3nony.authority.clock.phases import AFTER_THE_CLOSE, Phase
from ca3nony.authority.clock.promises import IdlePromises
from ca3nony.protocol.messages import Answer, Close, Signal
from ca3nony.protocol.messages.game import Outcome


class Slot:
    """One object serves for every slot in turn. Only the game changes it."""

    signal: Signal
    """The signal that opened it. This is unset until the first slot opens."""
    close: Close
    """The close that ended it. This is the slot's own only in the phases after the close."""

    def __init__(self, phase: Phase, resources: int) -> None:
        self.phase = phase
        self.promises = IdlePromises()
        self.awaited_seats: set[int] = set()
        self.awaited_resources: set[int] = set()
        self.missed: list[int] = []  # Seats whose answers did not come in time.
        self.monitors = 0  # How many agents reported that they monitor.
        self.repeats = 0  # How often the signal has been repeated, or else the close.
        self.outcomes: dict[int, Outcome] = {}  # Those that were reported, by resource.
        self._resources = resources
        self._accesses: list[list[int]] = []  # Seats, by resource.
        self._rests_if_served: dict[int, int] = {}  # Seats, each with its `idle_next`.

    @property
    def awaited_places(self) -> set[int]:
        """The seats that the slot waits for, or after the close the resources."""
        return self.awaited_resources if self.phase in AFTER_THE_CLOSE else self.awaited_seats

    def open(self, signal: Signal, seats: Iterable[int]) -> None:
        """Begin a slot, with these `seats` in the game."""
        self.signal = signal
        self.promises.open(signal, seats)
        self.awaited_seats, self.awaited_resources = set(), set()
        self.missed, self.outcomes, self._rests_if_served = [], {}, {}
        self.monitors = self.repeats = 0
        self._accesses = [[] for _ in range(self._resources)]

    def take_answers(self, answers: Iterable[Answer], monitors: int, idle_next: int) -> None:
        """Each answer is the first of a seat that is due."""
        self.monitors += monitors
        for answer in answers:
            seat, resource, _, rests = answer
            self.promises.take(answer, self.signal.slot)
            self.awaited_seats.discard(seat)
            if resource is not None:
                self._accesses[resource].append(seat)
                if rests:
                    self._rests_if_served[seat] = idle_next

    def agrees_with(self, answer: Answer) -> bool:
        """Whether an answer asks for nothing beyond what its seat has already."""
        seat, resource, _, _ = answer
        return resource is None or seat in self._accesses[resource]

    def make_close(self, tokens: tuple[tuple[str, ...], ...]) -> None:
        """Make the close, of the accesses by seat and these `tokens` for each resource."""
        accesses = tuple(tuple(sorted(seats)) for seats in self._accesses)
        signal = self.signal
        self.close = Close.unchecked(
            run=signal.run, slot=signal.slot, accesses=accesses, tokens=tokens
        )
        self.repeats = 0

    def take_outcome(self, outcome: Outcome) -> None:
        self.outcomes[outcome.resource] = outcome
        self.awaited_resources.discard(outcome.resource)
        for winner in outcome.winners:
            if winner in self._rests_if_served:
                self.promises.rest(winner, self._rests_if_served[winner])
