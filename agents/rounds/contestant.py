"""Plays a game of rounds for one seat.

The strategy's `bid` says what the agent's hurry is worth, and it passes until the fee has fallen to
that. From then on its `act` and `learn` say whether to access or to back off, as in a game of one
resource and one context. The agent picks the resource. Each signal has all that this takes.
"""

import math
from typing import NamedTuple, Self

from ca3nony.agents.agent import Agent
from ca3nony.agents.feedback import Listener
from ca3nony.agents.player import Player
from ca3nony.agents.rounds.tenancy import Tenancy
from ca3nony.agents.slot_start import SlotStart
from ca3nony.agents.strategy import Feedback, Hurry
from ca3nony.agents.uplinks.base import ClockUplink
from ca3nony.protocol.draws import PICK
from ca3nony.protocol.member import Membership
from ca3nony.protocol.messages import (
    Access,
    FromClock,
    Heartbeat,
    History,
    Pass,
    Signal,
    Sync,
    Welcome,
)
from ca3nony.protocol.messages.game import Outcome
from ca3nony.protocol.messages.rounds import TOP_LEVEL, WHOLE, Round, Terms
from ca3nony.protocol.rules import rounds


class _Seen(NamedTuple):
    """A slot's feedback, as the strategy's game of one resource has it."""

    own: Outcome | None
    any_free: bool
    outcomes: None = None

    def of_access(self, resource: int, seat: int) -> Feedback | None:
        result = self.own.result_for(seat) if self.own else None
        return Feedback(0, *result) if result else None

    def of_monitoring(self, resource: int, listener: Listener) -> Feedback | None:
        return Feedback(0, "free" if self.any_free else "busy")


class Contestant(ClockUplink):
    always_timed = True

    def __init__(
        self, membership: Membership, agent: Agent, player: Player, before: Self | None
    ) -> None:
        """If the agent has had another seat `before`, it keeps the lease that it had."""
        super().__init__(membership, 0)
        self.tenancy: Tenancy | None = before.tenancy if before else None
        if agent.leases and not self.tenancy:
            self.tenancy = Tenancy(membership, agent.leases, agent.need, player.rules)
        self._agent = agent
        self._player = player  # Its strategy lasts, and makes the bids.
        self._one_resource = player.rules.model_copy(update={"resources": 1})
        self._signal: Signal | None = None
        self._answer: Access | Pass | None = None  # To that signal.
        self._clock_instance: str | None = None
        # These are for the negotiation in play.
        self._negotiation = -1
        self._worth = 0
        self._contender: Player | None = None  # A fresh strategy, once the fee is low enough.
        self._attempts = 0
        self._picked: int | None = None
        self._has_collided = False

    @property
    def wake_at(self) -> float:
        return self.tenancy.wake_at if self.tenancy else math.inf

    def tick(self, now: float) -> None:
        if self.tenancy:
            self.tenancy.tick(now)

    def welcomed(self, welcome: Welcome, now: float) -> None:
        if self._signal and welcome.next_slot <= self._signal.slot:
            self._signal, self._negotiation = None, -1  # The clock has lost its last writes.
        if welcome.start < welcome.next_slot:  # A newcomer is seated by a signal that is to come.
            self._fetch_if_behind(welcome.next_slot)
        if self.tenancy:
            self.tenancy.say_again()

    def hear(self, message: FromClock, now: float) -> None:
        match message:
            case Signal():
                self._play(message, now)
            case History() if message.signals and not message.signals[-1].end:
                self._play(message.signals[-1], now)
            case Terms() if self.tenancy:
                self.tenancy.hear(message, now)
            case Heartbeat() if message.active:
                self._fetch_if_behind(message.next_slot)
                if self._clock_instance not in (None, message.instance) or self._is_left_out():
                    self._membership.join(now)
                self._clock_instance = message.instance

    def _is_left_out(self) -> bool:
        """Whether the clock has given up on this agent. It takes it back on a sign of life."""
        state = self._signal.round if self._signal else None
        wants = self.tenancy is None or self.tenancy.wants
        return state is not None and wants and self._player.seat not in state.wanting

    def _fetch_if_behind(self, next_slot: int) -> None:
        """A signal in which the clock rests is not repeated, and the next may be minutes away."""
        if next_slot > (self._signal.slot + 1 if self._signal else 0):
            self._agent.send(Sync(**self._membership.sender, slot=next_slot - 1, parts=True))

    def _play(self, signal: Signal, now: float) -> None:
        last, state, seat = self._signal, signal.round, self._player.seat
        if state is None or (last and signal.slot < last.slot):
            return
        if last and signal.slot == last.slot:
            if self._answer is None and state.options_of(seat):
                self._answer = self._pass(signal)  # A clock that has resumed asks everyone.
        else:
            # Most signals ask nothing of an agent, so only the others are looked at closely.
            has_bid = state.negotiation == self._negotiation
            may_be_due = state.offered and seat not in state.holders
            may_be_due = may_be_due and not (has_bid and state.level > self._worth)
            is_used = may_be_due or self.tenancy
            if is_used and not self._membership.well_formed(signal, self._player.rules):
                return
            self._answer = self._answer_to(signal, state, now) if may_be_due else None
            self._signal = signal
            self._agent.start_from(signal.slot + 1)
            if self.tenancy:
                self.tenancy.see(signal, seat)
        if self._answer:
            self._agent.send(self._answer)

    def _learn(self, last: Signal | None, signal: Signal) -> None:
        if not (self._contender and self._answer and last and last.round):
            return
        if last.slot + 1 == signal.slot:
            own = (
                signal.outcomes[self._answer.resource] if isinstance(self._answer, Access) else None
            )
            options = () if own else last.round.options_of(self._player.seat)
            any_free = any(signal.outcomes[resource].state == "free" for resource in options)
            self._has_collided |= own is not None and own.state == "collision"
            self._contender.learn(_Seen(own, any_free))

    def _answer_to(self, signal: Signal, state: Round, now: float) -> Access | Pass | None:
        seat = self._player.seat
        is_new = state.negotiation != self._negotiation
        if is_new:
            self._contender = None
        self._learn(self._signal, signal)
        if not (options := state.options_of(seat)):
            return None
        if is_new:
            self._negotiation, self._worth = state.negotiation, self._bid(state, now)
            self._attempts, self._picked, self._has_collided = 0, None, False
        if state.level > self._worth:
            return self._pass(signal) if is_new else None
        if self.tenancy and not self.tenancy.wants:
            return Pass(**self._membership.sender, slot=signal.slot, seat=seat)
        if not self._accesses(signal, state):
            self._picked = None
            return self._pass(signal)
        if self._picked not in options:
            self._picked = self._pick(signal.slot, state, options)
        return Access(**self._membership.sender, slot=signal.slot, seat=seat, resource=self._picked)

    def _pass(self, signal: Signal) -> Pass:
        seat, sender = self._player.seat, self._membership.sender
        return Pass(**sender, slot=signal.slot, seat=seat, worth=self._worth)

    def _bid(self, state: Round, now: float) -> int:
        """The level at which the agent begins to access. It never bids more than it can pay."""
        need, cash = self._agent.need, state.cash.get(self._player.seat, 0)
        hurry = Hurry(
            need=need.left_s(now),
            time_left=need.time_left_s(now),
            hold=self._player.rules.hold,
            cash=cash / WHOLE,
            top=TOP_LEVEL,
        )
        affordable = cash // rounds.fee_at(1, max(state.left, 1))
        return min(self._player.bid(hurry), affordable)

    def _accesses(self, signal: Signal, state: Round) -> bool:
        """Each slot is an episode of the strategy's game, with as many agents as vie for one."""
        player = self._player
        if self._contender is None:
            self._contender = Player(
                player.seat, player.recipe, self._one_resource, secret=player.secret
            )
        waiting = len(state.wanting) - len(state.holders) + state.holders.count(None)
        rivals = max(1, math.ceil(waiting / len(state.offered)))
        start = SlotStart(signal.slot, self._attempts, 0, 1, rivals, signal.fee)
        self._attempts += 1
        self._contender.act(start, new_episode=True)
        return self._contender.accessed is not None

    def _pick(self, slot: int, state: Round, options: list[int]) -> int:
        """Its own resource if it has one, or else one that no holder is trying to keep."""
        seat = self._player.seat
        keepers = {
            resource: holder
            for resource, holder in enumerate(state.incumbents)
            if holder is not None and holder in state.wanting and holder not in state.holders
        }
        own = [resource for resource in options if keepers.get(resource) == seat]
        best = own or [resource for resource in options if resource not in keepers] or options
        if seat in state.eligible and not self._has_collided:
            return best[0]
        # Agents with the same list would otherwise meet on the same resource again.
        return best[self._player.draw(slot, PICK).below(len(best))]
