"""The keeper of a program's leases. A lease is the sole right to use a resource for one slot.

A success is known only once its slot is over, so its lease runs in the next slot. The message that
began that slot may have been on its way for any time, so it cannot start the lease's timer. The
keeper asks for the lease, the clock says how long the slot is sure to last, and the keeper counts
that from when it asked. The clock grants only the slot in play, so replayed history gives no lease.

So a lease ends before its slot does, and the next cannot overlap it. The clock's half of that is
its `LeaseBook`: it keeps the slot open until the time that it has promised. In lock-step the keeper
also holds back the agent's answer during the lease, and the answer lets the game go on.

With tokens, a request by name would show who has won. So the keeper asks in every slot, from the
first time that the program wants a lease, and lets go of the grants that it has no use for.

In a game of rounds, `rounds/tenancy.py` does the asking, and the keeper only holds the lease.

A peer has no clock to ask. Its uplink gives the lease's end at once, by the peer's own timer.
"""

import math
from dataclasses import dataclass

from ca3nony.agents.player import Player
from ca3nony.agents.slot_start import SlotStart
from ca3nony.agents.uplinks.base import Uplink
from ca3nony.protocol.messages import Answer, Grant
from ca3nony.protocol.role import Role

# A lease ends early by a safety margin. That is this share of its time, but no more than a fixed
# time plus what two machines' timers may drift apart.
_MARGIN_SHARE, _MAX_MARGIN_S, DRIFT = 0.2, 0.5, 1e-3
_ASK_AGAIN_S = 0.1
_GIVE_UP_S = 1.0


@dataclass(eq=False)
class LeaseRecord:
    """A lease, from the time that it is asked for."""

    slot: int
    resource: int | None
    """None if the request is only there to hide which slots the agent wins."""
    resource_name: str
    asked_at: float
    ends_at: float | None = None
    """None until it is granted."""
    fence: int | None = None
    """None unless a clock gave one."""
    not_after: float | None = None
    """The end as a Unix time, if a clock gave one."""
    device_until: float = -math.inf
    """The latest end that the program has passed on to a device, until it releases the lease."""


class LeaseKeeper:
    def __init__(self, role: Role) -> None:
        self.wanted = False  # Whether the program is waiting for a lease.
        self.lease: LeaseRecord | None = None
        self._role = role
        self._uplink = Uplink()
        self._start: SlotStart | None = None  # The slot in play.
        self._answers: list[Answer] = []  # For that slot.
        self._win: tuple[int, int] | None = None  # A success that has had no lease: slot, resource.
        self._clock_is_timed = False  # As the last grant said.
        self._asks_in_every_slot = False
        self._ask_at = math.inf
        self._accessed_in = -math.inf  # The last slot in which this process sent an access.
        self._unpromised_in = -math.inf  # The last whose answer did not promise to be idle.
        self._answered_in = -math.inf  # The last in which it sent an answer.
        self._asked_in = -math.inf  # The last in which it asked for a lease.

    @property
    def wake_at(self) -> float:
        if self.lease and self.lease.ends_at is not None:
            return self.lease.ends_at
        return self._ask_at

    @property
    def is_running(self) -> bool:
        """Whether a lease has been granted, and has not ended."""
        return self.lease is not None and self.lease.ends_at is not None

    def slot_ended(self, slot: int, won: int | None) -> None:
        """A success counts only if this process sent the access, and did not just replay it."""
        self._win = (slot, won) if won is not None and slot == self._accessed_in else None

    def slot_began(self) -> None:
        self.lease, self._ask_at, self._answers = None, math.inf, []

    def answer(
        self, player: Player, answers: list[Answer], start: SlotStart, uplink: Uplink, now: float
    ) -> None:
        """Ask for a lease if one is due, and send the answers unless that holds them back."""
        self._uplink, self._start = uplink, start
        if not answers and self._unpromised_in == start.slot - 1:
            answers = [player.answer]  # The clock had no promise from it, and so waits for it.
        self._answers = answers or self._answers
        self._ask_if_due(player, start.slot, now)
        if not self._holds_answer_back:
            self._send(answers, now)

    def granted(self, grant: Grant, now: float) -> None:
        lease = self.lease
        if lease is None or lease.slot != grant.slot or lease.ends_at is not None:
            return
        held_back, self._clock_is_timed = self._holds_answer_back, grant.timed
        if held_back and grant.timed:
            self._send(self._answers, now)
        lease.fence = grant.fence or None
        if not grant.timed and self._answered_in == lease.slot:
            # The clock has resumed in lock-step, where the answer that we sent ends the lease.
            self.release(now)
        elif grant.seconds is None:
            self._begin(lease, math.inf, now)
        else:
            margin_s = min(_MARGIN_SHARE * grant.seconds, _MAX_MARGIN_S + DRIFT * grant.seconds)
            ends_at = lease.asked_at + grant.seconds - margin_s
            if grant.not_after is not None:
                granted_at = grant.not_after - grant.seconds
                lease.not_after = granted_at + (ends_at - now)
            self._begin(lease, ends_at, now)

    def tick(self, now: float) -> None:
        if (lease := self.lease) is None:
            return
        if lease.ends_at is not None:
            if now >= lease.ends_at:
                self.release(now)
        elif now >= lease.asked_at + _GIVE_UP_S:
            warning = "no lease was granted in time; the clock is slow, or an ACL drops claim/NAME"
            self._role.note("warning", warning)
            self.release(now)
        elif now >= self._ask_at:
            self._ask(lease, now)

    def release(self, now: float) -> None:
        """End the lease, or stop asking for it. In lock-step, that lets the game go on."""
        held_back = self._holds_answer_back
        self.lease, self._ask_at = None, math.inf
        if held_back:
            self._send(self._answers, now)

    @property
    def _holds_answer_back(self) -> bool:
        is_timed = self._clock_is_timed or self._uplink.always_timed
        return self.lease is not None and self._start is not None and not is_timed

    def _ask_if_due(self, player: Player, slot: int, now: float) -> None:
        win, self._win = self._win, None
        resource, name = None, ""
        if win and self.wanted and self._uplink.offers_leases:
            won_in, won = win
            if won_in == slot - 1:
                resource, name = won, player.rules.name_of(won)
        delay_s = self._uplink.cover_delay_s
        if self.wanted and delay_s is not None:
            self._asks_in_every_slot = True
        # A slot that is played again, as after a late welcome, gives no second lease.
        if self._asked_in == slot or (resource is None and not self._asks_in_every_slot):
            return
        self._asked_in, self._ask_at = slot, now + (delay_s or 0)
        self.lease = LeaseRecord(slot, resource, name, asked_at=self._ask_at)
        if delay_s is None:
            self._ask(self.lease, now)

    def _ask(self, lease: LeaseRecord, now: float) -> None:
        self._ask_at = now + _ASK_AGAIN_S
        if (ends_at := self._uplink.ask_for_lease(lease.slot)) is not None:
            self._begin(lease, ends_at, now)

    def _begin(self, lease: LeaseRecord, ends_at: float, now: float) -> None:
        lease.ends_at, self._ask_at = ends_at, math.inf
        if now >= ends_at or not self.wanted or lease.resource is None:
            self.release(now)

    def _send(self, answers: list[Answer], now: float) -> None:
        """With an access or during a lease, the agent does not promise to be idle.

        So the next slot waits for it, and wakes it if it sleeps. That gives it the time to take a
        lease on a success, and tells it when the slot of its lease is over.
        """
        assert self._start is not None
        if answers:
            self._answered_in = self._start.slot
            seat, resource, _, _ = answers[0]  # A program's agent has one seat.
            if resource is not None:
                self._accessed_in = self._start.slot
            if resource is not None or self.lease:
                idle_until, rests = 0, False
                answers = [(seat, resource, idle_until, rests)]
                self._unpromised_in = self._start.slot
        self._uplink.send(answers, self._start, now)
