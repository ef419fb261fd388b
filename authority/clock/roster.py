"""Who is in the game: each member's record, state and places.

Each change that must outlast the clock is in the journal before anyone is told of it.
"""

import math
from collections import Counter, OrderedDict
from collections.abc import Callable
from typing import Any

from ca3nony.authority.clock import membership
from ca3nony.authority.clock.journal import Journal
from ca3nony.authority.clock.journal.records import Entry
from ca3nony.authority.clock.membership import (
    DEPARTED,
    FROM_ANY_STATE,
    MISTRUSTED,
    TRANSITIONS,
    TRUSTED,
    WAITED_FOR,
    Event,
    MemberRecord,
    State,
)
from ca3nony.authority.clock.places import Places
from ca3nony.authority.clock.signal_log import SignalLog
from ca3nony.protocol import limits
from ca3nony.protocol.messages import Join
from ca3nony.protocol.messages.fields import MemberKind
from ca3nony.protocol.scenario import pairings
from ca3nony.protocol.scenario.pairings import Feature
from ca3nony.protocol.scenario.world import World


def _no_seats() -> set[int]:
    return set()


class Roster:
    def __init__(
        self,
        journal: Journal,
        log: SignalLog,
        *,
        max_seats: int,
        trials_cost_time: bool,
    ) -> None:
        """If `trials_cost_time`, the game stands still for a trial, so a failed one has a pause."""
        self.by_name: dict[str, MemberRecord] = {}
        self.active: dict[str, MemberRecord] = {}  # All but the departed.
        self.on_trial: dict[str, MemberRecord] = {}
        # The members that hear no signals, departed or not.
        self.sleepers: dict[MemberKind, dict[str, MemberRecord]] = {"agent": {}, "authority": {}}
        self.places: Places[MemberRecord] = Places(journal.scenario)
        # The seats that have drawn a token for the next episode. Only a game with tokens has any.
        self.seats_with_tokens: Callable[[], set[int]] = _no_seats
        self._departed: OrderedDict[str, MemberRecord] = OrderedDict()  # Agents, the oldest first.
        self._spare: dict[str, MemberRecord] = {}  # Authorities that could take more resources.
        self._ousted: dict[str, None] = {}  # Authorities that were replaced while mistrusted.
        self._live: Counter[MemberKind] = Counter()
        self._active_seats = 0
        self._journal = journal
        self._scenario = journal.scenario
        self._ledger = log.ledger
        self._episode = log.episode
        self._max_seats = max_seats
        self._sizing = journal.scenario.sizing
        self._trials_cost_time = trials_cost_time
        self._agents_may_sleep = pairings.obstacle(Feature.SLEEP, journal.scenario) is None
        for entry in journal.entries():
            departed = State.LAPSED if entry.instance else State.LEFT
            self._enter(
                MemberRecord(entry, State.PRESENT if entry.active else departed, log.episode)
            )

    def any_live(self, role: MemberKind) -> bool:
        return self._live[role] > 0

    @property
    def complete(self) -> bool:
        """Whether all the agents that the game begins with are there, and all its authorities."""
        watched = len(self.places["authority"]) == self._scenario.resources
        return watched and self._active_seats >= self._scenario.seats

    @property
    def vacancies(self) -> dict[str, str]:
        """Log fields that say how many agents are missing, and which resources are unwatched."""
        rules, watched = self._ledger.rules, self.places["authority"]
        vacant = [rules.name_of(r) for r in range(rules.resources) if r not in watched]
        shown = [*vacant[:8], "..."] if len(vacant) > 8 else vacant
        seats = self._scenario.seats
        return {
            "agents_missing": f"{max(0, seats - self._active_seats)} of {seats}",
            "resources_unwatched": ", ".join(shown) or "none",
        }

    def has_room(self, seats: int) -> bool:
        """Whether the game can take so many more seats."""
        total = self._active_seats + seats
        return total <= self._max_seats and self._sizing.within_limits(
            total, self._scenario.resources
        )

    def apply(
        self, member: MemberRecord, event: Event, now: float, join: Join | None = None
    ) -> bool:
        """The one place where a state changes. False if the game has no room for it to return."""
        was, entry = member.state, member.entry
        if event is Event.ACCEPTED:
            member.accepted_in = self._episode
            if was is State.PRESENT:
                return True
        state = TRANSITIONS[was].get(event) or FROM_ANY_STATE.get(event, was)
        if state is State.ON_TRIAL and event is not Event.STARTED and now < member.trial_at:
            state = was  # It is in the pause between two trials.
        active = state not in DEPARTED
        returns = active and not entry.active
        if entry.role == "agent" and returns and not self.has_room(entry.count):
            return False
        instance = None if state is State.LEFT else entry.instance
        changes: dict[str, Any] = {"active": active, "instance": instance}
        if join:
            changes |= self._entry_fields(join)
        if event is Event.STARTED:
            changes["started"] = self._ledger.next_slot
        self._update_timers(member, event, state, now)
        if state is not was or join:
            self._change(member, state, entry.model_copy(update=changes))
        if state is State.LEFT and not self._ledger.next_slot and not self._has_tokens(member):
            self._remove(member)  # The game has not begun, so its places are anyone's.
        return True

    def add(self, join: Join, start: int, now: float) -> MemberRecord | None:
        """Find places for a new name, if there are any. It can play from the slot `start`."""
        state = State.ON_TRIAL if join.name in self._ousted else State.PRESENT
        if join.role == "authority" and join.resource is not None:
            places = self._take_named_resource(state, self._ledger.rules.find(join.resource))
        elif join.role == "authority":
            places = self._take_resources(state, join.count, join.place)
        else:
            places = self._take_seats(join)
        if not places:
            return None
        fields = join.model_dump(include={"name", "role"}) | self._entry_fields(join)
        entry = Entry(**fields, places=places, wanted=join.count, start=start, active=True)
        self._ousted.pop(join.name, None)
        self._journal.save(entry)
        member = MemberRecord(entry, state, self._episode, erred_in=self._episode, trial_at=now)
        member.let_back = state is State.ON_TRIAL
        self._enter(member)
        return member

    def put_cash_aside(self, member: MemberRecord, cash: int) -> None:
        """Keep the cash of an agent that leaves a game of rounds, for its return."""
        self._change(member, member.state, member.entry.model_copy(update={"cash": cash}))

    def hand_over(self) -> list[MemberRecord]:
        """Give the resources that nobody serves to authorities with room. Returns those."""
        takers = []
        for member in list(self._spare.values()):
            entry = member.entry
            if not (member.live and entry.name in self._spare):
                continue
            room = entry.count - len(entry.places)
            if more := self._take_resources(member.state, room, taker=member):
                self._set_resources(member, sorted([*entry.places, *more]))
                takers.append(member)
        # A later taker may have ousted an earlier one.
        return [taker for taker in takers if taker.entry.name in self.by_name]

    def begin_episode(self, episode: int, now: float, world: World) -> set[int]:
        """Clear those who have behaved, and let the silent go. Returns the seats that play it."""
        self._episode = episode
        seats: set[int] = set()
        for member in list(self.active.values()):
            clean_episodes = episode - member.erred_in
            if member.state is not State.PRESENT and clean_episodes > membership.CLEAN_EPISODES:
                self.apply(member, Event.CLEARED, now)
            entry = member.entry
            playing = world.playing(entry.places, episode) if entry.role == "agent" else []
            if not playing:
                member.accepted_in = episode  # Nothing is asked of it, so it is not silent.
            elif episode - member.accepted_in > self._scenario.silent_episodes:
                self.apply(member, Event.SILENT, now)
            else:
                seats.update(playing)
        return seats

    def _has_tokens(self, member: MemberRecord) -> bool:
        """Then it keeps its seats, or one name could draw the token of each seat in turn."""
        entry = member.entry
        return entry.role == "agent" and not self.seats_with_tokens().isdisjoint(entry.places)

    def _entry_fields(self, join: Join) -> dict[str, Any]:
        """What a join says of its process."""
        is_agent = join.role == "agent"
        unnamed_strategy = "" if is_agent and not join.planned else None
        if is_agent:
            may_sleep = join.count == 1 and join.parts and self._agents_may_sleep
        else:
            may_sleep = not self._scenario.hold  # A close does not say how cash was shared out.
        eligible = dict.fromkeys(map(self._ledger.rules.find, join.eligible))
        return {
            "instance": join.instance,
            "strategy": join.strategy or unnamed_strategy,
            "bound": join.resource is not None,
            "leases": join.leases,
            "eligible": [*eligible] or None,
            "wakes": join.wakes and may_sleep,
        }

    def _update_timers(self, member: MemberRecord, event: Event, state: State, now: float) -> None:
        """An event is about to take a member to a new `state`, or leave it in the same one."""
        was_on_trial = member.state is State.ON_TRIAL
        if event in (Event.STARTED, Event.CLEARED):
            member.trial_s = membership.FIRST_TRIAL_S
        if state is State.PRESENT:
            member.let_back = False
        if was_on_trial and event is Event.MISSED:
            waited_s = min(member.trial_s, self._scenario.deadline or math.inf)
            pause_s = membership.PAUSE_FACTOR * waited_s if self._trials_cost_time else 0
            member.trial_at = now + pause_s
            member.trial_s = min(2 * member.trial_s, membership.LAST_TRIAL_S)
        elif state is State.ON_TRIAL and (not was_on_trial or event is Event.CATCHING_UP):
            member.trial_at = now
        if was_on_trial and state is State.FAULTY:
            member.failed_in = self._episode
        if event is Event.WRONG or (state is not member.state and event is not Event.CLEARED):
            member.erred_in = self._episode
        if member.state in (State.AWAY, *DEPARTED) and state in WAITED_FOR:
            member.accepted_in = self._episode

    def _take_seats(self, join: Join) -> list[int]:
        """Agents that left long ago are forgotten first, and more of them if the seats run out."""
        if not self.has_room(join.count):
            return []
        seated, taken = self._ledger.balances, self.places["agent"]
        while (
            len(self._departed) > limits.MAX_DEPARTED or len(taken) + join.count > limits.MAX_AGENTS
        ):
            oldest = next(iter(self._departed.values()), None)
            if oldest is None or oldest.entry.places[0] in seated or self._has_tokens(oldest):
                break
            self._remove(oldest)
        return self.places.seats_for(join)

    def _take_resources(
        self, state: State, count: int, wish: int | None = None, taker: MemberRecord | None = None
    ) -> list[int]:
        """Up to `count` resources for an authority in this `state`. It may be a known `taker`."""

        def gives_way(member: MemberRecord) -> bool:
            return member is not taker and self._gives_way(member, state)

        return self._vacate(self.places.resources_for(count, wish, gives_way))

    def _gives_way(self, member: MemberRecord, takers_state: State) -> bool:
        """Whether an authority loses its resources to another.

        One that is not waited for always does. One on trial does while it keeps failing, and also
        to a trusted one, unless it has been let back after being replaced.
        """
        if member.state is State.ON_TRIAL:
            failing = self._episode - member.failed_in <= 1
            return failing or (takers_state in TRUSTED and not member.let_back)
        return not member.live

    def _take_named_resource(self, state: State, resource: int | None) -> list[int]:
        """An authority that is bound to a resource displaces one that could watch any."""
        assert resource is not None
        former = self.places["authority"].get(resource)
        if former and not self._gives_way(former, state):
            if former.entry.bound or state not in TRUSTED:
                return []
            vacant = self.places.resources_for(1, None, lambda _: False)
            self._set_resources(former, sorted([*former.entry.places, *vacant]))
        return self._vacate([resource])

    def _vacate(self, resources: list[int]) -> list[int]:
        """Take these resources from their authorities, and forget any that is left with none."""
        held, moved = self.places["authority"], set(resources)
        for former in dict.fromkeys(held[resource] for resource in resources if resource in held):
            if kept := [resource for resource in former.entry.places if resource not in moved]:
                self._set_resources(former, kept)
                continue
            self._remove(former)
            if former.state in MISTRUSTED:
                self._ousted[former.entry.name] = None
            if len(self._ousted) > limits.MAX_DEPARTED:
                del self._ousted[next(iter(self._ousted))]
        return resources

    def _set_resources(self, member: MemberRecord, places: list[int]) -> None:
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
        self._journal.remove_member(member.entry, self._ledger.next_slot)
        del self.by_name[member.entry.name]
        self.places.free(member.entry.role, member.entry.places)
        self._index(member, -1)

    def _index(self, member: MemberRecord, sign: int) -> None:
        """Count a member in (+1) or out (−1), so that no question about them all needs a search."""
        entry, is_agent = member.entry, member.entry.role == "agent"
        if member.live:
            self._live[entry.role] += sign
        if is_agent and entry.active:
            self._active_seats += sign * entry.count
        for index, belongs in (
            (self.active, entry.active),
            (self.on_trial, member.state is State.ON_TRIAL),
            (self.sleepers[entry.role], entry.wakes and entry.instance is not None),
            (self._departed, is_agent and not entry.active),
            (self._spare, len(entry.places) < entry.count),
        ):
            if belongs and sign > 0:
                index[entry.name] = member
            elif belongs:
                del index[entry.name]
