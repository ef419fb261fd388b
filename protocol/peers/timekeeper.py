"""A count of slots that runs by its own timer, and jumps to any count that is further ahead."""

# Catching up by more than this share of a slot is a jump. Less is what a message's delay explains.
_JUMP_SHARE = 0.125


class Timekeeper:
    def __init__(self, slot_s: float, now: float, slot: int = 0) -> None:
        self.slot = slot
        self._slot_s = slot_s
        self._began_at = now
        self.jumped_at = now  # When it last found itself out of step, or else its start.

    @property
    def ends_at(self) -> float:
        return self._began_at + self._slot_s

    def offset(self, now: float) -> float:
        """The share of the slot that has gone by. It can exceed 1 until `advance` is called."""
        return max(0.0, now - self._began_at) / self._slot_s

    def advance(self, now: float) -> None:
        if now >= self.ends_at:
            self._skip(max(1, int(self.offset(now))))

    def hear(self, slot: int, offset: float, now: float) -> None:
        """Catch up with a sender, but never pass its slot, of which more may be waiting unread."""
        if slot >= self.slot:
            self._skip(slot - self.slot)
            began_at = now - offset * self._slot_s
            if began_at < self._began_at - _JUMP_SHARE * self._slot_s:
                self.jumped_at = now
            self._began_at = min(self._began_at, began_at)

    def _skip(self, slots: int) -> None:
        self.slot += slots
        self._began_at += slots * self._slot_s
