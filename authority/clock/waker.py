"""The clock's side of sleeping: what members that hear no signals are told in their place.

An agent is woken in each slot that waits for it. As an episode begins, so is any that has not
promised to be idle, even if it is away or has no part, since an answer is its way back. All are
woken when a resource is withdrawn or restored, so that the slots which a wake stands for are alike.

An agent that takes leases plays for a program. It is told whether the agreement stands, and is
woken when that breaks. It is also woken whenever the game goes on without its answer: it may have
been holding that back for a lease, and must learn that the lease's slot is over.

A wake holds only what the clock has at hand. After the clock's restart, or a lost wake, that may
fall short. The agent then syncs, as after any lost signal.

An authority is woken by each close, which then carries the ledger changes of the slot's signal.
"""

from bisect import bisect_left
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from ca3nony.authority.clock.membership import MemberRecord, State
from ca3nony.authority.clock.promises import IdlePromises
from ca3nony.authority.clock.roster import Roster
from ca3nony.authority.clock.signal_log import SignalLog
from ca3nony.protocol import parts, wire
from ca3nony.protocol.messages import Close, Denial, Signal
from ca3nony.protocol.messages.fields import Ending
from ca3nony.protocol.messages.game import Outcome
from ca3nony.protocol.messages.wake import BUSY, DOWN, FREE, Wake
from ca3nony.protocol.role import Role
from ca3nony.protocol.rules import calendar, medium
from ca3nony.protocol.rules.scoring import StandingAgreement
from ca3nony.protocol.world.graph import Graph

_LETTERS = {"free": FREE, "busy": BUSY, None: DOWN}


class _LastAccess(NamedTuple):
    slot: int = -1
    resource: int | None = None
    result: Ending | None = None
    over_quota: bool = False
    blocked: bool = False


_NO_ACCESS = _LastAccess()


class Waker:
    def __init__(
        self,
        clock: Role,
        log: SignalLog,
        roster: Roster,
        promises: IdlePromises,
        graph: Graph | None,
    ) -> None:
        self._clock = clock
        self._log = log
        self._roster = roster
        self._sleepers = roster.sleepers["agent"]
        self._promises = promises
        self._signal: Signal | None = None  # That of the slot in play.
        self._earliest = 0  # No wake stands for a signal before this one.
        self._seen: list[tuple[int, str]] = []  # Each slot that was not all busy, with its letters.
        # With a topology each agent sees otherwise, so each slot's outcomes are kept instead.
        self._neighbours = graph.neighbours if graph else ()
        self._outcomes: dict[int, Sequence[Outcome]] = {}
        self._joined: frozenset[int] = frozenset()  # The seats that joined with this episode.
        self._service_changed = False  # Whether this slot's withdrawn resources are new.
        self._accesses: dict[int, _LastAccess] = {}  # By seat.
        self._agreement = StandingAgreement()
        self._has_programs = False  # Only they are told of the agreement, so only then is it kept.

    def opened(self, signal: Signal, awaited: Collection[int]) -> None:
        """A signal has been sent, and the slot waits for these seats."""
        agreed_before = self._agreement.stands
        self._take_in(signal)
        if signal.end or self._service_changed:
            self.wake_all()
        elif self._sleepers and signal.context:
            self.wake(awaited)
            broke = agreed_before and not self._agreement.stands
            # Unless it is awaited, a due seat is one that the game has gone on without.
            if broke or len(self._promises.due) > len(awaited):
                seats = self._log.ledger.balances if broke else self._promises.due
                self._wake_programs(seats, but=awaited)
        elif self._sleepers:
            idle = self._log.ledger.balances.keys() - self._promises.due
            for member in self._sleepers.values():
                if member.entry.active and member.entry.places[0] not in idle:
                    self._wake(member)

    def wake(self, seats: Iterable[int]) -> None:
        """Wake the agents of those of these seats that sleep."""
        owners = self._roster.places["agent"]
        for seat in seats:
            if owners[seat].entry.wakes:
                self._wake(owners[seat])

    def wake_all(self) -> None:
        """Wake every sleeping agent. At the run's end, tell the sleeping authorities too."""
        assert self._signal is not None
        for member in self._sleepers.values():
            if member.state is not State.FINISHED:
                self._wake(member)
        if not self._signal.end:
            return
        for name, member in self._roster.sleepers["authority"].items():
            if member.state is not State.FINISHED and (instance := member.entry.instance):
                run, reason = self._signal.run, "the run has ended"
                self._clock.send(
                    Denial(run=run, name=name, instance=instance, cause="ended", reason=reason)
                )

    def add_posting(self, close: Close) -> None:
        """If that makes the close too large, the authorities must join again to get the books."""
        if self._roster.sleepers["authority"] and (posting := self._log.posting):
            close.posting = posting
            lists_seats = posting.joined or posting.left
            if lists_seats and wire.size(close) > self._log.passing_bytes:
                close.posting = None

    def _take_in(self, signal: Signal) -> None:
        last, self._signal = self._signal, signal
        if not signal.context:
            self._joined = frozenset(signal.joined)
        self._follow_agreement(last, signal)
        if last is None and not signal.slot:
            return
        if not (last and self._sleepers):  # The clock has restarted, or nobody needs any of this.
            self._earliest, self._seen, self._outcomes = signal.slot + 1, [], {}
            return
        if self._service_changed:
            self._earliest = signal.slot
        self._service_changed = signal.withdrawn != last.withdrawn
        if not signal.context:
            # An agent can finish the episode that it last played, but cannot begin an old one.
            self._earliest = max(self._earliest, calendar.episode_start(last) + 1)
            del self._seen[: self._seen_from(self._earliest - 1)]
            self._outcomes = {s: o for s, o in self._outcomes.items() if s >= self._earliest - 1}
        if self._neighbours:
            self._outcomes[last.slot] = signal.outcomes
        else:
            letters = "".join([_LETTERS[medium.sensed(outcome)] for outcome in signal.outcomes])
            if letters.count(BUSY) < len(letters):
                self._seen.append((last.slot, letters))
        for outcome in signal.outcomes:
            for seat, ended in outcome.results().items():
                self._accesses[seat] = _LastAccess(last.slot, outcome.resource, *ended)

    def _follow_agreement(self, last: Signal | None, signal: Signal) -> None:
        if last is None or not signal.context:
            self._has_programs = any(member.entry.leases for member in self._sleepers.values())
        if not self._has_programs:
            self._agreement.assume(False)
            return
        # After a restart, the journal has the last whole episode and the one in play.
        first = calendar.episode_start(signal) - signal.contexts
        for heard in [signal] if last else self._log.since(first):
            self._agreement.count(heard.outcomes, self._log.ledger.rules.shares)
            if not heard.context:
                self._agreement.next_episode(last, heard.contexts, newcomers=bool(heard.joined))
            last = heard

    def _seen_by(self, seat: int, first: int) -> tuple[tuple[int, str], ...]:
        """The letters of each slot from `first` on that was not all busy, to this seat's ears."""
        if not self._neighbours:
            return tuple(self._seen[self._seen_from(first) :])
        rules, heard, seen = self._log.ledger.rules, self._neighbours[seat], []
        for slot in range(first, first + len(self._outcomes)):
            sensed = (
                medium.sensed_by(seat, it, rules, heard) for it in self._outcomes.get(slot, ())
            )
            letters = "".join([_LETTERS[state] for state in sensed])
            if letters.count(BUSY) < len(letters):
                seen.append((slot, letters))
        return tuple(seen)

    def _seen_from(self, slot: int) -> int:
        """The index in `_seen` of the first entry for this slot or a later one."""
        return bisect_left(self._seen, (slot, ""))

    def _wake_programs(self, seats: Iterable[int], but: Collection[int]) -> None:
        """Wake the agents of these seats, `but` for some, if they sleep and take leases."""
        owners = self._roster.places["agent"]
        for seat in seats:
            member = owners.get(seat)
            if member and member.entry.leases and member.entry.wakes and seat not in but:
                self._wake(member)

    def _wake(self, member: MemberRecord) -> None:
        signal, entry = self._signal, member.entry
        if signal is None or entry.instance is None:
            return
        seat = entry.places[0]  # An agent that sleeps has only one.
        since = max(self._earliest, self._promises.answered_in(seat) + 1)
        access = self._accesses.get(seat, _NO_ACCESS)
        if access.slot != since - 1:
            access = _NO_ACCESS
        wake = Wake.unchecked(
            run=signal.run,
            name=entry.name,
            instance=entry.instance,
            slot=signal.slot,
            episode=signal.episode,
            context=signal.context,
            contexts=signal.contexts,
            agents=signal.agents,
            fee=signal.fee,
            since=since,
            resource=access.resource,
            result=access.result,
            over_quota=access.over_quota,
            blocked=access.blocked,
            seen=self._seen_by(seat, since - 1),
            withdrawn=signal.withdrawn,
            joined=seat in self._joined,
            end=signal.end,
            agreed=entry.leases and self._agreement.stands,
        )
        if (wake.seen or wake.withdrawn) and wire.size(wake) > self._log.passing_bytes:
            self._clock.outbox += parts.split(wake, self._log.passing_bytes)
        else:
            self._clock.send(wake)
