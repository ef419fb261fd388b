"""The clock's side of sleeping: what members that hear no signals are told in their place.

An agent is woken in each slot that waits for it. As an episode begins, so is any that has not
promised to be idle, though it is away or has no part: an answer is its way back. All are woken when
a resource is withdrawn or restored, so that the slots which a wake stands for are alike.

A wake holds only what the clock has at hand. After the clock's restart, or a lost wake, that may
fall short. The agent then syncs, as after any lost signal.

An authority is woken by each close, which then carries the signal's posting.
"""

from bisect import bisect_left
from collections.abc import Iterable

from ca3nony.authority.clock.membership import MemberRecord, Roster, State
from ca3nony.authority.clock.signal_log import SignalLog
from ca3nony.authority.clock.slot import IdlePromises
from ca3nony.protocol import parts, wire
from ca3nony.protocol.messages import Close, Denial, Signal
from ca3nony.protocol.messages.fields import Ending
from ca3nony.protocol.messages.wake import BUSY, DOWN, FREE, Wake
from ca3nony.protocol.role import Role
from ca3nony.protocol.rules import medium

_NO_ACCESS = -1, None, None, False, False


class Waker:
    def __init__(self, clock: Role, log: SignalLog, roster: Roster, promises: IdlePromises) -> None:
        self._clock = clock
        self._log = log
        self._roster = roster
        self._promises = promises
        self._last: Signal | None = None
        self._floor = 0  # No wake stands for a signal before this.
        self._seen: list[tuple[int, str]] = []
        self._joined: frozenset[int] = frozenset()
        self._changed = False  # The withdrawn resources, in the slot in play.
        # By seat, of its last access: the slot, the resource, the result, over quota, and blocked.
        self._accesses: dict[int, tuple[int, int | None, Ending | None, bool, bool]] = {}

    def opened(self, signal: Signal, waiting: Iterable[int]) -> None:
        self._take_in(signal)
        sleepers = self._roster.sleepers["agent"]
        if signal.end or self._changed:
            self.wake_all()
        elif sleepers and signal.context:
            self.wake(waiting)
        elif sleepers:
            idle = self._log.ledger.balances.keys() - self._promises.due
            for member in sleepers.values():
                if member.entry.active and member.entry.places[0] not in idle:
                    self._wake(member)

    def wake(self, seats: Iterable[int]) -> None:
        owners = self._roster.places["agent"]
        for seat in seats:
            if owners[seat].entry.wakes:
                self._wake(owners[seat])

    def wake_all(self) -> None:
        assert self._last is not None
        for member in self._roster.sleepers["agent"].values():
            if member.state is not State.FINISHED:
                self._wake(member)
        for name, member in self._roster.sleepers["authority"].items() if self._last.end else ():
            if member.state is not State.FINISHED and (instance := member.entry.instance):
                run, reason = self._last.run, "the run has ended"
                self._clock.send(
                    Denial(run=run, name=name, instance=instance, cause="ended", reason=reason)
                )

    def closing(self, close: Close) -> Close:
        """If it is too large for a posting, the authorities join again and get the books."""
        if self._roster.sleepers["authority"] and (posting := self._log.posting):
            close.posting = posting
            if (posting.joined or posting.left) and wire.size(close) > self._log.passing_bytes:
                close.posting = None
        return close

    def _take_in(self, signal: Signal) -> None:
        last, self._last = self._last, signal
        if not signal.context:
            self._joined = frozenset(signal.joined)
        if last is None and not signal.slot:
            return
        if not (last and self._roster.sleepers["agent"]):
            self._floor, self._seen = signal.slot + 1, []
            return
        if self._changed:
            self._floor = signal.slot
        self._changed = signal.withdrawn != last.withdrawn
        if not signal.context:  # An agent knows how its last episode goes on, and no other's.
            self._floor = max(self._floor, last.slot - last.context + 1)
            del self._seen[: bisect_left(self._seen, (self._floor - 1,))]
        if (
            states := "".join(
                {"free": FREE, "busy": BUSY, None: DOWN}[medium.sensed(o)] for o in signal.outcomes
            )
        ).strip(BUSY):
            self._seen.append((last.slot, states))
        for outcome in signal.outcomes:
            for seat, ended in outcome.results().items():
                self._accesses[seat] = last.slot, outcome.resource, *ended

    def _wake(self, member: MemberRecord) -> None:
        signal, entry = self._last, member.entry
        if signal is None or entry.instance is None:
            return
        seat = entry.places[0]
        since = max(self._floor, self._promises.answered_in(seat) + 1)
        access = self._accesses.get(seat, _NO_ACCESS)
        _, resource, result, over_quota, blocked = access if access[0] == since - 1 else _NO_ACCESS
        wake = Wake(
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
            resource=resource,
            result=result,
            over_quota=over_quota,
            blocked=blocked,
            seen=tuple(self._seen[bisect_left(self._seen, (since - 1,)) :]),
            withdrawn=signal.withdrawn,
            joined=seat in self._joined,
            end=signal.end,
        )
        if (wake.seen or wake.withdrawn) and wire.size(wake) > self._log.passing_bytes:
            self._clock.outbox += parts.split(wake, self._log.passing_bytes)
        else:
            self._clock.send(wake)
