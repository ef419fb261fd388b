"""The agents' promises to be idle, which say whose answer a slot must wait for."""

from array import array
from collections import defaultdict
from collections.abc import Iterable

from ca3nony.protocol.messages import Answer, Signal
from ca3nony.protocol.rules import calendar


class IdlePromises:
    """A seat costs the clock nothing while it is idle. Most promises end with their episode."""

    def __init__(self) -> None:
        self.due: set[int] = set()  # Seats in the game that have neither answered nor promised.
        self._answered_in = array("q")  # By seat: the slot of its last answer.
        self._idle_until = array("q")  # By seat: the slot in which it is due again.
        self._idle_next: dict[int, int] = {}  # By seat: its first context in the next episode.
        self._returning: defaultdict[int, list[int]] = defaultdict(list)  # Seats, by slot.
        self._signal: Signal | None = None
        self._episode_end = 0

    def open(self, signal: Signal, seats: Iterable[int]) -> None:
        """A slot begins, with these `seats` in the game."""
        last, self._signal = self._signal, signal
        if last and (last.contexts, last.withdrawn) != (signal.contexts, signal.withdrawn):
            self._idle_next.clear()  # Those promises were made for a game of another shape.
        if last and signal.context and not signal.round:  # In rounds, no promise outlasts a slot.
            returning = self._returning.pop(signal.slot, ())
            self.due.update(seat for seat in returning if self._idle_until[seat] == signal.slot)
        else:
            self._start_afresh(signal, seats)

    def answered_in(self, seat: int) -> int:
        """The slot of a seat's last answer, or −1 if this clock has had none."""
        return self._answered_in[seat] if seat < len(self._answered_in) else -1

    def take(self, answer: Answer, slot: int) -> None:
        """Note the promise in the answer of a seat that is due."""
        seat, _, until, _ = answer
        self.due.remove(seat)
        self._answered_in[seat] = slot
        self._idle_until[seat] = until = until if until > slot else slot + 1
        if until < self._episode_end:
            self._returning[until].append(seat)

    def rest(self, seat: int, idle_next: int) -> None:
        """A seat is idle to the episode's end, and then until that context of the next."""
        self._idle_until[seat] = self._episode_end
        if idle_next and self._signal and self._signal.contexts > 1:
            self._idle_next[seat] = idle_next

    def restart(self, seats: Iterable[int]) -> None:
        """A new process is not held to what the old one said of the next episode."""
        for seat in seats:
            self._idle_next.pop(seat, None)

    def _start_afresh(self, signal: Signal, seats: Iterable[int]) -> None:
        """An episode begins, or the clock has restarted. All are due, but for `_idle_next`."""
        self.due, self._episode_end = set(seats), calendar.episode_end(signal)
        self._returning.clear()
        new_seats = [-1] * (max(self.due, default=0) + 1 - len(self._answered_in))
        self._answered_in.extend(new_seats)
        self._idle_until.extend(new_seats)
        for seat in self._idle_next.keys() & self.due:
            self.due.remove(seat)
            until = signal.slot + min(self._idle_next[seat], signal.contexts - 1)
            self._idle_until[seat] = until
            self._returning[until].append(seat)
        self._idle_next.clear()
