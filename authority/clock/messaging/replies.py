"""What the clock says to one member."""

import itertools
import math

from ca3nony.authority.clock.game import Game
from ca3nony.authority.clock.journal import Journal
from ca3nony.authority.clock.journal.records import Entry
from ca3nony.authority.clock.messaging.bulky import FULL_BUDGET_BYTES, BulkyReplies
from ca3nony.protocol import limits, wire
from ca3nony.protocol import messages as m
from ca3nony.protocol.member import Sender
from ca3nony.protocol.role import Role


class Replies(BulkyReplies):
    def __init__(self, clock: Role, journal: Journal, game: Game) -> None:
        super().__init__(clock, journal, game)
        self._game = game

    def welcome(self, name: str, now: float, join: m.Join | None = None) -> None:
        """In answer to a join, or unasked."""
        entry, ledger = self._game.roster.by_name[name].entry, self._game.ledger
        if entry.instance is None or (join and not self._due(join, m.Welcome, now)):
            return
        if name not in self._lines:  # Its join will say whether it takes parts.
            self._clock.send(m.Probe(run=self._journal.run, name=name, instance=entry.instance))
            return
        start, memory = self._journal.recall(name) or (entry.start, None)
        line = self._line(name)
        if memory and not line.takes_parts and line.budget < min(len(memory), FULL_BUDGET_BYTES):
            start, memory = entry.start, None  # It can replay the history in its place.
        planned = map(self._journal.scenario.strategy_of, entry.places * (entry.role == "agent"))
        from_file = entry.role == "agent" and ledger.rules.preferences == "given"
        given = self._journal.scenario.utilities if from_file else None
        # A released authority takes only as many places as it asked for, so the list is filled up.
        held = set(entry.places)
        others = itertools.filterfalse(held.__contains__, range(ledger.rules.resources))
        filling = tuple(itertools.islice(others, entry.count - len(held)))
        welcome = m.Welcome(
            run=self._journal.run,
            name=name,
            instance=entry.instance,
            rules=ledger.rules,
            places=(*entry.places, *filling),
            others=filling,
            next_slot=ledger.next_slot,
            start=start,
            strategies=tuple((spec, len([*seats])) for spec, seats in itertools.groupby(planned)),
            memory=memory,
            utilities=tuple(tuple(given.of(s)) for s in entry.places) if given else (),
            books=ledger.books if entry.role == "authority" else None,
            features=("parts", "blocking", "leases", *["wakes"] * entry.wakes),
            slot_seconds=self._journal.scenario.slot * ledger.rules.anonymous,
        )
        # No repeated request would show that an unasked one was too large.
        self._send(welcome, now, None if join else self._log.passing_bytes)

    def grant(self, claim: m.Claim, seconds: float) -> None:
        to = Sender(run=claim.run, name=claim.name, instance=claim.instance)
        length, timed = seconds if seconds < math.inf else None, self._game.pace.timed
        self._clock.send(m.Grant(**to, slot=claim.slot, seconds=length, timed=timed))

    def issue(self, asked: m.Withdrawal, tokens: tuple[tuple[int, str | None], ...]) -> None:
        if tokens:
            to = Sender(run=asked.run, name=asked.name, instance=asked.instance)
            self._clock.send(m.Issue(**to, episode=asked.episode, tokens=tokens))

    def reject(self, entry: Entry, cause: str, reason: str) -> None:
        if entry.instance is not None:
            to = Sender(run=self._journal.run, name=entry.name, instance=entry.instance)
            rejection = m.Rejection(**to, cause=cause, reason="")
            room = min(self._log.passing_bytes - wire.size(rejection), limits.MAX_REASON_LENGTH)
            rejection.reason = reason[: max(room, 100)]
            self._clock.send(rejection)
