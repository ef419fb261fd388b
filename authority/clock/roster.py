"""Who holds which seat or resource. Each change is in the journal before anyone is told of it."""

import math
from collections.abc import Collection
from dataclasses import dataclass

from ca3nony.authority.clock.journal import Entry, Journal
from ca3nony.protocol import limits
from ca3nony.protocol.messages import Join, MemberKind


@dataclass(slots=True, eq=False)
class Holder:
    """A member as the clock sees it: its stored entry, and how it has been keeping up."""

    entry: Entry
    heard_in: int  # The episode.
    away: bool = False  # It missed a deadline, and has not been heard from since.
    answered: int = -1  # The last slot that it answered, in time or not.
    missed: int = -1  # The last slot that closed without it.
    remembered: int = 0  # The slot of its stored memory.
    rival: str | None = None  # Another instance that wants this name...
    rival_wins_at: float = math.inf  # ...and gets it then, unless the holder answers a probe.

    @property
    def live(self) -> bool:
        return self.entry.active and not self.away


class Roster:
    def __init__(self, journal: Journal, episode: int) -> None:
        self.by_name: dict[str, Holder] = {}
        self.places: dict[MemberKind, dict[int, Holder]] = {"agent": {}, "authority": {}}
        # Seats are kept for those who have left, so only this is walked in each episode.
        self.active: dict[str, Holder] = {}
        self._journal = journal
        self._scenario = journal.scenario
        for entry in journal.entries():
            self._index(Holder(entry, episode))

    @property
    def complete(self) -> bool:
        """Whether everyone whom the scenario starts with is here."""
        return not any(self.vacancies.values())

    @property
    def vacancies(self) -> dict[str, int]:
        return {
            "agents": max(0, self._scenario.agents - len(self.places["agent"])),
            "authorities": self._scenario.resources - len(self.places["authority"]),
        }

    def any_live(self, role: MemberKind) -> bool:
        return any(holder.entry.role == role and not holder.away for holder in self.active.values())

    def has_room(self, seats: int) -> bool:
        present = sum(len(h.entry.places) for h in self.active.values() if h.entry.role == "agent")
        return limits.fits(present + seats, self._scenario.resources)

    def add(self, join: Join, start: int, episode: int, seated: Collection[int]) -> Holder | None:
        """Find places for a new name, if there are any."""
        places = self._seats(join, seated) if join.role == "agent" else self._resources(join)
        if len(places) < join.count:
            return None
        for place in places:
            if former := self.places[join.role].get(place):
                self.remove(former)
        entry = Entry(
            name=join.name,
            role=join.role,
            instance=join.instance,
            places=places,
            start=start,
            strategy=join.strategy,
            active=True,
        )
        self._journal.save(entry)
        return self._index(Holder(entry, episode))

    def update(self, holder: Holder, **changes: object) -> None:
        entry = holder.entry.model_copy(update=changes)
        if entry != holder.entry:
            self._journal.save(entry)
            holder.entry = entry
            self._index(holder)

    def remove(self, holder: Holder) -> None:
        entry = holder.entry
        self._journal.forget(entry.name)
        del self.by_name[entry.name]
        self.active.pop(entry.name, None)
        for place in entry.places:
            del self.places[entry.role][place]

    def seats_for(self, episode: int) -> set[int]:
        """Who plays the episode that is about to begin. The long silent have left."""
        agents = [holder for holder in self.active.values() if holder.entry.role == "agent"]
        for holder in agents:
            if episode - holder.heard_in > self._scenario.silent_episodes:
                self.update(holder, active=False)
        return {seat for holder in agents if holder.entry.active for seat in holder.entry.places}

    def _index(self, holder: Holder) -> Holder:
        entry = holder.entry
        self.by_name[entry.name] = holder
        self.places[entry.role].update(dict.fromkeys(entry.places, holder))
        if entry.active:
            self.active[entry.name] = holder
        else:
            self.active.pop(entry.name, None)
        return holder

    def _wished(self, join: Join, limit: int) -> list[int]:
        if join.place is None or join.place + join.count > limit:
            return []
        places = list(range(join.place, join.place + join.count))
        return places if self.places[join.role].keys().isdisjoint(places) else []

    def _seats(self, join: Join, seated: Collection[int]) -> list[int]:
        taken, scenario = self.places["agent"], self._scenario
        if not self.has_room(join.count):
            return []
        if wished := self._wished(join, scenario.agents):
            return wished

        def misfit(seat: int) -> tuple[bool, bool]:
            planned = scenario.strategy_of(seat)
            if join.strategy is None:  # It could not load a planned file or module.
                return ":" in planned, False
            # It leaves the seats of the mix to those who will play them.
            return planned != join.strategy, planned != scenario.strategy

        seats = sorted((seat for seat in range(scenario.agents) if seat not in taken), key=misfit)
        for seat in range(scenario.agents, limits.MAX_AGENTS):
            if len(seats) >= join.count:
                break
            if seat not in taken:
                seats.append(seat)
        # When the numbers run out, those who have left give up theirs.
        for seat, holder in taken.items():
            if len(seats) >= join.count:
                break
            if not holder.entry.active and not any(s in seated for s in holder.entry.places):
                seats.append(seat)
        return sorted(seats[: join.count])

    def _resources(self, join: Join) -> list[int]:
        """Vacant resources first, and then those whose authority is away."""
        taken, count = self.places["authority"], self._scenario.resources
        vacant = [resource for resource in range(count) if resource not in taken]
        vacant += [resource for resource, holder in taken.items() if not holder.live]
        return self._wished(join, count) or sorted(vacant[: join.count])
