"""The seats under which an observer counts the peers that it hears."""

from itertools import chain

from ca3nony.authority.clock.journal import Journal
from ca3nony.authority.clock.journal.records import Entry
from ca3nony.protocol.limits import MAX_PEERS
from ca3nony.protocol.messages.peers import FromPeer, Hello
from ca3nony.protocol.peers.census import SILENT_SLOTS


class Seating:
    def __init__(self, journal: Journal, expected: set[int], slot: int) -> None:
        """The `expected` seats count as present until they have been silent for long."""
        self.entries = {entry.name: entry for entry in journal.entries()}
        self.as_wished = True  # Whether each peer has the seat that it draws its arrivals by.
        self._journal = journal
        self._planned = journal.scenario.seats
        self._fixed = set(range(self._planned) if journal.scenario.context == "attached" else ())
        self._holders = {entry.places[0]: entry for entry in self.entries.values()}
        self._heard_in = dict.fromkeys(expected, slot)

    def hear(self, message: FromPeer, slot: int, contexts: int) -> int | None:
        """Its seat, unless there is no room."""
        entry = self.entries.get(message.name) or self._admit(message, slot, contexts)
        if entry is None:
            return None
        self._heard_in[seat := entry.places[0]] = slot
        if isinstance(message, Hello) and message.leaving:
            del self._heard_in[seat]
        return seat

    def present(self, slot: int, contexts: int) -> set[int]:
        """Where the context is attached, N is given, and a peer is heard only on its turn."""
        since = slot - SILENT_SLOTS - 2 * contexts * bool(self._fixed)
        return self._fixed | {seat for seat, at in self._heard_in.items() if at >= since}

    def _admit(self, message: FromPeer, slot: int, contexts: int) -> Entry | None:
        since = slot - SILENT_SLOTS - 2 * contexts
        gone = [seat for seat in self._holders if self._heard_in.get(seat, since) <= since]
        wished = [message.seat] if message.seat < MAX_PEERS else []
        unused = (s for s in chain(wished, range(MAX_PEERS)) if s not in self._holders)
        first = next(unused, None)
        if self._fixed and first not in self._fixed:  # It may have come in another's place.
            first = next((seat for seat in gone if seat in self._fixed), first)
        if (seat := next(iter(gone), None) if first is None else first) is None:
            return None
        if former := self._holders.get(seat):
            self._journal.forget(self.entries.pop(former.name), slot)
        self.as_wished &= seat == message.seat
        planned = None if seat == message.seat < self._planned else ""
        entry = Entry(
            name=message.name, role="agent", instance=None, places=[seat], start=slot,
            strategy=planned, active=True,
        )  # fmt: skip
        self._journal.save(entry)
        self.entries[entry.name] = self._holders[seat] = entry
        return entry
