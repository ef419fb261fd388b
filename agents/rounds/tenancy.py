"""A program's leases in a game of rounds: asks for them, renews them, and says when they end.

The agent has one message for all that, its status. Each has a new number, which the clock's terms
quote, and a lease's seconds count from when that status was sent. So no delay can lengthen a lease.
"""

import math
from typing import NamedTuple

from ca3nony.agents.leases import DRIFT, LeaseKeeper, LeaseRecord
from ca3nony.agents.need import Need
from ca3nony.protocol.member import FIRST_RETRY_S, LAST_RETRY_S, Membership
from ca3nony.protocol.messages import Signal
from ca3nony.protocol.messages.game import Rules
from ca3nony.protocol.messages.rounds import Status, Term, Terms

# A lease ends early by what two timers may drift apart, and by this much for its holder to stop.
_MARGIN_SHARE, _MAX_MARGIN_S = 0.002, 0.5
_REMEMBERED_STATUSES = 64


class _Said(NamedTuple):
    """The fields of a status."""

    wants: bool
    claims: tuple[int, int] | None
    done: int


class Tenancy:
    def __init__(
        self, membership: Membership, keeper: LeaseKeeper, need: Need, rules: Rules
    ) -> None:
        """The program sees its lease in the `keeper`, which also ends it when its time is up."""
        self._membership = membership
        self._keeper = keeper
        self._need = need
        self._rules = rules
        self._won: tuple[int, int] | None = None  # A round and a resource, by the latest signal.
        self._record: LeaseRecord | None = None  # From its grant until the clock may be told.
        self._running = False  # Whether the need is counting down.
        self._round = -1  # The last round that the lease has been granted for.
        self._promised_until = -math.inf
        self._unix_lead_s = 0.0  # The time of the clock's host, less that of our timer.
        self._done = 0
        self._said: _Said | None = None
        self._sent_at: dict[int, float] = {}  # By the status's number.
        self._number = 0
        self._repeat_at, self._repeat_s = math.inf, FIRST_RETRY_S

    @property
    def wants(self) -> bool:
        """Whether the agent competes. It stops once the lease that it has will meet its need."""
        if self._running:
            return self._need.met_at > self._promised_until
        return self._keeper.wanted and self._record is None and not self._need.is_met

    @property
    def device_may_be_on(self) -> bool:
        """Whether the program has passed a lease on to a device, and has not released it."""
        return self._record is not None and self._record.device_until > -math.inf

    def forget_device(self) -> None:
        if self._record:
            self._record.device_until = -math.inf

    @property
    def is_claiming(self) -> bool:
        return self._to_say.claims is not None

    @property
    def wake_at(self) -> float:
        record = self._record
        if self._to_say != self._said or (self._running and self._keeper.lease is not record):
            return -math.inf
        stopping = record is not None and not self._running
        return min(self._repeat_at, record.device_until if record and stopping else math.inf)

    def say_again(self) -> None:
        """The clock may not have the status, as after a restart or a reconnection."""
        self._said = None

    def see(self, signal: Signal, seat: int) -> None:
        state = signal.round
        assert state is not None
        won = state.holders.index(seat) if seat in state.holders else None
        self._won = (signal.episode, won) if won is not None and state.is_settled(won) else None
        if self.wants and seat not in state.wanting and self._repeat_at == math.inf:
            self.say_again()  # The clock has given up on this agent.

    def hear(self, terms: Terms, now: float) -> None:
        if (asked_at := self._sent_at.get(terms.number)) is None:
            return
        self._notice_the_end(now)
        for term in terms.leases:
            is_own = term.holder == self._membership.role.name
            if is_own and term.fence > self._done and term.resource < self._rules.resources:
                self._take(term, asked_at, terms.at - now, now)
        if terms.number == self._number and not self.is_claiming:
            self._repeat_at = math.inf

    def set_need(self, seconds: float, by: float, now: float) -> None:
        self._notice_the_end(now)
        self._need.set(seconds, by, now)
        if self._running:
            self._set_end()
            self._notice_the_end(now)

    def tick(self, now: float) -> None:
        self._notice_the_end(now)
        said = self._to_say
        if said != self._said:
            self._repeat_s = FIRST_RETRY_S
        elif now >= self._repeat_at:
            self._repeat_s = min(2 * self._repeat_s, LAST_RETRY_S)
        else:
            return
        self._said, self._repeat_at = said, now + self._repeat_s
        self._number += 1
        self._sent_at[self._number] = now
        self._sent_at.pop(self._number - _REMEMBERED_STATUSES, None)
        status = Status(**self._membership.sender, number=self._number, **said._asdict())
        self._membership.role.send(status)

    @property
    def _to_say(self) -> _Said:
        claims, record, wants = self._won, self._record, self.wants
        if claims and record:
            round_, resource = claims
            if not (self._running and resource == record.resource and round_ > self._round):
                claims = None
        return _Said(wants, claims if wants else None, self._done)

    def _take(self, term: Term, asked_at: float, unix_lead_s: float, now: float) -> None:
        record = self._record
        is_ours = record is not None and record.fence == term.fence
        if record and not is_ours:
            return
        if term.revoked and record:
            self._keeper.lease = None
            self._notice_the_end(now)
            return
        margin_s = min(_MARGIN_SHARE * self._rules.hold, _MAX_MARGIN_S) + DRIFT * term.seconds
        until = asked_at + term.seconds - margin_s
        if record is None and (term.revoked or until <= now or not self.wants):
            self._done = term.fence
            return
        if record is None:
            name = self._rules.name_of(term.resource)
            slot = self._membership.role.next_slot - 1
            self._record = self._keeper.lease = LeaseRecord(slot, term.resource, name, asked_at)
            self._record.fence, self._running, self._promised_until = term.fence, True, until
            self._need.lease_began(now)
        elif not self._running or (term.round <= self._round and until < self._promised_until + 1):
            return  # These terms bring nothing new.
        self._round, self._unix_lead_s = max(self._round, term.round), unix_lead_s
        self._promised_until = max(self._promised_until, until)
        self._set_end()

    def _set_end(self) -> None:
        assert self._record is not None
        self._record.ends_at = ends_at = min(self._promised_until, self._need.met_at)
        self._record.not_after = ends_at + self._unix_lead_s

    def _notice_the_end(self, now: float) -> None:
        """The lease may have run out, or been released. The clock is told once no device has it."""
        if (record := self._record) is None or record.ends_at is None:
            return
        if self._running and (self._keeper.lease is not record or now >= record.ends_at):
            self._running, self._keeper.lease = False, None
            self._need.lease_ended(min(now, record.ends_at))
        if not self._running and now >= record.device_until:
            self._record, self._done = None, record.fence or self._done
