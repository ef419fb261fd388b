"""What the clock says to one member."""

import itertools

from ca3nony.authority.clock.journal import Journal
from ca3nony.authority.clock.journal.records import Entry
from ca3nony.authority.clock.messaging.bulky import BulkyReplies
from ca3nony.authority.clock.roster import Roster
from ca3nony.authority.clock.schemes.base import AccessScheme
from ca3nony.authority.clock.signal_log import SignalLog
from ca3nony.protocol import limits, wire
from ca3nony.protocol import messages as m
from ca3nony.protocol.member import Sender
from ca3nony.protocol.messages.fields import DenialCause
from ca3nony.protocol.role import Role


class Replies:
    def __init__(
        self, clock: Role, journal: Journal, log: SignalLog, roster: Roster, scheme: AccessScheme
    ) -> None:
        self.bulky = BulkyReplies(clock, journal, log, scheme.compression)
        self._clock = clock
        self._journal = journal
        self._scenario = journal.scenario
        self._graph = journal.scenario.graph
        self._log = log
        self._roster = roster
        self.told_slot_s = journal.scenario.slot if scheme.tells_slot_length else 0
        self.features: tuple[str, ...] = ("parts", "blocking", "leases")  # For every member.

    def welcome(self, name: str, now: float, join: m.Join | None = None) -> None:
        """Send a member its welcome, in answer to a join or unasked."""
        entry = self._roster.by_name[name].entry
        if entry.instance is None or (join and not self.bulky.is_due(join, m.Welcome, now)):
            return
        if not self.bulky.knows(name):  # A probe brings its join, which says if it takes parts.
            self.probe(name, entry.instance)
            return
        # No repeated request would show that an unasked welcome was too large, so it is cut small.
        budget = None if join else self._log.passing_bytes
        welcome = self._welcome_for(entry, entry.instance)
        # An agent that has yet to play can do with an old `next_slot`, which keeps the parts alike.
        if join and join.run is None and entry.role == "agent":
            welcome.next_slot = self.bulky.next_slot_for(name, m.Welcome)
        self.bulky.send(welcome, now, budget)

    def probe(self, name: str, instance: str | None, rival: str | None = None) -> None:
        """Ask a process to join again."""
        if instance is not None:
            self._clock.send(m.Probe(**self._to(name, instance), rival=rival))

    def deny(self, join: m.Join, cause: DenialCause, reason: str) -> None:
        self._clock.send(m.Denial(**self._to(join.name, join.instance), cause=cause, reason=reason))

    def reject(self, entry: Entry, cause: str, reason: str) -> None:
        """Tell a member why a message did not count. The reason is cut to pass the broker."""
        if entry.instance is not None:
            rejection = m.Rejection(**self._to(entry.name, entry.instance), cause=cause, reason="")
            room = min(self._log.passing_bytes - wire.size(rejection), limits.MAX_REASON_LENGTH)
            rejection.reason = reason[: max(room, 100)]
            self._clock.send(rejection)

    def _to(self, name: str, instance: str) -> Sender:
        return Sender(run=self._journal.run, name=name, instance=instance)

    def _welcome_for(self, entry: Entry, instance: str) -> m.Welcome:
        ledger = self._log.ledger
        start, memory = self._journal.load_memory(entry.name) or (entry.start, None)
        if memory and not self.bulky.can_carry(entry.name, len(memory)):
            start, memory = entry.start, None  # It can replay the history instead.
        seats = entry.places if entry.role == "agent" else []
        planned = itertools.groupby(map(self._scenario.strategy_of, seats))
        table = self._scenario.utilities if ledger.rules.preferences == "given" else None
        # An authority of the first release takes only a welcome with as many places as it asked
        # for. So the list is filled up with resources that are marked as others'.
        held = set(entry.places)
        not_held = (resource for resource in range(ledger.rules.resources) if resource not in held)
        others = tuple(itertools.islice(not_held, entry.count - len(held)))
        return m.Welcome(
            **self._to(entry.name, instance),
            rules=ledger.rules,
            places=(*entry.places, *others),
            others=others,
            next_slot=ledger.next_slot,
            start=start,
            strategies=tuple((spec, len([*run])) for spec, run in planned),
            memory=memory,
            utilities=tuple(tuple(table.of(seat)) for seat in seats) if table else (),
            neighbours=tuple(self._graph.neighbours[seat] for seat in seats) if self._graph else (),
            books=ledger.books if entry.role == "authority" else None,
            features=(*self.features, "wakes") if entry.wakes else self.features,
            slot_seconds=self.told_slot_s,
        )
