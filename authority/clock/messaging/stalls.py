"""Notices a game that stands still, and says what it is waiting for. It looks once a heartbeat."""

import itertools
import math

from ca3nony.authority.clock.game import Game
from ca3nony.authority.clock.signal_log import SignalLog
from ca3nony.protocol import limits
from ca3nony.protocol.role import Role

# A slot that has stood still for this long is worth a line in the log.
_STALL_S = 5.0
_HEARTBEAT_BYTES = 190  # Without any names.
_BYTES_AROUND_A_NAME = len('"",')


class StallWatch:
    def __init__(self, clock: Role, game: Game, log: SignalLog) -> None:
        self.stalled = False  # Whether the last two looks found the same slot.
        self._clock = clock
        self._game = game
        self._log = log
        self._slot = -1
        self._complain_at = math.inf

    def look(self, now: float) -> tuple[str, ...]:
        """Returns the names of some members that hold up a stalled slot."""
        self.stalled = self._slot == self._log.ledger.next_slot
        if self.stalled:
            return self._holding_up()
        self._slot, self._complain_at = self._log.ledger.next_slot, now + _STALL_S
        return ()

    def complain_if_due(self, names: tuple[str, ...], now: float) -> None:
        if now < self._complain_at or self._log.over:
            return
        game, note = self._game, self._clock.note
        self._complain_at = now + 6 * _STALL_S
        if self._log.signal is None:
            note("info", "waiting for more to join", **game.roster.vacancies)
        elif names or game.deserted:
            note("warning", "waiting", members=", ".join(names) or "anyone")
        elif game.leases_end_at < math.inf:
            left_s = round(game.leases_end_at - now)
            note("warning", "waiting for a lease to run out; see --deadline", left_s=left_s)

    def _holding_up(self) -> tuple[str, ...]:
        """As many names as leave a heartbeat no larger than a signal, and one at least."""
        awaited = self._game.awaited[: limits.MAX_NAMES_IN_HEARTBEAT]
        names = [member.entry.name for member in awaited]
        room = self._log.passing_bytes - _HEARTBEAT_BYTES
        sizes = itertools.accumulate(len(name) + _BYTES_AROUND_A_NAME for name in names)
        return tuple(names[: max(1, sum(size <= room for size in sizes))])
