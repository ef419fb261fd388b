"""Who is in the game, and how each is keeping up.

Every member is in one `State`. The clock's other parts tell the roster what happened, as an
`Event`, and `TRANSITIONS` alone says what follows. A pair that it does not list changes nothing.
Each change that must outlast the clock is in the journal before anyone is told of it.
"""

from dataclasses import dataclass, field
from enum import Enum, auto

from ca3nony.authority.clock.journal import Entry, Journal
from ca3nony.authority.clock.places import Places
from ca3nony.authority.clock.slot import Lateness
from ca3nony.authority.ledger import Ledger
from ca3nony.protocol import limits
from ca3nony.protocol.messages import Join, MemberKind


class State(Enum):
    PRESENT = auto()  # The game waits for it.
    AWAY = auto()  # It keeps its place, and is not waited for.
    LAPSED = auto()  # It has no part in the game until it is heard from.
    LEFT = auto()  # It has none until it joins again.
    FINISHED = auto()  # It has acknowledged the run's end.


class Event(Enum):
    JOINED = auto()
    HEARD = auto()
    MISSED = auto()  # It missed a deadline, or was muted.
    SILENT = auto()  # For the scenario's `silent_episodes`.
    LEAVES = auto()
    END_SENT = auto()
    END_SEEN = auto()


S, E = State, Event
TRANSITIONS: dict[State, dict[Event, State]] = {
    S.PRESENT: {E.MISSED: S.AWAY, E.SILENT: S.LAPSED, E.LEAVES: S.LEFT, E.END_SEEN: S.FINISHED},
    S.AWAY: {E.SILENT: S.LAPSED, E.LEAVES: S.LEFT}
    | dict.fromkeys((E.JOINED, E.HEARD, E.END_SENT), S.PRESENT),
    S.LAPSED: {E.JOINED: S.PRESENT, E.HEARD: S.PRESENT, E.LEAVES: S.LEFT},
    S.LEFT: {E.JOINED: S.PRESENT},
    S.FINISHED: {},
}
_DEPARTED = S.LAPSED, S.LEFT


@dataclass(slots=True, eq=False)
class Holder:
    """A member as the clock sees it. Only the roster changes one."""

    entry: Entry
    state: State
    heard_in: int  # The episode.
    lateness: Lateness = field(default_factory=Lateness)

    @property
    def live(self) -> bool:
        return self.state is S.PRESENT


class Roster:
    def __init__(self, journal: Journal, ledger: Ledger, episode: int, keeps_seats: bool) -> None:
        """If it `keeps_seats`, a name that has departed gets its own back."""
        self.by_name: dict[str, Holder] = {}
        self.active: dict[str, Holder] = {}  # All but the departed.
        self.places: Places[Holder] = Places(journal.scenario)
        self._journal = journal
        self._ledger = ledger
        self._episode = episode
        self._keeps_seats = keeps_seats
        for entry in journal.entries():
            state = S.PRESENT if entry.active else S.LAPSED if entry.instance else S.LEFT
            self._index(Holder(entry, state, episode))

    def any_live(self, role: MemberKind) -> bool:
        return any(holder.entry.role == role and holder.live for holder in self.active.values())

    def has_room(self, seats: int) -> bool:
        present = sum(len(h.entry.places) for h in self.active.values() if h.entry.role == "agent")
        return limits.fits(present + seats, self._journal.scenario.resources)

    def apply(self, holder: Holder, event: Event, join: Join | None = None) -> bool:
        """The one place where a state changes. False if the game has no room for it to return."""
        entry, state = holder.entry, TRANSITIONS[holder.state].get(event, holder.state)
        if event is E.HEARD or event is E.JOINED:
            holder.heard_in = self._episode
        if state is holder.state and join is None:
            return True
        active = state not in _DEPARTED
        returns = active and not entry.active and entry.role == "agent"
        if returns and not self.has_room(len(entry.places)):
            return False
        changes = {"active": active, "instance": None if state is S.LEFT else entry.instance}
        changes |= {"instance": join.instance, "strategy": join.strategy} if join else {}
        holder.state, holder.entry = state, entry.model_copy(update=changes)
        if state is S.LEFT and not self._ledger.next_slot:
            self._remove(holder)  # In the lobby, its places are anyone's.
        elif holder.entry != entry:
            self._journal.save(holder.entry)
            self._index(holder)
        return True

    def add(self, join: Join, start: int) -> Holder | None:
        """Find places for a new name, if there are any."""
        for holder in () if self._keeps_seats else [*filter(self._gone, self.by_name.values())]:
            self._remove(holder)
        if join.role == "authority":
            places = self.places.resources_for(join, lambda holder: not holder.live)
        else:
            places = self.places.seats_for(join, self._gone) if self.has_room(join.count) else []
        if len(places) < join.count:
            return None
        for place in places:
            if former := self.places[join.role].get(place):
                self._remove(former)
        fields = join.model_dump(include={"name", "role", "instance", "strategy"})
        entry = Entry(**fields, places=places, start=start, active=True)
        self._journal.save(entry)
        return self._index(Holder(entry, S.PRESENT, self._episode))

    def begin(self, episode: int) -> set[int]:
        """The seats that play the episode that is about to begin."""
        self._episode = episode
        agents = [holder for holder in self.active.values() if holder.entry.role == "agent"]
        for holder in agents:
            if episode - holder.heard_in > self._journal.scenario.silent_episodes:
                self.apply(holder, E.SILENT)
        return {seat for holder in agents if holder.entry.active for seat in holder.entry.places}

    def _gone(self, holder: Holder) -> bool:
        return not holder.entry.active and holder.entry.places[0] not in self._ledger.balances

    def _remove(self, holder: Holder) -> None:
        entry = holder.entry
        self._journal.forget(entry.name)
        del self.by_name[entry.name]
        self.active.pop(entry.name, None)
        for place in entry.places:
            del self.places[entry.role][place]

    def _index(self, holder: Holder) -> Holder:
        entry = holder.entry
        self.by_name[entry.name] = holder
        self.places[entry.role].update(dict.fromkeys(entry.places, holder))
        if entry.active:
            self.active[entry.name] = holder
        else:
            self.active.pop(entry.name, None)
        return holder
