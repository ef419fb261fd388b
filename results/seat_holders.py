"""The names that have played each seat of a run. A seat that is given up can be taken again."""

from bisect import bisect_right
from collections.abc import Iterable
from typing import NamedTuple, Self


class SeatHolder(NamedTuple):
    """A name that played a seat."""

    since: int
    """The first slot in which this holder could play."""
    name: str
    strategy: str


class SeatHolders(dict[int, list[SeatHolder]]):
    """Each seat's holders, from the first to the last."""

    @classmethod
    def of(cls, holders: Iterable[tuple[int, int, str, str]]) -> Self:
        made = cls()
        made.add(holders)
        return made

    def add(self, holders: Iterable[tuple[int, int, str, str]]) -> None:
        """Add holders as (seat, first slot, name, strategy). One that is known is replaced."""
        for seat, *fields in sorted(holders):
            holder, known = SeatHolder._make(fields), self.get(seat, [])
            self[seat] = [it for it in known if (it.since, it.name) != (holder.since, holder.name)]
            self[seat].insert(self._begun_by(seat, holder.since), holder)

    def name_at(self, seat: int, slot: int) -> str:
        """The name that had a seat in a slot, or "" if none is known to have had it by then."""
        begun = self._begun_by(seat, slot)
        return self[seat][begun - 1].name if begun else ""

    def described(self, seat: int, slot: int) -> tuple[str, str]:
        """The name and strategy of a seat's holder in a slot. The name counts those before it."""
        if seat not in self:
            return "", ""
        earlier = max(0, self._begun_by(seat, slot) - 1)
        _, name, strategy = self[seat][earlier]
        return f"{name} (after {earlier} more)" if earlier else name, strategy

    def _begun_by(self, seat: int, slot: int) -> int:
        return bisect_right(self.get(seat, []), slot, key=lambda holder: holder.since)
