"""The course of a game: takes each slot through its phases, and applies the audits' rulings.

A game plans nothing and decides no access. It counts the slots, waits for whoever is due, and
grants leases. `membership.py` explains which members are waited for, and what a trial is.
"""

import math
from typing import NamedTuple

from ca3nony.authority.clock import phases
from ca3nony.authority.clock.audit import Auditor
from ca3nony.authority.clock.journal import Journal
from ca3nony.authority.clock.leases import LeaseBook
from ca3nony.authority.clock.membership import Event, MemberRecord, State
from ca3nony.authority.clock.next_signal import SignalMaker
from ca3nony.authority.clock.pace import BY_NAME_S
from ca3nony.authority.clock.phases import TRANSITIONS, Phase, Trigger
from ca3nony.authority.clock.roster import Roster
from ca3nony.authority.clock.rounds.director import Director
from ca3nony.authority.clock.ruling import Ruling
from ca3nony.authority.clock.schemes.auction import AuctionAccess
from ca3nony.authority.clock.schemes.choice import scheme_for
from ca3nony.authority.clock.signal_log import SignalLog
from ca3nony.authority.clock.slot import Slot
from ca3nony.authority.clock.synced import SyncedReplies
from ca3nony.authority.clock.waker import Waker
from ca3nony.protocol.limits import MAX_INTEGER
from ca3nony.protocol.messages import Claim, Join, Signal
from ca3nony.protocol.messages.game import Outcome
from ca3nony.protocol.role import Role
from ca3nony.protocol.rules import calendar
from ca3nony.protocol.scenario.world import World

# How long the last signal is repeated for members that have not acknowledged it.
_LINGER_S = 5.0


class Missed(NamedTuple):
    """A member that missed a deadline, with one of the seats or resources that it owed."""

    member: MemberRecord
    place: int


class Game:
    def __init__(self, clock: Role, journal: Journal, log: SignalLog) -> None:
        """Take up the game where its log ends. It sends its messages and notes as the `clock`."""
        self.scenario = scenario = journal.scenario
        # The first episode that may not begin yet. `negotiate` raises it one episode at a time.
        # At 0 a game in rounds goes on resting, while `parking` brings its vehicles.
        self.pause_before = MAX_INTEGER
        scheme, world = scheme_for(log.ledger.rules), World(scenario)
        self.pace = scheme.pace(scenario.deadline, scenario.slot)
        self.slot = Slot(Phase.STORED if log.signal else Phase.LOBBY, scenario.resources)
        self.roster = Roster(
            journal,
            log,
            max_seats=scheme.max_seats,
            trials_cost_time=self.pace.waits_cost_time,
        )
        self.auditor = Auditor(self.slot, self.roster, log.ledger, world)
        self.scheme = scheme(journal, self.slot, self.roster, world, self.auditor)
        self.signals = SignalMaker(journal.run, log, self.slot, world, self.roster, self.scheme)
        self._synced = SyncedReplies(clock, journal)
        self.leases = LeaseBook(clock, journal, self._synced)
        self.rounds: Director | None = None
        if isinstance(self.scheme, AuctionAccess):
            parts = self.roster, self.scheme, self.leases, self._synced
            self.rounds = Director(journal, log, *parts)
        self._clock = clock
        self._log = log
        self._journal_path = str(journal.path)
        self._waker = Waker(clock, log, self.roster, self.slot.promises, scenario.graph)
        self._resuming = log.signal is not None  # Until the stored slot has been opened again.
        self._started = False  # Whether this process has begun to speak for the run.
        self._late = 0  # Answers that came too late, since the last signal.
        self._filled_at = math.inf  # When the lobby first had all its members.

    # What the game is waiting for.

    @property
    def wake_at(self) -> float:
        pace, phase = self.pace, self.slot.phase
        waits_to_open = self._started and phase is Phase.STORED
        signal_at = pace.silent_until if waits_to_open else max(pace.repeat_at, pace.silent_until)
        due = min(signal_at, pace.check_at, self._synced.wake_at, self._time_up_at)
        # This is asked after every message, so the rare timers are read only where they are set.
        if self.rounds and self._started:
            due = min(due, self.rounds.wake_at(resting=phase is Phase.RESTING))
        if self.roster.on_trial:
            due = min(due, self._trials_end_at)
        return min(due, self.leases_end_at) if self.leases.ends_at > -math.inf else due

    @property
    def _time_up_at(self) -> float:
        """A lease that a clock before this one granted may outlast this clock's own timing."""
        return max(self.pace.expires_at, self.leases.ends_at)

    @property
    def awaited(self) -> list[MemberRecord]:
        """The members that hold up the slot."""
        if self.slot.phase is Phase.HELD:
            return self.scheme.unfunded()
        owners = self.roster.places[phases.role_awaited_in(self.slot.phase)]
        return [*dict.fromkeys(owners[p] for p in self.slot.awaited_places if p in owners)]

    def awaits(self, member: MemberRecord) -> bool:
        """Whether the slot waits for an answer or an outcome from this member."""
        slot, entry = self.slot, member.entry
        is_awaited_role = entry.role == phases.role_awaited_in(slot.phase)
        return is_awaited_role and not slot.awaited_places.isdisjoint(entry.places)

    @property
    def deserted(self) -> bool:
        """With nobody left to answer, lock-step stands still. It does not race through the run."""
        role = phases.role_awaited_in(self.slot.phase)
        return not (self.pace.timed or self.rounds or self.roster.any_live(role))

    @property
    def leases_end_at(self) -> float:
        """When the last lease ends, or infinity unless leases are all that the slot waits for."""
        slot, ends_at = self.slot, self.leases.ends_at
        if slot.phase is not Phase.OPEN or ends_at == -math.inf:
            return math.inf
        if self.pace.timed:
            return ends_at if ends_at > self.pace.expires_at else math.inf
        return math.inf if slot.awaited_seats or self.deserted else ends_at

    @property
    def _is_open_anyway(self) -> bool:
        """A timed slot is open for its whole length, so waiting for an agent costs nothing."""
        return self.pace.timed and self.slot.phase not in phases.AFTER_THE_CLOSE

    # The phases.

    def advance(self, now: float) -> None:
        """Go from phase to phase, for as long as nothing holds the game up."""
        if not self._started:
            self._started = True
            self.leases.start(self._log.signal.slot if self._log.signal else 0, now)
            if self.rounds:
                self.rounds.start(now)
        while self._is_ready(now):
            self._move(self._trigger_when_ready(), now)

    def _trigger_when_ready(self) -> Trigger:
        signal = self._log.signal
        if self.slot.phase is not Phase.STORED or signal is None:
            return Trigger.READY
        if signal.end:
            return Trigger.RUN_OVER
        return Trigger.NO_OFFER if signal.round and not signal.round.offered else Trigger.READY

    def _is_ready(self, now: float) -> bool:
        """Whether the phase has all that it waits for."""
        slot = self.slot
        match slot.phase:
            case Phase.OPEN:
                waits = slot.awaited_seats or self.pace.timed or self.deserted
                return not waits and now >= self.leases.ends_at
            case Phase.CLOSED:
                return not (slot.awaited_resources or self.deserted)
            case Phase.SETTLED:
                episode, _ = calendar.following(slot.signal)
                return episode < self.pause_before or not calendar.ends_episode(slot.signal)
            case Phase.STORED:
                return now >= self.pace.silent_until
            case Phase.RESTING:
                return self.pause_before > 0 and bool(self.rounds and self.rounds.has_news(now))
            case Phase.HELD:
                return not self.scheme.unfunded()
            case Phase.LOBBY:
                if not (self.roster.complete and self.pause_before > 0):
                    return False
                # With tokens it also waits for all to have their first, though not for ever.
                self._filled_at = min(self._filled_at, now)
                return not self.scheme.unfunded() or now > self._filled_at + BY_NAME_S
            case Phase.ENDING:
                return not (self.roster.any_live("agent") or self.roster.any_live("authority"))
            case Phase.FINISHED:
                return False

    def _move(self, trigger: Trigger, now: float) -> None:
        """The one place where the phase changes."""
        self._synced.flush()  # A token or a grant must not be overtaken by the next signal.
        self.slot.phase = TRANSITIONS[self.slot.phase][trigger]
        match self.slot.phase:
            case Phase.STORED:
                self._store_next_signal(now)
            case Phase.OPEN | Phase.RESTING:
                self._open(self._send_signal(), now)
            case Phase.CLOSED:
                self._close(now)
            case Phase.HELD:
                self.pace.closed(now)  # The time for accesses is over, and a new wait begins.
            case Phase.ENDING:
                self._end(self._send_signal(), now)

    def _store_next_signal(self, now: float) -> None:
        last = self._log.signal
        if self.rounds:
            outcomes, missed = self.signals.outcomes() if last else (), {*self.slot.missed}
            signal = self.rounds.make(self.scenario, outcomes, now)
            signal.missed, signal.late = tuple(sorted(missed)), self._late
        else:
            signal = self.signals.make(self.scenario, self._late, now)
        if last is None:
            self._clock.note("info", "the game begins", journal=self._journal_path)
        elif signal.joined or signal.left:
            counts = {"joined": len(signal.joined), "left": len(signal.left)}
            self._clock.note("info", "the population changes", **counts)
        needed_slots = self.scheme.slots_to_keep(signal)
        if self.roster.sleepers["agent"]:  # One whose wake is lost fetches all it slept through.
            needed_slots = max(needed_slots, 2 * signal.contexts, 2 * (last or signal).contexts)
        self._log.record(signal, needed_slots)
        self._late, self._resuming = 0, False

    def _send_signal(self) -> Signal:
        signal = self._log.signal
        assert signal is not None
        if self._resuming:
            self._clock.note("info", "the game resumes", journal=self._journal_path)
        self.slot.open(signal, self._log.ledger.balances)
        self._clock.send(signal)
        return signal

    def _open(self, signal: Signal, now: float) -> None:
        slot, owners, timed = self.slot, self.roster.places["agent"], self.pace.timed
        slot.awaited_seats = {
            seat
            for seat in self.scheme.due(slot.promises.due)
            if (owner := owners[seat]).entry.active and (timed or owner.live)
        }
        self.pace.opened(now, len(self.roster.active), signal)
        if self.rounds:
            self.rounds.update(now)
        else:
            self._wait_for_older_leases(now)
        self._waker.opened(signal, slot.awaited_seats)

    def _wait_for_older_leases(self, now: float) -> None:
        if self._resuming:
            winners = (member.entry for member in self._winners())
            holders = [entry.instance for entry in winners if entry.leases and entry.instance]
            self.leases.presume(holders, now)
        if self.slot.signal.slot == 0 and any(m.entry.leases for m in self.roster.active.values()):
            self.leases.wait_for_earlier_run(now)

    def _close(self, now: float) -> None:
        slot, owners = self.slot, self.roster.places["authority"]
        slot.make_close(self.scheme.spent_tokens())
        if slot.signal.round and slot.signal.round.offered and slot.signal.slot:
            # A negotiation is for a few resources, so the rest keep what they last showed.
            slot.close.asks = tuple(r for r, seats in enumerate(slot.close.accesses) if seats)
        self.leases.slot_closed(slot.signal.slot, now)
        self._waker.add_posting(slot.close)
        self._clock.send(slot.close)
        slot.awaited_resources = {
            r for r, owner in owners.items() if slot.close.is_due(r) and owner.live
        }
        self.pace.closed(now, self.scenario.resources)

    def _end(self, signal: Signal, now: float) -> None:
        self.pace.ending(now, _LINGER_S)
        for member in list(self.roster.active.values()):
            self.roster.apply(member, Event.END_SENT, now)
        self._waker.opened(signal, ())

    # The passing of time.

    def reconnected(self, now: float, grace_s: float) -> None:
        """The clock is back on the broker. The members get time to come back too."""
        if self.slot.phase is not Phase.LOBBY:
            self.pace.reconnected(now)
        if self.slot.phase not in phases.BEFORE_THE_SIGNAL:
            self.pace.extend(now, grace_s)
            self.pace.progressed(now)

    def enforce_deadlines(self, now: float, *, clock_at_fault: bool) -> list[Missed]:
        """Stop waiting where the time is up. If the silence is the clock's fault, wait afresh."""
        if now < min(self._time_up_at, self._trials_end_at):
            return []
        if clock_at_fault:
            self.pace.extend(now)
        elif now >= self._time_up_at:
            return self._time_up(now)
        else:
            for member in [m for m in self.roster.on_trial.values() if now >= self._trial_end(m)]:
                self.happened(member, Event.MISSED, now)
        return []

    def send_what_is_due(self, now: float) -> None:
        """Send the replies that wait for the disk. After a silence, repeat what may be lost."""
        if self.rounds and self._started:
            self.rounds.update(now)
        self._synced.flush()
        if now < max(self.pace.repeat_at, self.pace.silent_until):
            return
        slot = self.slot
        self.pace.repeated(now)
        slot.repeats += 1
        wants_anyone = self._log.over or self.deserted
        if slot.phase in phases.AFTER_THE_CLOSE:
            if slot.awaited_resources or wants_anyone:
                self._clock.send(slot.close)
        elif wants_anyone:
            self._clock.send(slot.signal)
            self._waker.wake_all()
        elif slot.awaited_seats or slot.phase is Phase.HELD:
            self._clock.send(slot.signal)
            self._waker.wake(slot.awaited_seats)

    def _time_up(self, now: float) -> list[Missed]:
        slot, possible = self.slot, TRANSITIONS[self.slot.phase]
        stands_still = self.deserted and not (slot.awaited_places or self._log.over)
        if stands_still or Trigger.TIME_UP not in possible:
            self.pace.extend(now)
            return []
        ends_episode = calendar.ends_episode(slot.signal)
        if Trigger.TOKENS_DUE in possible and ends_episode and self.scheme.unfunded():
            self._move(Trigger.TOKENS_DUE, now)
            return []
        missed = [found for member in self.awaited if (found := self._give_up_on(member, now))]
        self._move(Trigger.TIME_UP, now)
        self.advance(now)
        return missed

    def _give_up_on(self, member: MemberRecord, now: float) -> Missed | None:
        """Stop waiting for a member. In lock-step it is sent a rejection, so this returns why."""
        slot, missed = self.slot, None
        if member.live and not self.pace.timed:
            self._clock.note("warning", "missed the deadline", member=member.entry.name)
            missed = Missed(member, min(slot.awaited_places.intersection(member.entry.places)))
            if member.played_slot == slot.signal.slot:  # So it is running, but leaves gaps.
                self.roster.apply(member, Event.WRONG, now)
        elif self.pace.timed and self.pace.waits_cost_time:
            self._clock.note("warning", "no longer waiting", member=member.entry.name)
        self.happened(member, Event.MISSED, now)
        return missed

    @property
    def _trials_end_at(self) -> float:
        if not self.roster.on_trial:
            return math.inf
        return min(map(self._trial_end, self.roster.on_trial.values()))

    def _trial_end(self, member: MemberRecord) -> float:
        if not self.awaits(member) or self._is_open_anyway:
            return math.inf
        began_at = max(member.trial_at, self.pace.began_at)
        return max(began_at + member.trial_s, self.leases.ends_at)

    # What the members do.

    def apply(self, ruling: Ruling, member: MemberRecord | None, now: float) -> None:
        """Enter an audit's ruling on a message. An access by token has no `member`."""
        slot = self.slot
        self._late += ruling.late
        if isinstance(ruling.counted, Outcome):
            slot.take_outcome(ruling.counted)
        elif reply := self.scheme.apply(ruling):
            self._synced.send(reply, now)  # Or a power cut could give a seat a second token.
        if member is None:
            return
        if ruling.answered_slot is not None:
            member.answered_slot = max(member.answered_slot, ruling.answered_slot)
            if ruling.answered_slot == slot.signal.slot:  # In lock-step, this ends its lease.
                self.leases.release(member.entry.instance)
        if ruling.shows_play:
            member.played_slot = slot.signal.slot
        if ruling.event:
            self.happened(member, ruling.event, now)
        if ruling.accepted and slot.phase not in phases.BEFORE_THE_SIGNAL:
            self.pace.progressed(now)

    def admit(self, join: Join, now: float) -> bool:
        """Give a new name its places, if there are any. It plays from the next episode."""
        signal, was_deserted = self._log.signal, self.deserted
        if member := self.roster.add(join, calendar.episode_end(signal) if signal else 0, now):
            self._start_waiting_for(member, was_deserted, now)
        return member is not None

    def happened(
        self, member: MemberRecord, event: Event, now: float, join: Join | None = None
    ) -> bool:
        """Tell the roster of an event, and start or stop waiting for the member accordingly.

        Returns False if a member that had departed wants to return, and the game is full.
        """
        if event is Event.ACCEPTED and member.state is State.PRESENT:  # Nearly every message.
            return self.roster.apply(member, event, now)
        if event is Event.LEAVES:
            self.leases.left(member.entry.instance, now)
        elif event is Event.STARTED:
            self.leases.release_if_endless(member.entry.instance)
        if event is Event.STARTED and member.entry.role == "agent":
            self.slot.promises.restart(member.entry.places)
        was_live, was_deserted = member.live, self.deserted
        placed = self.roster.apply(member, event, now, join)
        if member.live and not was_live:
            self._start_waiting_for(member, was_deserted, now)
        elif not member.live and self.awaits(member):
            may_still_answer = self._is_open_anyway and event not in (Event.MISSED, Event.LEAVES)
            if not may_still_answer:
                self._stop_waiting_for(member)
        return placed

    def hand_over(self, now: float) -> list[MemberRecord]:
        """Pass on the resources that nobody serves. Returns the authorities that took some."""
        takers = [] if self._log.over else self.roster.hand_over()
        for member in takers:
            self._start_waiting_for(member, False, now)
        return takers

    def answer_claim(self, member: MemberRecord, claim: Claim, now: float) -> None:
        """Grant a lease for as long as the slot is sure to stay open, or refuse it."""
        slot = self.slot
        in_play = slot.phase is Phase.OPEN and slot.signal.slot == claim.slot and not self.rounds
        # If the name changed hands in this slot, the process before may have had this very lease.
        sole_holder = member.entry.started <= claim.slot
        if in_play and sole_holder and (not self.scheme.knows_winners or member in self._winners()):
            self.leases.grant(claim, self.pace.expires_at, now)
        else:
            self.leases.refuse(claim)

    def _winners(self) -> list[MemberRecord]:
        """The agents that had a paid success in the slot before."""
        owners, outcomes = self.roster.places["agent"], self.slot.signal.outcomes
        return [owners[seat] for outcome in outcomes for seat in outcome.winners if seat in owners]

    def _start_waiting_for(self, member: MemberRecord, was_deserted: bool, now: float) -> None:
        """A member has turned up in the middle of a slot."""
        slot, entry = self.slot, member.entry
        under_way = slot.phase in (*phases.TAKES_ACCESSES, Phase.CLOSED)
        if not under_way or entry.role != phases.role_awaited_in(slot.phase):
            return
        if was_deserted:  # The game stood still for want of anyone, so the wait begins now.
            self.pace.extend(now)
        if slot.phase is Phase.CLOSED:
            slot.awaited_resources.update(r for r in entry.places if r not in slot.outcomes)
        else:
            slot.awaited_seats.update(due := self.scheme.due(entry.places))
            self._waker.wake(due)

    def _stop_waiting_for(self, member: MemberRecord) -> None:
        slot, entry = self.slot, member.entry
        owed = slot.awaited_places.intersection(entry.places)
        slot.awaited_places.difference_update(owed)
        if entry.active:
            member.missed_slot = slot.signal.slot
            if entry.role == "agent":
                slot.missed += owed
