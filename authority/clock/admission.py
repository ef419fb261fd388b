"""Admission: the clock's side of joining, and of two processes that want one name.

A restarted process and a duplicate look alike: a known name with a new instance. So the clock
probes the process that holds the name. If that answers, the newcomer is told to exit, and if not,
it takes over. A live holder always wins, so two supervised processes cannot evict each other in a
loop.
"""

import math
from typing import NamedTuple

from ca3nony.authority.clock.game import Game
from ca3nony.authority.clock.membership import Event, MemberRecord
from ca3nony.authority.clock.messaging.replies import Replies
from ca3nony.authority.clock.signal_log import SignalLog
from ca3nony.protocol.messages import Join
from ca3nony.protocol.scenario import pairings
from ca3nony.protocol.scenario.pairings import Feature

PROBE_S = 1.0
_PROBE_EVERY_S = 0.2


class _Contest(NamedTuple):
    """A second process wants a member's name, and gets it at `wins_at` unless that answers."""

    member: MemberRecord
    rival: Join
    wins_at: float


class Admission:
    def __init__(self, game: Game, log: SignalLog, replies: Replies) -> None:
        self.wake_at = math.inf
        self._game = game
        self._scenario = game.scenario
        self._roster = game.roster
        self._log = log
        self._rules = log.ledger.rules
        self._replies = replies
        self._contests: dict[str, _Contest] = {}  # By name.

    def answer(self, join: Join, now: float) -> bool:
        """Answer a join. True if it was welcomed."""
        member = self._roster.by_name.get(join.name)
        if self._log.over:
            self._replies.deny(join, "ended", "the run has ended")
        elif unknown := self._unknown_resources(join):
            known = ", ".join(self._rules.resource_names) or f"0 to {self._rules.resources - 1}"
            reason = f"the run has no resource {unknown[0]!r}; it has {known:.100}"
            self._replies.deny(join, "no-resource", reason)
        elif mismatch := self._mismatch(join, member):
            self._replies.deny(join, "mismatch", mismatch)
        elif member is None:
            return self._welcome_if(self._game.admit(join, now), join, now)
        elif member.entry.instance not in (None, join.instance):
            self._begin_contest(member, join, now)
        else:
            contest = self._contests.get(join.name)
            if contest and join.rival == contest.rival.instance:  # The holder answers our probe.
                del self._contests[join.name]
                reason = "another live process has this name; choose another --name"
                self._replies.deny(contest.rival, "name-taken", reason)
            return self._readmit(member, join, now)
        return False

    def tick(self, now: float) -> None:
        """Probe again, and hand over the names whose holders have stayed silent."""
        if now < self.wake_at:
            return
        for member, rival, wins_at in list(self._contests.values()):
            if now < wins_at:
                self._replies.probe(rival.name, member.entry.instance, rival.instance)
                continue
            del self._contests[rival.name]
            if self._roster.by_name.get(rival.name) is member:
                self._readmit(member, rival, now)
        self.wake_at = now + _PROBE_EVERY_S if self._contests else math.inf

    def _mismatch(self, join: Join, member: MemberRecord | None) -> str | None:
        """Why this process cannot play in this run under this name, or None if it can."""
        scenario, is_agent = self._scenario, join.role == "agent"
        if is_agent and 0 < scenario.seats_per_name < join.count:
            return f"this run allows a name {scenario.seats_per_name} seat(s); lower --count"
        if is_agent and scenario.hold and join.count > 1:
            return "in rounds a name has one seat; drop --count"
        if join.eligible and not (is_agent and scenario.hold):
            return "only an agent in a run with --hold can say what it is eligible for"
        for feature, lacks in (
            (Feature.JOIN_WITHOUT_ROUNDS, not join.rounds),
            (Feature.JOIN_WITHOUT_WORLD, is_agent and not join.world),
            (Feature.JOIN_WITHOUT_RATE, is_agent and not join.rate),
            (Feature.JOIN_WITHOUT_SPACE, not join.space),
            (Feature.JOIN_WITHOUT_TOKENS, not join.tokens),
            (Feature.JOIN_WITHOUT_PRIVATE, is_agent and not join.private),
        ):
            if lacks and (reason := pairings.obstacle(feature, scenario)):
                return reason
        if is_agent and not member and (unknown := self._roster.places.why_no_node(join)):
            return unknown
        if not is_agent and scenario.resources < join.count:
            return f"this run has {scenario.resources} resource(s); lower --count"
        if member and (member.entry.role, member.entry.count) != (join.role, join.count):
            was = f"{member.entry.role} with --count {member.entry.count}"
            return f"this name joined as {was}; choose another --name"
        if join.resource is not None and (is_agent or join.count != 1):
            return "only an authority with one resource can say which"
        if member and self._wanted_resource(join) not in (None, *member.entry.places):
            held = self._rules.name_of(member.entry.places[0])
            return f"this name watches resource {held}; choose another --name"
        return None

    def _unknown_resources(self, join: Join) -> list[int | str]:
        named = join.eligible if join.resource is None else (join.resource,)
        return [resource for resource in named if self._rules.find(resource) is None]

    def _wanted_resource(self, join: Join) -> int | None:
        return None if join.resource is None else self._rules.find(join.resource)

    def _readmit(self, member: MemberRecord, join: Join, now: float) -> bool:
        event = Event.SIGN_OF_LIFE if member.entry.instance == join.instance else Event.STARTED
        return self._welcome_if(self._game.happened(member, event, now, join), join, now)

    def _welcome_if(self, placed: bool, join: Join, now: float) -> bool:
        if placed:
            self._replies.welcome(join.name, now, join)
            return True
        reason, wanted = (
            f"the run has no place for another {join.role}",
            self._wanted_resource(join),
        )
        if wanted is not None and (other := self._roster.places["authority"].get(wanted)):
            reason = f"{other.entry.name} watches {join.resource}"
        self._replies.deny(join, "full", reason)
        return False

    def _begin_contest(self, member: MemberRecord, join: Join, now: float) -> None:
        if join.name not in self._contests:
            self._contests[join.name] = _Contest(member, join, now + PROBE_S)
            self.wake_at = min(self.wake_at, now + _PROBE_EVERY_S)
            self._replies.probe(join.name, member.entry.instance, join.instance)
