"""Admission: the clock's side of joining, and of two processes that want one name.

A restarted process and a duplicate look alike: a known name with a new instance. So the clock
probes the holder. If that answers, the newcomer is told to exit, and if not, it takes over. A
holder that is alive always wins, so two supervised processes cannot evict each other in a loop.
"""

import itertools
import math

from ca3nony.authority.clock.journal import Journal
from ca3nony.authority.clock.membership import Event, Holder, Roster
from ca3nony.authority.ledger import Ledger
from ca3nony.protocol.messages import Denial, DenialCause, Join, Probe, Signal, Welcome
from ca3nony.protocol.role import Role

PROBE_S = 1.0
_PROBE_EVERY_S = 0.2


class Admission:
    def __init__(self, clock: Role, journal: Journal, roster: Roster, ledger: Ledger) -> None:
        self.wake_at = math.inf
        self._clock = clock
        self._journal = journal
        self._roster = roster
        self._ledger = ledger
        self._contested: dict[str, tuple[Holder, Join, float]] = {}  # With when the rival wins.

    def answer(self, join: Join, signal: Signal | None, now: float) -> Holder | None:
        """Answer a join. Returns the holder if it was welcomed."""
        holder, most = self._roster.by_name.get(join.name), self._journal.scenario.seats_per_name
        if signal is not None and signal.end:
            return self._deny(join, "ended", "the run has ended")
        if join.role == "agent" and 0 < most < join.count:
            return self._deny(
                join, "mismatch", f"this run allows a name {most} seat(s); lower --count"
            )
        if holder is None:
            start = signal.slot - signal.context + signal.contexts if signal else 0
            if (holder := self._roster.add(join, start)) is None:
                return self._deny(join, "full", f"the run has no place for another {join.role}")
            return self.welcome(holder)
        entry = holder.entry
        if (entry.role, len(entry.places)) != (join.role, join.count):
            reason = f"this name joined as {entry.role} with --count {len(entry.places)}"
            return self._deny(join, "mismatch", f"{reason}; choose another --name")
        if entry.instance not in (None, join.instance):
            return self._contest(holder, join, now)
        if join.name in self._contested and join.rival == self._contested[join.name][1].instance:
            _, rival, _ = self._contested.pop(join.name)
            reason = "another live process has this name; choose another --name"
            self._deny(rival, "name-taken", reason)
        return self._admit(holder, join)

    def tick(self, now: float) -> list[Holder]:
        """Probe again, and hand over the names whose holders stayed silent."""
        if now < self.wake_at:
            return []
        admitted = []
        for holder, join, wins_at in list(self._contested.values()):
            if now < wins_at:
                self.probe(join.name, holder.entry.instance, join.instance)
                continue
            del self._contested[join.name]
            if self._roster.by_name.get(join.name) is holder and self._admit(holder, join):
                admitted.append(holder)
        self.wake_at = now + _PROBE_EVERY_S if self._contested else math.inf
        return admitted

    def probe(self, name: str, instance: str | None, rival: str | None = None) -> None:
        if instance is not None:
            self._clock.send(
                Probe(run=self._journal.run, name=name, instance=instance, rival=rival)
            )

    def welcome(self, holder: Holder) -> Holder:
        entry, ledger = holder.entry, self._ledger
        assert entry.instance is not None
        start, memory = self._journal.recall(entry.name) or (entry.start, None)
        planned = map(
            self._journal.scenario.strategy_of, entry.places if entry.role == "agent" else ()
        )
        self._clock.send(
            Welcome(
                run=self._journal.run,
                name=entry.name,
                instance=entry.instance,
                rules=ledger.rules,
                places=tuple(entry.places),
                next_slot=ledger.next_slot,
                start=start,
                strategies=tuple(
                    (spec, len([*seats])) for spec, seats in itertools.groupby(planned)
                ),
                memory=memory,
                books=ledger.books if entry.role == "authority" else None,
            )
        )
        return holder

    def _admit(self, holder: Holder, join: Join) -> Holder | None:
        if not self._roster.apply(holder, Event.JOINED, join):
            return self._deny(join, "full", "the run has no place for another agent")
        return self.welcome(holder)

    def _contest(self, holder: Holder, join: Join, now: float) -> Holder | None:
        if join.name not in self._contested:
            self._contested[join.name] = holder, join, now + PROBE_S
            self.wake_at = min(self.wake_at, now + _PROBE_EVERY_S)
            self.probe(join.name, holder.entry.instance, join.instance)
        return None

    def _deny(self, join: Join, cause: DenialCause, reason: str) -> Holder | None:
        run = self._journal.run
        self._clock.send(
            Denial(run=run, name=join.name, instance=join.instance, cause=cause, reason=reason)
        )
        return None
