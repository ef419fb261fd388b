"""Who is in the game, and how far each is trusted.

Every member is in one `State`. The clock's other parts tell the roster what happened, as an
`Event`, and `TRANSITIONS` alone says what follows. A pair that it does not list changes nothing.

The aim is that no member costs the game more than a deadline or two, while an honest one gets back
in. A member that misses a deadline is waited for again on any sign of life, since in lock-step its
answers would otherwise always be late. But it is in doubt for a while, as is one that has sent a
wrong message, and if it then misses a deadline it is faulty. A faulty member is waited for only in
short trials, with pauses between them, until it has gone some episodes without a fault.

Each change that must outlast the clock is in the journal before anyone is told of it.
"""

import math
from collections import Counter, OrderedDict
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any

from ca3nony.authority.clock.journal import Journal
from ca3nony.authority.clock.journal.records import Entry
from ca3nony.authority.clock.places import Places
from ca3nony.authority.clock.slot import Lateness
from ca3nony.authority.ledger import Ledger
from ca3nony.protocol import limits
from ca3nony.protocol.messages import Join
from ca3nony.protocol.messages.fields import MemberKind
from ca3nony.protocol.messages.game import Rules
from ca3nony.protocol.parts import PartJoiner
from ca3nony.protocol.rules import calendar
from ca3nony.protocol.scenario.world import World


class State(Enum):
    # Waited for.
    PRESENT = auto()
    DOUBTFUL = auto()  # It has lately missed a deadline, or sent a wrong message.
    ON_TRIAL = auto()  # It was faulty, and is waited for briefly in each slot.
    # Not waited for, but it keeps its part in the game.
    AWAY = auto()
    FAULTY = auto()
    FINISHED = auto()  # It has acknowledged the run's end.
    # Departed: it has no part from the next episode on.
    LAPSED = auto()
    EXPELLED = auto()  # It lapsed while it was faulty.
    LEFT = auto()


class Event(Enum):
    STARTED = auto()  # A new process joins under its name.
    SIGN_OF_LIFE = auto()  # A sign of life that proves nothing: a join, a sync, or a late answer.
    CATCHING_UP = auto()  # The same, from one that is catching up.
    ACCEPTED = auto()
    WRONG = auto()
    MISSED = auto()  # It missed a deadline, or was muted.
    SILENT = auto()  # Nothing was accepted for the scenario's `silent_episodes`.
    CLEARED = auto()  # It has gone `_CLEAN_EPISODES` without a fault.
    LEAVES = auto()
    END_SENT = auto()
    END_SEEN = auto()


S, E = State, Event
_ALIVE = E.STARTED, E.SIGN_OF_LIFE, E.CATCHING_UP, E.ACCEPTED
_IN_DOUBT, _TO_TRIAL = dict.fromkeys(_ALIVE, S.DOUBTFUL), dict.fromkeys(_ALIVE, S.ON_TRIAL)
# fmt: off
TRANSITIONS: dict[State, dict[Event, State]] = {
    S.PRESENT:  {E.WRONG: S.DOUBTFUL, E.MISSED: S.AWAY, E.SILENT: S.LAPSED},
    S.DOUBTFUL: {E.CLEARED: S.PRESENT, E.MISSED: S.FAULTY, E.SILENT: S.LAPSED},
    S.ON_TRIAL: {E.CLEARED: S.PRESENT, E.WRONG: S.FAULTY, E.MISSED: S.FAULTY, E.SILENT: S.EXPELLED},
    S.AWAY:     {**_IN_DOUBT, E.WRONG: S.FAULTY, E.SILENT: S.LAPSED, E.END_SENT: S.PRESENT},
    S.FAULTY:   {**_TO_TRIAL, E.SILENT: S.EXPELLED},
    S.LAPSED:   _IN_DOUBT,
    S.EXPELLED: _TO_TRIAL,
    S.LEFT:     {E.STARTED: S.PRESENT},
    S.FINISHED: {},
}
FROM_ANY_STATE = {E.LEAVES: S.LEFT, E.END_SEEN: S.FINISHED}
# fmt: on

_TRUSTED = S.PRESENT, S.DOUBTFUL
_WAITED_FOR = (*_TRUSTED, S.ON_TRIAL)
_DEPARTED = S.LAPSED, S.EXPELLED, S.LEFT
_MISTRUSTED = S.ON_TRIAL, S.FAULTY

# Each trial that runs out doubles the next, and is followed by a pause this many times as long.
_FIRST_TRIAL_S = 0.5
_LAST_TRIAL_S = 32.0
_PAUSE = 8
_CLEAN_EPISODES = 10


@dataclass(slots=True, eq=False)
class MemberRecord:
    """A member as the clock sees it. Only the roster changes its entry and its standing."""

    entry: Entry
    state: State
    accepted_in: int  # The episode, or that of its return.
    erred_in: int = 0
    failed_in: float = -math.inf  # The episode in which it last failed a trial.
    let_back: bool = False  # It had been replaced, and has been on trial since it came back.
    trial_s: float = _FIRST_TRIAL_S
    trial_at: float = -math.inf  # When its trial began, or else the earliest that one may.
    # What the clock's other parts keep for as long as the name is known.
    lateness: Lateness = field(default_factory=Lateness)
    memory: PartJoiner = field(default_factory=lambda: PartJoiner(limits.MAX_MEMORY_BYTES))

    @property
    def live(self) -> bool:
        return self.state in _WAITED_FOR

    @property
    def trusted(self) -> bool:
        return self.state in _TRUSTED


class Roster:
    def __init__(self, journal: Journal, ledger: Ledger, episode: int, keeps_seats: bool) -> None:
        """If it `keeps_seats`, a name that has departed lately gets its own back."""
        self.by_name: dict[str, MemberRecord] = {}
        self.active: dict[str, MemberRecord] = {}  # All but the departed.
        self.on_trial: dict[str, MemberRecord] = {}
        # Those that hear no signals, departed or not.
        self.sleepers: dict[MemberKind, dict[str, MemberRecord]] = {"agent": {}, "authority": {}}
        self.places: Places[MemberRecord] = Places(journal.scenario)
        self._departed: OrderedDict[str, MemberRecord] = OrderedDict()  # Agents, the oldest first.
        self._spare: dict[str, MemberRecord] = {}  # Authorities that could take more resources.
        self._ousted: dict[str, None] = {}  # Authorities that were replaced while mistrusted.
        self._live: Counter[MemberKind] = Counter()
        self._seats = 0
        self._journal = journal
        self._ledger = ledger
        self._episode = episode
        self._most_departed = limits.MAX_DEPARTED if keeps_seats else 0
        for entry in journal.entries():
            state = S.PRESENT if entry.active else S.LAPSED if entry.instance else S.LEFT
            self._enter(MemberRecord(entry, state, episode))

    def any_live(self, role: MemberKind) -> bool:
        return self._live[role] > 0

    def has_room(self, seats: int) -> bool:
        rules, seats = self._ledger.rules, self._seats + seats
        return calendar.within_limits(seats, rules.resources) and not (
            rules.anonymous and seats > limits.MAX_TOKENS
        )

    def apply(
        self, member: MemberRecord, event: Event, now: float, join: Join | None = None
    ) -> bool:
        """The one place where a state changes. False if the game has no room for it to return."""
        was, entry = member.state, member.entry
        if event is E.ACCEPTED:
            member.accepted_in = self._episode
            if was is S.PRESENT:
                return True
        state = TRANSITIONS[was].get(event) or FROM_ANY_STATE.get(event, was)
        if state is S.ON_TRIAL and event is not E.STARTED and now < member.trial_at:
            state = was  # It is in a pause.
        active = state not in _DEPARTED
        if entry.role == "agent" and active > entry.active and not self.has_room(entry.count):
            return False
        changes = {"active": active, "instance": None if state is S.LEFT else entry.instance}
        changes |= _described(join, self._ledger.rules) if join else {}
        self._keep_time(member, event, state, now)
        if state is not was or join:
            self._change(member, state, entry.model_copy(update=changes))
        if state is S.LEFT and not self._ledger.next_slot:
            self._remove(member)  # In the lobby, its places are anyone's.
        return True

    def add(self, join: Join, start: int, now: float) -> MemberRecord | None:
        """Find places for a new name, if there are any."""
        state = S.ON_TRIAL if join.name in self._ousted else S.PRESENT
        if join.role == "authority" and join.resource is not None:
            places = self._take_own(state, self._ledger.rules.find(join.resource))
        elif join.role == "authority":
            places = self._take_resources(state, join.count, join.place)
        else:
            places = self._take_seats(join)
        if not places:
            return None
        fields = join.model_dump(include={"name", "role"}) | _described(join, self._ledger.rules)
        entry = Entry(**fields, places=places, wanted=join.count, start=start, active=True)
        self._ousted.pop(join.name, None)
        self._journal.save(entry)
        self._enter(
            member := MemberRecord(entry, state, self._episode, self._episode, trial_at=now)
        )
        member.let_back = state is S.ON_TRIAL
        return member

    def hand_over(self) -> list[MemberRecord]:
        """Give the resources that nobody serves to authorities with room. Returns those."""
        takers = []
        for member in list(self._spare.values()):
            entry = member.entry
            able = member.live and entry.name in self._spare
            if able and (
                more := self._take_resources(
                    member.state, entry.count - len(entry.places), own=member
                )
            ):
                self._hold(member, sorted([*entry.places, *more]))
                takers.append(member)
        return [
            taker for taker in takers if taker.entry.name in self.by_name
        ]  # One may oust another.

    def begin(self, episode: int, now: float, world: World) -> set[int]:
        """The seats that play the episode that is about to begin."""
        self._episode, patience = episode, self._journal.scenario.silent_episodes
        seats: set[int] = set()
        for member in list(self.active.values()):
            if member.state is not S.PRESENT and episode - member.erred_in > _CLEAN_EPISODES:
                self.apply(member, E.CLEARED, now)
            agent = member.entry.role == "agent"
            if not (playing := world.playing(member.entry.places, episode) if agent else []):
                member.accepted_in = episode  # Nothing is asked of it, so it is not silent.
            elif episode - member.accepted_in > patience:
                self.apply(member, E.SILENT, now)
            else:
                seats.update(playing)
        return seats

    def _keep_time(self, member: MemberRecord, event: Event, state: State, now: float) -> None:
        if event in (E.STARTED, E.CLEARED):
            member.trial_s = _FIRST_TRIAL_S
        member.let_back &= state is not S.PRESENT
        scenario = self._journal.scenario
        if member.state is S.ON_TRIAL and event is E.MISSED:
            # Timed slots bound every wait by themselves.
            bounded = scenario.slot and scenario.quota != "token"
            lost_s = 0 if bounded else min(member.trial_s, scenario.deadline or math.inf)
            member.trial_at = now + _PAUSE * lost_s
            member.trial_s = min(2 * member.trial_s, _LAST_TRIAL_S)
        elif state is S.ON_TRIAL and (member.state is not S.ON_TRIAL or event is E.CATCHING_UP):
            member.trial_at = now
        if member.state is S.ON_TRIAL and state is S.FAULTY:
            member.failed_in = self._episode
        if event is E.WRONG or (state is not member.state and event is not E.CLEARED):
            member.erred_in = self._episode
        if member.state in (S.AWAY, *_DEPARTED) and state in _WAITED_FOR:
            member.accepted_in = self._episode

    def _take_seats(self, join: Join) -> list[int]:
        """Those who left long ago are forgotten, and more of them if the numbers run out."""
        if not self.has_room(join.count):
            return []
        seated, taken = self._ledger.balances, self.places["agent"]
        while (
            len(self._departed) > self._most_departed or len(taken) + join.count > limits.MAX_AGENTS
        ):
            oldest = next(iter(self._departed.values()), None)
            if oldest is None or oldest.entry.places[0] in seated:
                break
            self._remove(oldest)
        return self.places.seats_for(join)

    def _take_resources(
        self, taker: State, count: int, wish: int | None = None, own: MemberRecord | None = None
    ) -> list[int]:
        def yields(member: MemberRecord) -> bool:
            return member is not own and self._yields(taker, member)

        return self._clear(self.places.resources_for(count, wish, yields))

    def _yields(self, taker: State, member: MemberRecord) -> bool:
        """One on trial gives way while it keeps failing, and unless let back, to a trusted one."""
        if member.state is S.ON_TRIAL:
            failing = self._episode - member.failed_in <= 1
            return failing or (taker in _TRUSTED and not member.let_back)
        return not member.live

    def _take_own(self, taker: State, resource: int | None) -> list[int]:
        """An authority that is bound to a resource displaces one that could watch any."""
        assert resource is not None
        former = self.places["authority"].get(resource)
        if former and not self._yields(taker, former):
            if former.entry.bound or taker not in _TRUSTED:
                return []
            vacant = self.places.resources_for(1, None, lambda _: False)
            self._hold(former, sorted([*former.entry.places, *vacant]))
        return self._clear([resource])

    def _clear(self, resources: list[int]) -> list[int]:
        held, moved = self.places["authority"], set(resources)
        for former in dict.fromkeys(held[resource] for resource in resources if resource in held):
            if kept := [resource for resource in former.entry.places if resource not in moved]:
                self._hold(former, kept)
                continue
            self._remove(former)
            if former.state in _MISTRUSTED:
                self._ousted[former.entry.name] = None
            if len(self._ousted) > limits.MAX_DEPARTED:
                del self._ousted[next(iter(self._ousted))]
        return resources

    def _hold(self, member: MemberRecord, places: list[int]) -> None:
        changes = {"places": places, "wanted": member.entry.count}
        self.places.free(member.entry.role, member.entry.places)
        self.places["authority"].update(dict.fromkeys(places, member))
        self._change(member, member.state, member.entry.model_copy(update=changes))

    def _change(self, member: MemberRecord, state: State, entry: Entry) -> None:
        if entry != member.entry:
            self._journal.save(entry)
        self._index(member, -1)
        member.state, member.entry = state, entry
        self._index(member, +1)

    def _enter(self, member: MemberRecord) -> None:
        self.by_name[member.entry.name] = member
        self.places[member.entry.role].update(dict.fromkeys(member.entry.places, member))
        self._index(member, +1)

    def _remove(self, member: MemberRecord) -> None:
        self._journal.forget(member.entry, self._ledger.next_slot)
        del self.by_name[member.entry.name]
        self.places.free(member.entry.role, member.entry.places)
        self._index(member, -1)

    def _index(self, member: MemberRecord, sign: int) -> None:
        """Count a member in or out, so that no question about all of them needs a search."""
        entry, agent = member.entry, member.entry.role == "agent"
        self._live[entry.role] += sign * member.live
        self._seats += sign * entry.count * (agent and entry.active)
        for index, belongs in (
            (self.active, entry.active),
            (self.on_trial, member.state is S.ON_TRIAL),
            (self.sleepers[entry.role], entry.wakes and entry.instance is not None),
            (self._departed, agent and not entry.active),
            (self._spare, len(entry.places) < entry.count),
        ):
            if belongs and sign > 0:
                index[entry.name] = member
            elif belongs:
                del index[entry.name]


def _described(join: Join, rules: Rules) -> dict[str, Any]:
    unknown = "" if join.role == "agent" and not join.planned else None
    may_sleep = join.role == "authority" or (
        join.count == 1
        and join.parts
        and not (rules.anonymous or rules.hidden or rules.report_monitoring)
    )
    wishes = {
        "bound": join.resource is not None,
        "leases": join.leases,
        "wakes": join.wakes and may_sleep and not join.leases,
    }
    return {"instance": join.instance, "strategy": join.strategy or unknown, **wishes}
