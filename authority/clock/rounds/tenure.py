"""Who has each resource in this round: turns wins into leases, and takes back unused ones."""

import math
from collections.abc import Callable

from ca3nony.authority.clock.membership import MemberRecord
from ca3nony.authority.clock.roster import Roster
from ca3nony.authority.clock.rounds.holds import Holds
from ca3nony.authority.clock.rounds.schedule import Schedule
from ca3nony.protocol.messages.rounds import Status

# A winner that has not asked for its lease by this time is taken for dead, and loses its resource.
_TO_CLAIM_S = 1.5


class Tenure:
    def __init__(self, resources: int, roster: Roster, holds: Holds) -> None:
        self.holders: list[int | None] = [None] * resources
        self.round = -1
        self.wanted_before: set[int] = set()  # The seats that wanted a resource before a resume.
        self._roster = roster
        self._holds = holds
        self._claim_by: dict[int, float] = {}  # By resource.

    @property
    def wake_at(self) -> float:
        return (
            min(self._holds.wake_at, *self._claim_by.values())
            if self._claim_by
            else self._holds.wake_at
        )

    def begin_round(self, number: int) -> None:
        self.round, self.holders, self._claim_by = number, [None] * len(self.holders), {}

    def wants(self, member: MemberRecord) -> bool:
        """Whether an agent wants a resource. One that takes no leases does, unless it says no."""
        if status := self._holds.status_of(member):
            return status.wants
        return not member.entry.leases or member.entry.places[0] in self.wanted_before

    def hear(self, member: MemberRecord, status: Status, now: float) -> None:
        self._holds.hear(member, status, now)
        posts = self._roster.places["authority"]
        for resource, hold in [*self._holds.by_resource.items()]:
            if hold.is_of(member) and hold.fence <= status.done:
                self._end_lease(resource, now)
            elif (
                hold.fence == status.revokes and posts.get(resource) is member and not hold.revoked
            ):
                self._holds.revoke(resource, now)
                self._take_back(resource, hold.name)

    def left(self, member: MemberRecord, now: float, *, keeps_lease: bool) -> None:
        """A process has said that it leaves. Its lease has ended, unless it says otherwise."""
        for resource in () if keeps_lease else self._holds.of(member):
            self._end_lease(resource, now)
        self._holds.forget(member.entry.name)
        for resource in range(len(self.holders)):  # The name may be back before the next signal.
            self._take_back(resource, member.entry.name)

    def update(self, schedule: Schedule, now: float, may_grant: Callable[[int], bool]) -> None:
        """End the leases whose time is up, and grant those that can begin."""
        holds, owners = self._holds, self._roster.places["agent"]
        holds.remind_if_due(now)
        for resource in [r for r, hold in holds.by_resource.items() if now >= hold.kept_until]:
            self._end_lease(resource, now)
        claim_by, self._claim_by = self._claim_by, {}
        for resource, seat in enumerate(self.holders):
            if seat is None:
                continue
            if not self._still_has(resource, owners[seat]):
                self.holders[resource] = None
            elif may_grant(resource) and self._can_begin(resource, owners[seat]):
                status = holds.status_of(owners[seat])
                if status and status.claims == (self.round, resource) and now < schedule.ends_at:
                    holds.grant(resource, owners[seat], self.round, schedule.ends_at, now)
                elif now < claim_by.get(resource, math.inf):
                    self._claim_by[resource] = claim_by.get(resource, now + _TO_CLAIM_S)
                else:  # Nor is it waited for in the next negotiation, unless it speaks again.
                    self.holders[resource] = None
                    self.wanted_before.discard(seat)
                    holds.forget(owners[seat].entry.name)

    def _still_has(self, resource: int, member: MemberRecord) -> bool:
        entry, hold = member.entry, self._holds.by_resource.get(resource)
        if not entry.active or resource not in (entry.eligible or [resource]):
            return False
        if hold and hold.round == self.round:  # A process that takes over a name gets no lease.
            return hold.is_of(member) and not hold.revoked
        return self.wants(member)

    def _can_begin(self, resource: int, member: MemberRecord) -> bool:
        """Whether a winner lacks only its own claim, to have its lease for this round."""
        if not member.entry.leases:
            return False
        own = self._holds.of(member)
        hold = self._holds.by_resource.get(resource)
        if hold is None:
            return not own  # It must first be done with the resource that it had.
        return resource in own and hold.round < self.round and not hold.revoked

    def _end_lease(self, resource: int, now: float) -> None:
        hold = self._holds.by_resource[resource]
        self._holds.end(resource, now)
        if hold.round == self.round:
            self._take_back(resource, hold.name)

    def _take_back(self, resource: int, name: str) -> None:
        seat = self.holders[resource]
        if seat is not None and self._roster.places["agent"][seat].entry.name == name:
            self.holders[resource] = None
