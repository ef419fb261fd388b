"""The seats under which an observer counts the peers that it hears."""

from itertools import chain

from ca3nony.authority.clock.journal import Journal
from ca3nony.authority.clock.journal.records import Entry
from ca3nony.protocol.limits import MAX_PEERS
from ca3nony.protocol.messages.peers import FromPeer, Hello
from ca3nony.protocol.peers.census import SILENT_SLOTS


class Seating:
    """Gives each peer that is heard a seat, and keeps those seats in the journal."""

    def __init__(self, journal: Journal, expected: set[int], slot: int) -> None:
        """The `expected` seats count as present until they have been silent for long."""
        self.entries = {entry.name: entry for entry in journal.entries()}
        # Whether every peer got the seat that it named, by which it draws its packets' arrivals.
        self.seats_as_requested = True
        self._journal = journal
        self._planned = journal.scenario.seats
        # Where the context is attached, N is given, so the planned seats are always present.
        self._fixed = set(range(self._planned) if journal.scenario.context == "attached" else ())
        self._holders = {entry.places[0]: entry for entry in self.entries.values()}
        self._heard_in = dict.fromkeys(expected, slot)  # The slot in which each was last heard.

    def hear(self, message: FromPeer, slot: int, contexts: int) -> int | None:
        """Note that a peer spoke in this slot. Return its seat, or None if there is no room."""
        entry = self.entries.get(message.name) or self._admit(message, slot, contexts)
        if entry is None:
            return None
        seat = entry.places[0]
        self._heard_in[seat] = slot
        if isinstance(message, Hello) and message.leaving:
            del self._heard_in[seat]
        return seat

    def present(self, slot: int, contexts: int) -> set[int]:
        """The seats that count as present in this slot."""
        since = slot - SILENT_SLOTS
        if self._fixed:  # Where the context is attached, a peer is heard only on its turn.
            since -= 2 * contexts
        return self._fixed | {seat for seat, at in self._heard_in.items() if at >= since}

    def _choose_seat(self, wished: int, slot: int, contexts: int) -> int | None:
        """The `wished` seat or another unused one, or else the seat of a peer that has gone."""
        since = slot - SILENT_SLOTS - 2 * contexts
        gone = [seat for seat in self._holders if self._heard_in.get(seat, since) <= since]
        candidates = chain([wished] if wished < MAX_PEERS else [], range(MAX_PEERS))
        chosen = next((seat for seat in candidates if seat not in self._holders), None)
        if self._fixed and chosen not in self._fixed:  # The peer may have come in another's place.
            chosen = next((seat for seat in gone if seat in self._fixed), chosen)
        if chosen is None and gone:
            return gone[0]
        return chosen

    def _admit(self, message: FromPeer, slot: int, contexts: int) -> Entry | None:
        """Seat a new peer and store its entry. Return None if there is no room."""
        seat = self._choose_seat(message.seat, slot, contexts)
        if seat is None:
            return None
        if former := self._holders.get(seat):
            self._journal.remove_member(self.entries.pop(former.name), slot)
        if seat != message.seat:
            self.seats_as_requested = False
        # A strategy of None is the one that the scenario plans for the seat, and "" is unknown.
        strategy = None if seat == message.seat and seat < self._planned else ""
        entry = Entry(
            name=message.name, role="agent", instance=None, places=[seat], start=slot,
            strategy=strategy, active=True,
        )  # fmt: skip
        self._journal.save(entry)
        self.entries[entry.name] = self._holders[seat] = entry
        return entry
