"""Admission: the clock's side of joining, and of two processes that want one name.

A restarted process and a duplicate look alike: a known name with a new instance. So the clock
probes the member. If that answers, the newcomer is told to exit, and if not, it takes over. A
member that is alive always wins, so two supervised processes cannot evict each other in a loop.
"""

import math

from ca3nony.authority.clock.game import Game
from ca3nony.authority.clock.journal import Journal
from ca3nony.authority.clock.membership import Event, MemberRecord
from ca3nony.authority.clock.messaging.replies import Replies
from ca3nony.protocol.messages import Denial, Join, Probe
from ca3nony.protocol.messages.fields import DenialCause
from ca3nony.protocol.role import Role

PROBE_S = 1.0
_PROBE_EVERY_S = 0.2


class Admission:
    def __init__(self, clock: Role, journal: Journal, game: Game, replies: Replies) -> None:
        self.wake_at = math.inf
        self._clock = clock
        self._journal = journal
        self._game = game
        self._replies = replies
        self._contested: dict[
            str, tuple[MemberRecord, Join, float]
        ] = {}  # With when the rival wins.

    def answer(self, join: Join, now: float) -> bool:
        """Answer a join. True if it was welcomed."""
        game, member = self._game, self._game.roster.by_name.get(join.name)
        if game.over:
            return self._deny(join, "ended", "the run has ended")
        rules = game.ledger.rules
        if join.resource is not None and rules.find(join.resource) is None:
            known = ", ".join(rules.resource_names) or f"0 to {rules.resources - 1}"
            reason = f"the run has no resource {join.resource!r}; it has {known:.100}"
            return self._deny(join, "no-resource", reason)
        if mismatch := self._mismatch(join, member):
            return self._deny(join, "mismatch", mismatch)
        if member is None:
            return self._welcome(join, game.admit(join, now), now)
        if member.entry.instance not in (None, join.instance):
            return self._contest(member, join, now)
        if join.name in self._contested and join.rival == self._contested[join.name][1].instance:
            _, rival, _ = self._contested.pop(join.name)
            reason = "another live process has this name; choose another --name"
            self._deny(rival, "name-taken", reason)
        return self._readmit(member, join, now)

    def tick(self, now: float) -> None:
        """Probe again, and hand over the names whose holders stayed silent."""
        if now < self.wake_at:
            return
        for member, join, wins_at in list(self._contested.values()):
            if now < wins_at:
                self.probe(join.name, member.entry.instance, join.instance)
                continue
            del self._contested[join.name]
            if self._game.roster.by_name.get(join.name) is member:
                self._readmit(member, join, now)
        self.wake_at = now + _PROBE_EVERY_S if self._contested else math.inf

    def probe(self, name: str, instance: str | None, rival: str | None = None) -> None:
        if instance is not None:
            self._clock.send(
                Probe(run=self._journal.run, name=name, instance=instance, rival=rival)
            )

    def _mismatch(self, join: Join, member: MemberRecord | None) -> str | None:
        scenario = self._journal.scenario
        if join.role == "agent" and 0 < scenario.seats_per_name < join.count:
            return f"this run allows a name {scenario.seats_per_name} seat(s); lower --count"
        if (
            join.role == "agent"
            and (scenario.load or scenario.hidden or scenario.rules.changes)
            and not join.world
        ):
            return (
                "this run has load, hidden pairs or joins and leaves, which this agent would ignore"
            )
        if scenario.quota == "token" and not join.tokens:
            return f"this run's quota is blind tokens, which this {join.role} lacks; upgrade it"
        if join.role == "agent" and scenario.private_draws and not join.private:
            return "this run has private draws, which this agent would ignore; upgrade it"
        if join.role == "authority" and scenario.resources < join.count:
            return f"this run has {scenario.resources} resource(s); lower --count"
        if member and (member.entry.role, member.entry.count) != (join.role, join.count):
            was = f"{member.entry.role} with --count {member.entry.count}"
            return f"this name joined as {was}; choose another --name"
        if join.resource is not None and (join.role, join.count) != ("authority", 1):
            return "only an authority with one resource can say which"
        wanted = None if join.resource is None else self._game.ledger.rules.find(join.resource)
        if member and wanted not in (None, *member.entry.places):
            held = self._game.ledger.rules.name_of(member.entry.places[0])
            return f"this name watches resource {held}; choose another --name"
        return None

    def _readmit(self, member: MemberRecord, join: Join, now: float) -> bool:
        event = Event.SIGN_OF_LIFE if member.entry.instance == join.instance else Event.STARTED
        return self._welcome(join, self._game.happened(member, event, now, join), now)

    def _welcome(self, join: Join, placed: bool, now: float) -> bool:
        if not placed:
            reason = f"the run has no place for another {join.role}"
            wanted = None if join.resource is None else self._game.ledger.rules.find(join.resource)
            if wanted is not None and (other := self._game.roster.places["authority"].get(wanted)):
                reason = f"{other.entry.name} watches {join.resource}"
            return self._deny(join, "full", reason)
        self._replies.welcome(join.name, now, join)
        return True

    def _contest(self, member: MemberRecord, join: Join, now: float) -> bool:
        if join.name not in self._contested:
            self._contested[join.name] = member, join, now + PROBE_S
            self.wake_at = min(self.wake_at, now + _PROBE_EVERY_S)
            self.probe(join.name, member.entry.instance, join.instance)
        return False

    def _deny(self, join: Join, cause: DenialCause, reason: str) -> bool:
        run = self._journal.run
        self._clock.send(
            Denial(run=run, name=join.name, instance=join.instance, cause=cause, reason=reason)
        )
        return False
