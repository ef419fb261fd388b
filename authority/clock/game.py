"""The course of a game, as the clock runs it.

    lobby ──all have joined──▶ open ──all due have answered──▶ closed ──all have reported──┐
                                ▲              or the deadline              or the deadline │
                                └──────────────────── journal, then signal ─────────────────┘

A game plans nothing and decides no access. It counts the slots, and waits for who is due.
"""

import math

from ca3nony.authority.clock.journal import Journal
from ca3nony.authority.clock.membership import Event, MemberRecord, Roster, State
from ca3nony.authority.clock.mint import Mint
from ca3nony.authority.clock.pace import BY_NAME_S, Pace
from ca3nony.authority.clock.signal_log import SignalLog, SignalSink
from ca3nony.authority.clock.slot import IdlePromises, Slot
from ca3nony.authority.clock.waker import Waker
from ca3nony.protocol.limits import MAX_INTEGER
from ca3nony.protocol.messages import Join, Signal
from ca3nony.protocol.messages.fields import MemberKind
from ca3nony.protocol.role import Role
from ca3nony.protocol.rules.calendar import contexts_in_service
from ca3nony.protocol.scenario.world import World

# How long the last signal is repeated for members that have not acknowledged it.
_LINGER_S = 5.0


class Game(SignalLog):
    def __init__(self, clock: Role, journal: Journal, sink: SignalSink, keeps_seats: bool) -> None:
        """Take up the game where the journal ends."""
        super().__init__(journal, sink)
        self._clock, scenario = clock, journal.scenario
        self.late = 0  # Answers, since the last signal.
        self.finished = False
        self.pause_before = MAX_INTEGER  # The first episode that may not begin yet.
        self.world = World(scenario)
        self.pace = Pace(scenario.deadline, scenario.slot, tokens=scenario.rules.anonymous)
        self.slot: Slot | None = None
        self.promises = IdlePromises()
        self.roster = Roster(journal, self.ledger, self.episode, keeps_seats)
        self.mint = Mint(journal, self.signal) if self.ledger.rules.anonymous else None
        self._waker = Waker(clock, self, self.roster, self.promises)
        self._filled_at = math.inf

    @property
    def awaited(self) -> list[MemberRecord]:
        """Who holds up the slot."""
        if self.slot is None or self.over:
            return []
        if self.slot.held:
            return self._unfunded
        places = self.roster.places[self._turn_of]
        return list(dict.fromkeys(places[place] for place in self.slot.waiting if place in places))

    @property
    def deserted(self) -> bool:
        """With nobody left to answer, lock-step stands still. It does not race through the run."""
        return not self.pace.timed and not self.roster.any_live(self._turn_of)

    @property
    def paused(self) -> bool:
        """Whether an episode is wholly settled, and the next may not begin."""
        slot = self.slot
        if slot is None or slot.signal.episode + 1 < self.pause_before:
            return False
        return (
            bool(slot.close)
            and not slot.waiting
            and slot.signal.context + 1 == slot.signal.contexts
        )

    @property
    def _turn_of(self) -> MemberKind:
        return "authority" if self.slot and self.slot.close else "agent"

    @property
    def _open_anyway(self) -> bool:
        """A timed slot is open for its whole length, so waiting for an agent costs nothing."""
        return self.pace.timed and self._turn_of == "agent"

    def advance(self, now: float) -> None:
        """Move on if nothing holds us up."""
        if self.slot is None:
            if self.signal is not None:
                self._clock.note("info", "the game resumes", journal=str(self._journal.path))
                self._open(self.signal, now, resumed=True)
            elif self.roster.places.filled and self.pause_before and self._funded(now):
                self._clock.note("info", "the game begins", journal=str(self._journal.path))
                self._announce(now)
        elif self.over:
            self.finished |= not (
                self.roster.any_live("agent") or self.roster.any_live("authority")
            )
        elif self.slot.held:
            if not self._unfunded:
                self._close(self.slot, now)
        elif not (self.slot.waiting or self.deserted or self.paused):
            if self.slot.close:
                self._announce(now)
            elif not self.pace.timed and now >= self.slot.leases.ends_at:
                self._close(self.slot, now)

    @property
    def _unfunded(self) -> list[MemberRecord]:
        """The trusted agents that have yet to withdraw their tokens for the next episode."""
        if self.mint is None or 0 < self._scenario.episodes <= self.mint.episode + 1:
            return []
        episode, owners = self.mint.episode + 1, self.roster.places["agent"]
        seats = self.world.playing([*owners.keys() - self.mint.holders(episode)], episode)
        return [*dict.fromkeys(owners[seat] for seat in sorted(seats) if owners[seat].trusted)]

    def _funded(self, now: float) -> bool:
        self._filled_at = min(self._filled_at, now)
        return not self._unfunded or now > self._filled_at + BY_NAME_S

    def expire(self, now: float) -> list[tuple[MemberRecord, int]]:
        """The time is up, and silence is a yield. Returns who missed it, each with a place."""
        slot, missed = self.slot, []
        assert slot is not None
        if self.over:
            self.finished = True
            return []
        if not slot.waiting and self.deserted:
            self.pace.extend(now)
            return []
        last = slot.signal.context + 1 == slot.signal.contexts
        if last and not (slot.close or slot.held) and self._unfunded:
            slot.held = True
            self.pace.closed(now)
            return []
        for member in self.awaited:
            if self.mint:
                self._clock.note("warning", "no longer waiting", member=member.entry.name)
            elif member.live and not self.pace.timed:
                self._clock.note("warning", "missed the deadline", member=member.entry.name)
                missed.append((member, min(slot.waiting.intersection(member.entry.places))))
                if member.lateness.talked == slot.signal.slot:  # So it is there, and leaves gaps.
                    self.roster.apply(member, Event.WRONG, now)
            self.happened(member, Event.MISSED, now)
        if slot.close:
            self._announce(now)
        else:
            self._close(slot, now)
        return missed

    def repeat(self, now: float) -> None:
        assert self.slot is not None
        self.pace.repeated(now)
        self.slot.repeats += 1
        if self.slot.waiting or self.slot.held or self.over or self.deserted:
            self._clock.send(self.slot.close or self.slot.signal)
        if not self.slot.close and (self.over or self.deserted):
            self._waker.wake_all()
        elif not self.slot.close:
            self._waker.wake(self.slot.waiting)

    def awaits(self, member: MemberRecord) -> bool:
        slot, entry = self.slot, member.entry
        return bool(
            slot and entry.role == self._turn_of and slot.waiting.intersection(entry.places)
        )

    def admit(self, join: Join, now: float) -> bool:
        """Give a new name its places, if there are any."""
        signal, deserted = self.signal, self.deserted
        start = signal.slot - signal.context + signal.contexts if signal else 0
        if member := self.roster.add(join, start, now):
            self._turned_up(member, deserted, now)
        return member is not None

    def happened(
        self, member: MemberRecord, event: Event, now: float, join: Join | None = None
    ) -> bool:
        """Tell the roster, and wait for the member or stop. False if it has no room to return."""
        if event is Event.ACCEPTED and member.state is State.PRESENT:  # Nearly every message.
            return self.roster.apply(member, event, now)
        was_live = member.live
        # With no deadline, the lease of a process that was killed would never end.
        ends = event is Event.LEAVES or (event is Event.STARTED and not self._scenario.deadline)
        if ends and self.slot:
            self.slot.leases.release(member.entry.instance)
        if event is Event.STARTED and member.entry.role == "agent":
            self.promises.restart(member.entry.places)
        deserted = not was_live and self.deserted
        placed = self.roster.apply(member, event, now, join)
        if member.live and not was_live:
            self._turned_up(member, deserted, now)
        elif not member.live and (slot := self.slot) and self.awaits(member):
            if self._open_anyway and event not in (Event.MISSED, Event.LEAVES):
                return placed
            missed = slot.waiting.intersection(member.entry.places)
            slot.waiting -= missed
            if member.entry.active:
                member.lateness.missed = slot.signal.slot
                slot.missed += () if slot.close else missed
        return placed

    def lease(self, member: MemberRecord, number: int, now: float) -> float:
        """For how long a winner may use its resource, before the next signal can come.

        Under tokens every claimant is told, since only it knows whether it has won.
        """
        slot = self.slot
        in_play = slot and slot.signal.slot == number and not (slot.close or self.over)
        if not (slot and in_play and (self.mint or member in self._winners())):
            return 0
        slot.leases.grant(member.entry.instance, self.pace.expires_at)
        return max(0, self.pace.expires_at - now)

    def _winners(self) -> list[MemberRecord]:
        seats, outcomes = self.roster.places["agent"], self.signal.outcomes if self.signal else ()
        return [seats[seat] for outcome in outcomes for seat in outcome.winners if seat in seats]

    def hand_over(self, now: float) -> list[MemberRecord]:
        """Pass on the resources that nobody serves. Returns who took some."""
        takers = [] if self.over else self.roster.hand_over()
        for member in takers:
            self._turned_up(member, False, now)
        return takers

    @property
    def leases_end_at(self) -> float:
        """If the slot waits for nothing else."""
        slot = self.slot
        if slot is None or slot.waiting or slot.close or self.pace.timed or self.deserted:
            return math.inf
        return slot.leases.ends_at if slot.leases.ends_at > -math.inf else math.inf

    @property
    def trial_ends_at(self) -> float:
        if not self.roster.on_trial:
            return math.inf
        return min(map(self._trial_end, self.roster.on_trial.values()))

    def end_trials(self, now: float) -> None:
        for member in [h for h in self.roster.on_trial.values() if now >= self._trial_end(h)]:
            self.happened(member, Event.MISSED, now)

    def _trial_end(self, member: MemberRecord) -> float:
        if not self.awaits(member) or self._open_anyway:
            return math.inf
        assert self.slot is not None
        began_at = max(member.trial_at, self.pace.began_at)
        return max(began_at + member.trial_s, self.slot.leases.ends_at)

    def _turned_up(self, member: MemberRecord, was_deserted: bool, now: float) -> None:
        """Wait for a member in the middle of a slot."""
        slot, places = self.slot, member.entry.places
        if slot is None or self.over or member.entry.role != self._turn_of:
            return
        if was_deserted:  # The game stood still for want of anyone.
            self.pace.extend(now)
        if slot.close:
            slot.waiting.update(slot.unsettled(places))
        else:
            slot.waiting.update(due := slot.due(places))
            self._waker.wake(due)

    def _announce(self, now: float) -> None:
        signal = self._next_signal(now)
        self.record(signal, for_sleepers=bool(self.roster.sleepers["agent"]))
        self.late = 0
        self._open(signal, now)

    def _next_signal(self, now: float) -> Signal:
        last, slot, ledger = self.signal, self.slot, self.ledger
        context = (last.context + 1) % last.contexts if last else 0
        episode = last.episode + (context == 0) if last else 0
        end = 0 < self._scenario.episodes <= episode
        begins = context == 0 and not end
        joined: set[int] = set()
        left: set[int] = set()
        # A game needs somebody, so the last to go keep their seats until others come.
        # Whoever has a token counts too, though it may have left since.
        holders = self.mint.holders(episode) if self.mint and begins else set()
        if begins and (seats := self.roster.begin(episode, now, self.world) | holders):
            joined, left = seats - ledger.balances.keys(), ledger.balances.keys() - seats
        agents = len(ledger.balances) + len(joined) - len(left)
        outcomes = slot.outcomes(ledger, self.world) if slot else ()
        withdrawn = {o.resource for o in outcomes if o.withdrawn and not o.scheduled}
        withdrawn |= self.world.withdrawn_in(episode)
        serving = self._scenario.resources - len(withdrawn)
        if episode and (joined or left):
            self._clock.note("info", "the population changes", joined=len(joined), left=len(left))
        return Signal(
            run=self._journal.run,
            slot=ledger.next_slot,
            episode=episode,
            context=context,
            contexts=last.contexts if last and not begins else contexts_in_service(agents, serving),
            agents=agents,
            fee=ledger.fee_for(episode) if begins else ledger.fee,
            outcomes=outcomes,
            missed=tuple(sorted(set(slot.missed))) if slot else (),
            late=self.late,
            monitored=slot.monitoring if slot else 0,
            joined=tuple(sorted(joined)),
            left=tuple(sorted(left)),
            withdrawn=tuple(sorted(withdrawn)),
            new_currency=begins and ledger.renews(episode),
            end=end,
            **self.mint.settle(outcomes, episode) if self.mint else {},
        )

    def _open(self, signal: Signal, now: float, resumed: bool = False) -> None:
        self.promises.open(signal, self.ledger.balances)
        self.slot = slot = Slot(signal, self._scenario.resources, self.promises)
        self._clock.send(signal)
        if signal.end:
            self.pace.ending(now, _LINGER_S)
            for member in list(self.roster.active.values()):
                self.roster.apply(member, Event.END_SENT, now)
        else:
            owners, timed = self.roster.places["agent"], self.pace.timed
            slot.waiting = {
                seat
                for seat in slot.due(self.promises.due)
                if (owner := owners[seat]).entry.active and (timed or owner.live)
            }
            self.pace.opened(now, len(self.roster.active), signal)
            for member in self._winners() if resumed else ():  # They may hold leases from before.
                if member.entry.leases and member.entry.instance:
                    slot.leases.grant(member.entry.instance, self.pace.expires_at)
        self._waker.opened(signal, slot.waiting)
        self.advance(now)

    def _close(self, slot: Slot, now: float) -> None:
        self._clock.send(self._waker.closing(slot.shut()))
        slot.waiting = {r for r, member in self.roster.places["authority"].items() if member.live}
        self.pace.closed(now, self._scenario.resources)
        self.advance(now)
