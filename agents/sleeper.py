"""An agent that hears no signals, and is woken when it is due.

What it would have seen by monitoring can wait until then. A wake has that, so the agent plays
through the slots between as it would through a history, and makes the same choices.

It sleeps only if the clock's welcome offers that. Otherwise it is an agent like any other.
"""

from collections.abc import Mapping
from typing import NamedTuple

from ca3nony.agents.agent import Agent
from ca3nony.agents.loading import Recipe
from ca3nony.agents.secret import Secret
from ca3nony.agents.strategies import foresight
from ca3nony.agents.strategy import Feedback
from ca3nony.protocol.messages import FromClock, Heartbeat, Rules, Signal, Welcome
from ca3nony.protocol.wake import BUSY, DOWN, FREE, Wake


class _Recalled(NamedTuple):
    """One slot's feedback, from a wake."""

    states: str | None
    """None if all were busy."""
    wake: Wake | None = None
    """If it has the result of our access in that slot."""

    def of_access(self, resource: int, seat: int) -> Feedback | None:
        if (wake := self.wake) and wake.result:
            return Feedback(resource, wake.result, wake.over_quota, wake.blocked)
        return None

    def of_monitoring(self, resource: int, seat: int, rules: Rules) -> Feedback | None:
        state = self.states[resource] if self.states else BUSY
        return None if state == DOWN else Feedback(resource, "free" if state == FREE else "busy")


class Sleeper(Agent):
    def __init__(
        self,
        name: str,
        instance: str,
        *,
        count: int = 1,
        place: int | None = None,
        own: Recipe | None = None,
        known: Mapping[str, Recipe] | None = None,
        secret: Secret | None = None,
    ) -> None:
        super().__init__(
            name, instance, count=count, place=place, own=own, known=known, secret=secret
        )
        self._join.wakes = count == 1  # One of many seats is due in nearly every slot.
        self._sleeps = False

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
        # The game has gone on without us, and perhaps under a clock that wakes nobody.
        if self._sleeps and self._request is None and heartbeat.next_slot > self._due_by:
            self.join(now)

    @property
    def _due_by(self) -> int:
        """A wake is sent by this slot."""
        if (last := self._last) is None:
            return self._next_slot
        return last.slot - last.context + last.contexts + self._idle_next

    @property
    def _idle_next(self) -> int:
        player, last = self.players[0], self._last
        if not (self._sleeps and last and player.answer[3]):
            return 0
        return foresight.idle_next(player.strategy, last.context)

    def _wake(self, wake: Wake, rules: Rules, now: float) -> None:
        if wake.context >= wake.contexts or any(len(s) != rules.resources for _, s in wake.seen):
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
        return self._next_slot >= first or bool(
            last and last.slot - last.context + last.contexts == first
        )

    def _play_to(self, wake: Wake) -> None:
        (player,), seen, first = self.players, dict(wake.seen), wake.slot - wake.context
        if self._last is not None:
            own = wake if self._next_slot == wake.since else None
            player.learn(_Recalled(seen.get(self._last.slot), own))
        self._fetched, slot = None, self._next_slot
        while slot < wake.slot:
            until = slot
            if self._last is not None and slot != first:
                until = min(player.idle_until, wake.slot if slot > first else first)
            if until > slot and not player.rests:
                quiet = foresight.ignores_busy(player.strategy)
                until = next((s for s in seen if slot <= s < until), until) if quiet else slot
            if until > slot:
                slot = until
                continue
            self._act(self._signal_of(slot, wake))
            player.learn(_Recalled(seen.get(slot)))
            slot += 1
        if not wake.end:
            self._act(self._signal_of(slot, wake))

    def _signal_of(self, slot: int, wake: Wake) -> Signal:
        """The signal of a slot that the wake stands for, without its outcomes."""
        context, last = slot - wake.slot + wake.context, self._last
        like = wake if context >= 0 or last is None else last
        return Signal(
            run=wake.run,
            slot=slot,
            episode=like.episode,
            context=slot - like.slot + like.context,
            contexts=like.contexts,
            agents=like.agents,
            fee=like.fee,
            outcomes=(),
            joined=(self.players[0].seat,) if wake.joined and context == 0 else (),
            withdrawn=like.withdrawn,
        )
