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
                self._note_win(seat, played.context, played.slot, outcome.resource)
        if signal.context == 0:
            self._first_slot = episode_start(played)
        for seat in signal.left:
            self._wins.pop(seat, None)

    def resume(self, signal: Signal, turns: list[tuple[int, int, int]]) -> None:
        """Go on from a signal, with the latest (seat, context, resource) turns before it."""
        self._last, self._first_slot, self._wins = signal, 0, {}
        for seat, context, resource in turns:
            self._note_win(seat, context, episode_start(signal), resource)

    def _note_win(self, seat: int, context: int, slot: int, resource: int) -> None:
        wins = self._wins.setdefault(seat, {})
        wins.pop(context, None)
        wins[context] = slot, resource
        if len(wins) > self._rules.shares.get(seat, 1):
            del wins[next(iter(wins))]

    def by_seat(self, seats: int) -> list[list[tuple[int, int]]]:
        """The (context, resource) turns of each of the first so many seats."""
        return [self.of(seat) for seat in range(seats)]

    def of(self, seat: int) -> list[tuple[int, int]]:
        since = 0 if self._rules.has_queues else self._first_slot
        wins = self._wins.get(seat, {}).items()
        return sorted((context, resource) for context, (slot, resource) in wins if slot >= since)
