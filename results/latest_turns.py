"""Each seat's latest turns, for drawing a network."""

from ca3nony.protocol.messages import Signal
from ca3nony.protocol.messages.game import Rules
from ca3nony.protocol.rules.calendar import episode_start


class LatestTurns:
    """Follows a run's signals, and knows the (context, resource) of each seat's paid successes.

    A turn counts for one episode. Under load an agent sends only when it has a packet, so there a
    turn counts until the agent has succeeded in others.
    """

    def __init__(self, rules: Rules) -> None:
        self._rules = rules
        self._last: Signal | None = None
        self._first_slot = 0  # That of the last whole episode.
        # By seat and then by context: the slot and the resource of a success, the oldest first.
        self._wins: dict[int, dict[int, tuple[int, int]]] = {}

    def add(self, signal: Signal) -> None:
        played, self._last = self._last, signal
        if played is None:
            return
        for outcome in signal.outcomes:
            for seat in outcome.winners:
                wins = self._wins.setdefault(seat, {})
                wins.pop(played.context, None)
                wins[played.context] = played.slot, outcome.resource
                if len(wins) > self._rules.shares.get(seat, 1):
                    del wins[next(iter(wins))]
        if signal.context == 0:
            self._first_slot = episode_start(played)
        for seat in signal.left:
            self._wins.pop(seat, None)

    def of(self, seat: int) -> list[tuple[int, int]]:
        since = 0 if self._rules.has_queues else self._first_slot
        wins = self._wins.get(seat, {}).items()
        return sorted((context, resource) for context, (slot, resource) in wins if slot >= since)
