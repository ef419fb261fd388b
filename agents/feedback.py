"""What an agent can find out about a slot that has ended."""

from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple, Protocol

from ca3nony.agents.strategy import Feedback
from ca3nony.protocol.messages.game import Outcome, Rules
from ca3nony.protocol.rules import medium


class Listener(NamedTuple):
    """A seat, as one that monitors."""

    seat: int
    rules: Rules
    neighbours: Collection[int] | None = None
    """With a topology, the only seats that it hears."""

    def monitor(self, resource: int, slot: int, ended: "SlotFeedback") -> Feedback | None:
        """What it believes of a resource in a slot, which the rules' errors may make wrong."""
        truth, rules = ended.of_monitoring(resource, self), self.rules
        if truth is None or not (rules.false_busy or rules.false_free):
            return truth
        sensed: medium.Sensed = "free" if truth.result == "free" else "busy"
        return Feedback(resource, medium.with_errors(sensed, self.seat, slot, rules))


class SlotFeedback(Protocol):
    """Each method gives None if there is nothing to learn, as when the resource was down."""

    @property
    def outcomes(self) -> Iterable[Outcome] | None:
        """The slot's outcomes, or None if the agent slept through it."""

    def of_access(self, resource: int, seat: int) -> Feedback | None: ...
    def of_monitoring(self, resource: int, listener: Listener) -> Feedback | None: ...


class OutcomeFeedback:
    """The feedback in a slot's outcomes, worked out once for all the seats of a process."""

    def __init__(self, by_resource: Sequence[Outcome] | dict[int, Outcome]) -> None:
        """A dictionary needs only the resources that will be asked about."""
        self.outcomes: Iterable[Outcome] = (
            by_resource.values() if isinstance(by_resource, dict) else by_resource
        )
        self._by_resource = by_resource
        self._accessed: dict[int, dict[int, Feedback]] = {}  # By resource, and then by seat.
        self._monitored: dict[int, Feedback | None] = {}

    def of_access(self, resource: int, seat: int) -> Feedback | None:
        if resource not in self._accessed:
            results = self._by_resource[resource].results()
            # All who collided have the same result, so they can share one feedback.
            feedbacks = {result: Feedback(resource, *result) for result in set(results.values())}
            self._accessed[resource] = {s: feedbacks[result] for s, result in results.items()}
        return self._accessed[resource].get(seat)

    def of_monitoring(self, resource: int, listener: Listener) -> Feedback | None:
        seat, rules, neighbours = listener
        # Unless some pairs cannot hear each other, every seat senses the same.
        if neighbours is not None or rules.hidden or resource not in self._monitored:
            sensed = medium.sensed_by(seat, self._by_resource[resource], rules, neighbours)
            self._monitored[resource] = Feedback(resource, sensed) if sensed else None
        return self._monitored[resource]
