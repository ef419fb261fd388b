"""The clock's half of the leases: what it has promised, for which the slot must stay open.

A promise is on the disk before its grant is sent. So a clock that resumes keeps it, whatever its
own timing is, and whichever process has the holder's name by then. It cannot know how long it was
down, so it counts each promise afresh from its own start.

A clock that starts a new run has no record of the run that had the name before, whose folder may
have been lost. The members of that run tell it how long their leases can last.
"""

import math
import time

from ca3nony.authority.clock.journal import Journal
from ca3nony.authority.clock.journal.records import PromisedLeases
from ca3nony.authority.clock.synced import SyncedReplies
from ca3nony.protocol.messages import Claim, Grant
from ca3nony.protocol.role import Role
from ca3nony.protocol.rules import rounds

# The holder of a promise that lasts to its end, whoever answers: one for a timed slot, or the wait
# for an earlier run. No instance has this id.
_ANYONE = ""
# No machine is back from a power cut this soon, so a shorter promise need not wait for the disk.
_REBOOT_S = 1.0
# Anyone can claim to be of an earlier run, so that is believed only up to this, or our own timing.
_MAX_EARLIER_S = 3_600.0


class LeaseBook:
    def __init__(self, clock: Role, journal: Journal, synced: SyncedReplies) -> None:
        scenario = journal.scenario
        self.unix_time = time.time
        # The most that a lease under this run's name can last, of those that have an end. It is 0
        # for as long as there have been none.
        self.longest_s = 0.0
        self.earlier_run_ends_at = -math.inf  # When the last lease of an earlier run is over.
        self._journal = journal
        self._clock = clock
        self._synced = synced
        self._timed = scenario.slot > 0
        # The most that this clock grants, or 0 if there is no limit.
        in_rounds_s = scenario.hold + rounds.lead_s(scenario.hold)
        self._timing_s = in_rounds_s or scenario.slot or scenario.deadline
        # A lease belongs to a process and not to its name, since one that seems dead may only be
        # frozen. So these ends are by instance.
        self._until: dict[str, float] = {}
        self._slot = 0  # The slot whose leases `_until` holds.
        self._fence = 0  # The fencing token of the last grant.
        self._fenced_slot = -1  # The slot of the last grant that this process made.
        self._started_at = math.inf
        self._has_record = False

    @property
    def ends_at(self) -> float:
        """When the slot's last lease ends, or minus infinity if it has none."""
        return max(self._until.values()) if self._until else -math.inf

    def start(self, slot: int, now: float) -> None:
        """Take on the stored promises. The `slot` is that of the journal's last signal."""
        self._started_at, self._slot = now, slot
        if (stored := self._journal.promised_leases()) is None:
            return
        self._has_record = True
        self._fence = stored.fence
        if stored.earlier_run_s:
            self.earlier_run_ends_at = now + stored.earlier_run_s
        lengths_s = stored.seconds if stored.slot == slot else {}
        present = {entry.instance for entry in self._journal.entries()}
        for holder, seconds in lengths_s.items():
            if seconds is not None:
                self._until[holder] = now + seconds
            elif holder in present:  # A lease with no end does end when its holder loses its name.
                self._until[holder] = math.inf
        self.longest_s = max(
            self._timing_s, stored.earlier_run_s, *filter(None, lengths_s.values())
        )

    def presume(self, instances: list[str], now: float) -> None:
        """If the journal has no record of leases, as an older one has not, these may hold one."""
        if self._has_record or not instances:
            return
        before = self._journal.stored_scenario
        if before.slot:
            self._until[_ANYONE] = now + before.slot
        else:
            self._until |= dict.fromkeys(instances, now + (before.deadline or math.inf))
        self._store(now)

    def hear_of_earlier_run(self, seconds: float, now: float) -> bool:
        """Note that an earlier run's leases may last for `seconds` after this clock started.

        Returns True if that is longer than this clock knew.
        """
        seconds = min(seconds, max(self._timing_s, _MAX_EARLIER_S))
        if self._started_at + seconds <= max(now, self.earlier_run_ends_at):
            return False
        self.earlier_run_ends_at = self._started_at + seconds
        self.longest_s = max(self.longest_s, seconds)
        self._store(now)
        return True

    def wait_for_earlier_run(self, now: float) -> None:
        """Keep the slot open until those leases are over, but no longer than for one of our own."""
        if now < self.earlier_run_ends_at:
            until = min(self.earlier_run_ends_at, now + (self._timing_s or math.inf))
            self._until[_ANYONE] = max(until, self._until.get(_ANYONE, until))

    def grant(self, claim: Claim, slot_ends_at: float, now: float) -> None:
        """Promise the rest of the slot, and say so once that is stored."""
        until = min(slot_ends_at, now + (self._timing_s or math.inf))
        if until <= now or now < self.earlier_run_ends_at:
            self.refuse(claim)
            return
        seconds, unix_now = until - now, self.unix_time()
        # In timed slots an agent answers at once, so its answer must not end the promise.
        holder = _ANYONE if self._timed else claim.instance
        promised_before = self._until.get(holder, -math.inf)
        if until > promised_before or self._fenced_slot != claim.slot:
            self._until[holder], self._fenced_slot = max(until, promised_before), claim.slot
            self.next_fence(now)
        grant = self._grant_of(claim, seconds if seconds < math.inf else None)
        grant.fence = self._fence
        grant.not_after = unix_now + seconds if seconds < math.inf else None
        if seconds > _REBOOT_S:
            self._synced.send(grant, now)
        else:
            self._clock.send(grant)

    def next_fence(self, now: float) -> int:
        """Raise the fence for a new lease, and store it with all that has been promised.

        The time in microseconds keeps it growing even where the journal is lost.
        """
        self._fence = max(self._fence + 1, int(self.unix_time() * 1e6))
        self.longest_s = max(self.longest_s, self._timing_s)
        self._store(now)
        return self._fence

    def refuse(self, claim: Claim) -> None:
        self._clock.send(self._grant_of(claim, 0))

    def release(self, instance: str | None) -> None:
        """A process is done with its lease."""
        if instance:
            self._until.pop(instance, None)

    def left(self, instance: str | None, now: float) -> None:
        """A process has left. The slot may stay open for others, so a resume must know of it."""
        if instance in self._until:
            self.release(instance)
            self._store(now)

    def release_if_endless(self, instance: str | None) -> None:
        """A process has lost its name. If it was killed, a lease with no end would never end."""
        if instance and self._until.get(instance) == math.inf:
            self.release(instance)

    def slot_closed(self, slot: int, now: float) -> None:
        self._until.clear()
        self._slot = slot + 1
        if -math.inf < self.earlier_run_ends_at <= now:  # Or each resume would wait for it again.
            self.earlier_run_ends_at = -math.inf
            self._store(now)

    def _grant_of(self, claim: Claim, seconds: float | None) -> Grant:
        to = claim.model_dump(include={"run", "name", "instance", "slot"})
        return Grant(**to, seconds=seconds, timed=self._timed)

    def _store(self, now: float) -> None:
        left_s = {
            holder: max(0.0, until - now) if until < math.inf else None
            for holder, until in self._until.items()
        }
        earlier_s = max(0.0, self.earlier_run_ends_at - now)
        self._journal.save_promised_leases(
            PromisedLeases(
                slot=self._slot, seconds=left_s, fence=self._fence, earlier_run_s=earlier_s
            )
        )
        self._has_record = True
