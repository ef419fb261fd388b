"""The latest outcome of each turn, as a grid with a row for each context."""

from collections.abc import Sequence

from ca3nony.protocol.messages import Signal
from ca3nony.protocol.messages.game import Outcome

# A cell holds a seat, `ANONYMOUS`, or minus the index of its kind in this list.
KINDS = "held", "free", "collision", "closed or down", "not seen", "blocked", "withdrawn", "jammed"
FREE, COLLISION, SHUT, UNPLAYED, BLOCKED, WITHDRAWN, JAMMED = range(-1, -len(KINDS), -1)
_CELL_BY_CONDITION = {
    "free": FREE,
    "collision": COLLISION,
    "blocked": BLOCKED,
    "withdrawn": WITHDRAWN,
}
MAX_SIDE = 256

Rows = list[list[int]]
_Schedule = Sequence[Sequence[int | None]]


class TurnGrid:
    """Follows a run's signals. It keeps the first `MAX_SIDE` contexts and resources."""

    def __init__(self, contexts: int, resources: int) -> None:
        self.latest_context: int | None = None  # The context of the last slot that has ended.
        self._blank = [UNPLAYED] * min(resources, MAX_SIDE)
        self.rows: Rows = self._resized([], contexts)
        self._whole_episode: Rows = []

    @property
    def last_episode(self) -> Rows:
        """The rows of the last whole episode, or of the episode in play if none is whole."""
        return self._whole_episode or self.rows

    def resume(self, signal: Signal, last_episode: _Schedule, this_episode: _Schedule) -> None:
        """Start from the seats that succeeded in the last whole episode, and so far in this one."""
        whole, begun = (
            [[UNPLAYED if seat is None else seat for seat in row[:MAX_SIDE]] for row in schedule]
            for schedule in (last_episode, this_episode)
        )
        self._whole_episode = whole[:MAX_SIDE]
        self.rows = self._resized(begun + whole[len(begun) :], signal.contexts)
        self.latest_context = signal.context - 1 if signal.context else None

    def add(self, signal: Signal, played: Signal | None) -> None:
        """Take in a signal, which has the outcomes of the slot that `played` opened."""
        if played is not None:
            self.latest_context = played.context
            if played.context < len(self.rows):
                self.rows[played.context] = [*map(_cell, signal.outcomes[:MAX_SIDE])]
            if signal.context == 0:
                self._whole_episode = [*self.rows]
        if signal.end:
            return
        self.rows = self._resized(self.rows, signal.contexts)
        if left := {*signal.left}:
            self.rows = [[FREE if cell in left else cell for cell in row] for row in self.rows]

    def _resized(self, rows: Rows, contexts: int) -> Rows:
        """A row that is cut off is forgotten, so it does not come back if K grows again."""
        wanted = min(contexts, MAX_SIDE)
        return rows[:wanted] + [self._blank] * (wanted - len(rows))


def _cell(outcome: Outcome) -> int:
    if (seat := outcome.shown_seat) is not None:
        return seat
    return JAMMED if outcome.jammed else _CELL_BY_CONDITION.get(outcome.condition, SHUT)
