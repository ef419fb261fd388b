"""An agent that hears no signals, and is woken when it is due.

What it would have seen by monitoring can wait until then. A wake has that, so the agent plays
through the slots between as it would through a history, and makes the same choices.

It sleeps only if the clock's welcome offers that. Otherwise it is an agent like any other.
"""

from dataclasses import dataclass

from ca3nony.agents.agent import MEMORY_EVERY_SLOTS, Agent
from ca3nony.agents.strategies import foresight
from ca3nony.agents.strategy import Feedback
from ca3nony.protocol.messages import Answer, FromClock, Heartbeat, Welcome
from ca3nony.protocol.messages.game import Rules
from ca3nony.protocol.messages.wake import BUSY, DOWN, FREE, Implied, Moment, Wake


@dataclass(slots=True)
class _Recalled:
    """One slot's feedback, from a wake."""

    states: str | None
    """None if all were busy."""
    wake: Wake | None = None
    """If it has the result of our access in that slot."""

    def of_access(self, resource: int, seat: int) -> Feedback | None:
        if (wake := self.wake) and wake.result and wake.resource == resource:
            return Feedback(resource, wake.result, wake.over_quota, wake.blocked)
        return None

    def of_monitoring(self, resource: int, seat: int, rules: Rules) -> Feedback | None:
        state = self.states[resource] if self.states else BUSY
        return None if state == DOWN else Feedback(resource, "free" if state == FREE else "busy")


class Sleeper(Agent):
    can_sleep = True
    _sleeps = False

    def welcomed(self, welcome: Welcome, now: float) -> None:
        self._sleeps = self._join.wakes and "wakes" in self.features
        self.hear_signals(not self._sleeps)
        super().welcomed(welcome, now)

    def play(self, message: FromClock, now: float) -> None:
        if type(message) is not Wake:
            super().play(message, now)
        elif self._rules and self._sleeps:
            self._wake(message, self._rules, now)

    def _heartbeat(self, heartbeat: Heartbeat, now: float) -> None:
        super()._heartbeat(heartbeat, now)
        # The game has gone on without us.
        if self._sleeps and self._request is None and heartbeat.next_slot > self._due_by:
            self.join(now)

    @property
    def _due_by(self) -> int:
        """A wake is sent by this slot."""
        if (last := self._last) is None:
            return self._next_slot
        return last.slot - last.context + last.contexts + self._idle_next

    def _wake(self, wake: Wake, rules: Rules, now: float) -> None:
        if not wake.fits(rules):
            self.drop("wrong-shape", wake.topic)
            return
        if wake.slot < self._next_slot - 1 and not wake.end:
            if self._last is not None:
                self.drop("past-slot", wake.topic)
            return
        if self._follows(wake):
            self._play_to(wake)
        if wake.end:
            self._finish()
        elif wake.slot >= self._next_slot - 1:
            self._catch_up(wake.slot + 1, now)

    def _follows(self, wake: Wake) -> bool:
        """Whether it stands for all the signals that we lack."""
        last, first = self._last, wake.slot - wake.context
        if not wake.since <= self._next_slot <= wake.slot:
            return False
        if last is None:
            return self._next_slot == wake.slot
        return self._next_slot > first or last.slot - last.context + last.contexts == first

    def _play_to(self, wake: Wake) -> None:
        (player,), seen, slot = self.players, dict(wake.seen), self._next_slot
        unsettled = wake.slot - 1 if wake.end else None  # Nobody learns from the last signal.
        if self._last is not None and self._last.slot != unsettled:
            own = wake if slot == wake.since else None
            player.learn(_Recalled(seen.get(self._last.slot), own))
        while (slot := self._next_that_matters(slot, wake)) < wake.slot:
            self._act(self._implied(slot, wake))
            if slot != unsettled:
                player.learn(_Recalled(seen.get(slot)))
            slot += 1
        self._fetched = None
        if not wake.end:
            self._act(self._implied(slot, wake))

    def _next_that_matters(self, slot: int, wake: Wake) -> int:
        """The slots before it would leave the player as it is. So a settled one plays none."""
        player, first = self.players[0], wake.slot - wake.context
        if self._last is None:
            return slot
        if slot <= first and player.rests and self._may_begin_late(self._last, wake):
            slot, until = first, min(first + self._idle_next, wake.slot)
        else:
            until = max(slot, min(player.idle_until, wake.slot if slot > first else first))
            if player.rests:
                return until
            if not foresight.ignores_busy(player.strategy):
                return slot
        for free_in, _ in wake.seen:
            if slot <= free_in < until:
                return free_in
        return until

    def _may_begin_late(self, last: Moment, wake: Wake) -> bool:
        """Whether the episode is like the last, and its first slot brings nothing else."""
        return (
            (last.contexts, last.withdrawn) == (wake.contexts, wake.withdrawn)
            and not self.players[0].queue
            and wake.slot - wake.context - self._remembered_at < MEMORY_EVERY_SLOTS
        )

    def _act(self, signal: Moment) -> list[Answer]:
        answers, player = super()._act(signal), self.players[0]
        offers = self._sleeps and player.answer[3]  # It will rest if it succeeds.
        self._idle_next = foresight.idle_next(player.strategy, signal.context) if offers else 0
        return answers

    def _implied(self, slot: int, wake: Wake) -> Implied:
        context, last = slot - wake.slot + wake.context, self._last
        like = wake if context >= 0 or last is None else last
        return Implied(
            slot,
            like.episode,
            slot - like.slot + like.context,
            like.contexts,
            like.agents,
            like.fee,
            last.withdrawn if last and slot < wake.slot else wake.withdrawn,
            (self.players[0].seat,) if context == 0 and wake.joined else (),
        )
