"""An agent that plays for a program, and tells it its agreed turn and when it holds a resource.

A success is known once its slot is over, so a lease runs from the signal that announces it until
before the next. A signal may have been on its way for any time, so it cannot start the lease's
timer. The agent claims the lease, the clock says how long the slot is sure to last, and the agent
counts that from when it sent the claim. The clock grants only the slot in play, so history that is
replayed gives no lease.

In lock-step the agent keeps back its answer while it holds the lease, and so the game waits.

Under tokens a claim by name would show who has won. So once the program has asked for leases, the
agent claims in every slot, and lets go of the grants that it has no use for.
"""

import math
from dataclasses import dataclass

from ca3nony.agents.agent import Agent
from ca3nony.agents.agreement import Agreement, Agreements
from ca3nony.agents.loading import Recipe
from ca3nony.agents.secret import Secret
from ca3nony.protocol.messages import Answer, Claim, FromClock, Grant, Signal
from ca3nony.protocol.messages.wake import Moment

# A lease ends early by this share of its time, but by no more than this and the clocks' drift.
_GUARD_SHARE, _MAX_GUARD_S, _DRIFT = 0.2, 0.5, 1e-3
_CLAIM_AGAIN_S = 0.1
_CLAIM_FOR_S = 1.0
_NONE = -1
_COVER_S = 0.01  # A claim that went at once would show how long a refund had taken.


@dataclass(eq=False)
class Tenure:
    """A lease, from its claim on."""

    slot: int
    resource: int
    """Or `_NONE`."""
    resource_name: str
    claimed_at: float
    ends_at: float | None = None
    """None until it is granted."""


class Tenant(Agent):
    def __init__(
        self, name: str, instance: str, own: Recipe | None, secret: Secret | None = None
    ) -> None:
        super().__init__(name, instance, own=own, secret=secret)
        self._join.leases = True
        self.agreement: Agreement | None = None
        self.tenure: Tenure | None = None
        self.wants_lease = False
        self._timed = False
        self._always_claims = False
        self._covered = -1  # The last slot that it has so claimed.
        self._claim_at = math.inf
        self._accessed_in = -1  # The slot in which this process last sent an access.
        self._agreements = Agreements()  # As of the last signal, which may be history.

    @property
    def wake_at(self) -> float:
        ends_at = self.tenure and self.tenure.ends_at
        return min(super().wake_at, self._claim_at, ends_at or math.inf)

    def play(self, message: FromClock, now: float) -> None:
        self._now = now
        if isinstance(message, Grant):
            self._granted(message, now)
        else:
            super().play(message, now)

    def tick(self, now: float) -> None:
        super().tick(now)
        if (tenure := self.tenure) is None:
            return
        if tenure.ends_at is not None:
            if now >= tenure.ends_at:
                self.release(now)
        elif now >= tenure.claimed_at + _CLAIM_FOR_S:
            self.note("warning", "no lease was granted; does the broker's ACL allow claim/NAME?")
            self.release(now)
        elif now >= self._claim_at:
            self._claim(tenure, now)

    def release(self, now: float) -> None:
        """The program is done with the resource."""
        if self.tenure is not None:
            self.tenure, self._claim_at = None, math.inf
            if not self._timed:
                self._answer([player.answer for player in self.players])

    def ended(self, signal: Signal) -> None:
        if self._last is not None and signal.slot == self.next_slot:
            seen = self._wallet.read(signal, self._last) if self._wallet else signal
            self._follow(self._last, seen)
            self.agreement = self._agreements.standing
        self.tenure = None

    def _advance(self, signal: Signal) -> list[Answer]:
        last, self.tenure, self._claim_at = self._last, None, math.inf
        answers = super()._advance(signal)
        if not isinstance(self._last, Signal) or self._last is last:
            return answers
        self._follow(last, signal := self._last)
        if self._accessed_in != signal.slot - 1:
            return answers
        seat, rules = self.players[0].seat, self._rules
        won = next((o.resource for o in signal.outcomes if seat in o.winners), None)
        if won is not None and self.wants_lease and rules and "leases" in self.features:
            self.tenure = Tenure(signal.slot, won, rules.name_of(won), self._now)
            if not self._wallet:
                self._claim(self.tenure, self._now)
        return [self.players[0].answer]  # It made no promise, so the clock waits for it.

    def _answer(self, answers: list[Answer]) -> None:
        """Only the slot in play is answered, so this is where history has been caught up with."""
        self.agreement = self._agreements.standing
        if self._wallet:
            self._claim_under_cover(self._wallet.slot_s)
        if not answers or (self.tenure and not self._timed):
            return super()._answer([])
        seat, resource, _, _ = answers[0]
        if resource is not None:
            self._accessed_in, answers = self.next_slot - 1, [(seat, resource, 0, False)]
        return super()._answer(answers)

    def _claim_under_cover(self, slot_s: float) -> None:
        self._timed, slot = True, self.next_slot - 1
        self._always_claims |= self.wants_lease
        if self._always_claims and self._covered != slot:
            self._covered, self._claim_at = slot, self._now + min(slot_s / 20, _COVER_S)
            self.tenure = self.tenure or Tenure(slot, _NONE, "", 0)
            self.tenure.claimed_at = self._claim_at

    def _claim(self, tenure: Tenure, now: float) -> None:
        self._claim_at = now + _CLAIM_AGAIN_S
        self.send(Claim(**self.sender, slot=tenure.slot))

    def _granted(self, grant: Grant, now: float) -> None:
        tenure = self.tenure
        if tenure is None or tenure.slot != grant.slot or tenure.ends_at is not None:
            return
        if grant.timed and not self._timed:
            self._timed = True
            self._answer([self.players[0].answer])
        self._timed, self._claim_at, tenure.ends_at = grant.timed, math.inf, math.inf
        if (seconds := grant.seconds) is not None:
            guard_s = min(_GUARD_SHARE * seconds, _MAX_GUARD_S + _DRIFT * seconds)
            tenure.ends_at = tenure.claimed_at + seconds - guard_s
        if now >= tenure.ends_at or not self.wants_lease or tenure.resource == _NONE:
            self.release(now)

    def _follow(self, last: Moment | None, signal: Signal) -> None:
        assert self._rules is not None
        self._agreements.follow(last, signal, self.players[0].seat, self._rules)
