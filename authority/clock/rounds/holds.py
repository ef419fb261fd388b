"""The leases of a game in rounds, and what each member has said that it wants.

A signal says who has won each resource for the round. The lease on it is a promise to one process,
which is granted only once the lease before it is over, and is on the disk before it is sent. So
leases do not overlap, however the winners change. A holder that wins again has its own extended.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from ca3nony.authority.clock.journal import Journal
from ca3nony.authority.clock.journal.records import StoredHold
from ca3nony.authority.clock.leases import LeaseBook
from ca3nony.authority.clock.membership import MemberRecord
from ca3nony.authority.clock.roster import Roster
from ca3nony.authority.clock.synced import SyncedReplies
from ca3nony.protocol.messages.rounds import Status, Term, Terms

_REMIND_S = 1.0  # How often a holder is told that its lease is revoked.


@dataclass
class Hold:
    """One lease."""

    name: str
    instance: str
    round: int
    fence: int
    ends_at: float
    """The end that its holder is told."""
    kept_until: float
    """The same, or later after a resume, since the clock cannot know how long it was down."""
    revoked: bool = False

    def is_of(self, member: MemberRecord) -> bool:
        """One process may play under several names, so the instance alone does not say."""
        return (self.name, self.instance) == (member.entry.name, member.entry.instance)


class _Heard(NamedTuple):
    status: Status
    at: float


class Holds:
    def __init__(
        self, journal: Journal, roster: Roster, leases: LeaseBook, synced: SyncedReplies
    ) -> None:
        self.by_resource: dict[int, Hold] = {}
        self._journal = journal
        self._roster = roster
        self._leases = leases
        self._synced = synced
        self._heard: dict[str, _Heard] = {}  # Each name's latest status.
        self._remind_at = math.inf

    @property
    def wake_at(self) -> float:
        return min([self._remind_at, *(hold.kept_until for hold in self.by_resource.values())])

    def resume(self, round_: int, round_ends_at: float, now: float) -> None:
        for stored in self._journal.holds():
            kept_until = now + stored.seconds
            ends_at = min(round_ends_at, kept_until) if stored.round == round_ else now
            fields = stored.model_dump(exclude={"resource", "seconds"})
            self.by_resource[stored.resource] = Hold(
                **fields, ends_at=ends_at, kept_until=kept_until
            )
        self._remind_at = now

    def status_of(self, member: MemberRecord) -> Status | None:
        """What the member's present process has said last, if this clock has heard it."""
        heard = self._heard.get(member.entry.name)
        return heard.status if heard and heard.status.instance == member.entry.instance else None

    def hear(self, member: MemberRecord, status: Status, now: float) -> None:
        known = self.status_of(member)
        if known is None or status.number > known.number:
            self._heard[status.name] = _Heard(status, now)

    def forget(self, name: str) -> None:
        self._heard.pop(name, None)

    def of(self, member: MemberRecord) -> dict[int, Hold]:
        """The leases of a member's present process, by resource."""
        return {r: hold for r, hold in self.by_resource.items() if hold.is_of(member)}

    def grant(
        self, resource: int, member: MemberRecord, round_: int, ends_at: float, now: float
    ) -> None:
        """Begin a lease on a resource that has none, or extend the one that this process has."""
        entry, hold = member.entry, self.by_resource.get(resource)
        assert entry.instance is not None and (hold is None or hold.is_of(member))
        fence = hold.fence if hold else self._leases.next_fence(now)
        kept_until = max(ends_at, hold.kept_until if hold else ends_at)
        self.by_resource[resource] = Hold(
            entry.name, entry.instance, round_, fence, ends_at, kept_until
        )
        self._changed(resource, entry.name, now)

    def revoke(self, resource: int, now: float) -> None:
        """The lease stays in the books until its holder confirms, since it may not have heard."""
        hold = self.by_resource[resource]
        hold.revoked, self._remind_at = True, min(self._remind_at, now + _REMIND_S)
        self._changed(resource, hold.name, now)

    def end(self, resource: int, now: float) -> None:
        self._changed(resource, self.by_resource.pop(resource).name, now)

    def remind_if_due(self, now: float) -> None:
        if now >= self._remind_at:
            revoked = [hold for hold in self.by_resource.values() if hold.revoked]
            self._remind_at = now + _REMIND_S if revoked else math.inf
            for hold in revoked:
                self.tell(self._roster.by_name.get(hold.name), now)

    def tell(self, member: MemberRecord | None, now: float) -> None:
        """Send a member the terms that concern it, if it has ever asked."""
        if member is None or (status := self.status_of(member)) is None:
            return
        if member.entry.role == "agent":
            holds = self.of(member)
        else:
            holds = {r: hold for r, hold in self.by_resource.items() if r in member.entry.places}
        asked_at, unix_now = self._heard[status.name].at, self._leases.unix_time()
        leases = tuple(
            Term(
                resource=resource,
                holder=hold.name,
                round=hold.round,
                fence=hold.fence,
                seconds=max(0.0, hold.ends_at - asked_at),
                not_after=unix_now + hold.ends_at - now,
                revoked=hold.revoked,
            )
            for resource, hold in holds.items()
        )
        to = status.model_dump(include={"run", "name", "instance", "number"})
        self._synced.send(Terms(**to, at=unix_now, leases=leases), now)

    def _changed(self, resource: int, holder: str, now: float) -> None:
        self._journal.save_holds(
            [
                StoredHold(**vars(hold), resource=held, seconds=max(0.0, hold.kept_until - now))
                for held, hold in self.by_resource.items()
            ]
        )
        self.tell(self._roster.by_name.get(holder), now)
        self.tell(self._roster.places["authority"].get(resource), now)
