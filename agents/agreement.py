"""Whether the agents agree, as far as the signals show."""

from dataclasses import dataclass

from ca3nony.protocol.messages import Signal
from ca3nony.protocol.messages.game import Rules
from ca3nony.protocol.messages.wake import Moment


@dataclass(frozen=True)
class Agreement:
    """An agent's turn, after an episode in which every agent succeeded and none collided."""

    resource: int
    resource_name: str
    context: int
    contexts: int
    episode: int
    """The first episode of those in which it has held."""


class Agreements:
    def __init__(self) -> None:
        self.standing: Agreement | None = None
        self._turns: dict[int | str, tuple[int, int]] | None = None  # In an episode seen whole.

    def follow(self, last: Moment | None, signal: Signal, seat: int, rules: Rules) -> None:
        if last is None or any(outcome.colliding for outcome in signal.outcomes):
            self._turns = self.standing = None
        elif self._turns is not None:
            for outcome in signal.outcomes:
                if (winner := next(iter(outcome.winners), None)) is not None:
                    self._turns.setdefault(winner, (outcome.resource, last.context))
                elif outcome.state == "success" and outcome.tokens:
                    self._turns[outcome.tokens[0]] = outcome.resource, last.context
        if signal.context:
            return
        turns, self._turns = self._turns or {}, {}
        if (
            last is None
            or signal.joined
            or signal.contexts != last.contexts
            or len(turns) < last.agents
            or seat not in turns
        ):
            self.standing = None
            return
        (resource, context), was = turns[seat], self.standing
        if was is None or (was.resource, was.context) != (resource, context):
            name = rules.name_of(resource)
            self.standing = Agreement(resource, name, context, last.contexts, last.episode)
