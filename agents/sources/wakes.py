"""Plays a wake, for an agent that hears no signals and is woken when it is due.

What the agent would have seen by monitoring can wait until then. A wake has that, so the agent
plays through the slots between as it would through a history, and makes the same choices. It skips
the slots that its strategy says would change nothing.
"""

from dataclasses import dataclass

from ca3nony.agents.agent import Agent
from ca3nony.agents.feedback import Listener
from ca3nony.agents.slot_start import SlotStart
from ca3nony.agents.strategy import Feedback
from ca3nony.agents.uplinks.base import ClockUplink
from ca3nony.protocol.messages import Answer
from ca3nony.protocol.messages.wake import BUSY, DOWN, FREE, Wake
from ca3nony.protocol.rules.calendar import episode_end, episode_start


@dataclass(slots=True)
class _WakeFeedback:
    """One slot's feedback, as a wake tells it."""

    states: str | None
    """A letter for each resource, or None if all were busy."""
    wake: Wake | None = None
    """It is given only if it has the result of the agent's access in this slot."""
    outcomes: None = None

    def of_access(self, resource: int, seat: int) -> Feedback | None:
        if (wake := self.wake) and wake.result and wake.resource == resource:
            return Feedback(resource, wake.result, wake.over_quota, wake.blocked)
        return None

    def of_monitoring(self, resource: int, listener: Listener) -> Feedback | None:
        state = self.states[resource] if self.states else BUSY
        return None if state == DOWN else Feedback(resource, "free" if state == FREE else "busy")


class WakeReplay:
    def __init__(self, agent: Agent, uplink: ClockUplink) -> None:
        self._agent = agent
        self._uplink = uplink
        (self._player,) = agent.players

    @property
    def due_by(self) -> int:
        """The last slot in which the clock should wake the agent next."""
        if (last := self._agent.current) is None:
            return self._agent.next_slot
        return episode_end(last) + self._player.idle_next

    def act(self, start: SlotStart) -> list[Answer]:
        """Begin a slot, and work out how far into the next episode the agent could sleep."""
        answers = self._agent.act(start)
        # A program's agent is woken as each episode begins, to learn whether all have agreed.
        if self._agent.agreements is None:
            self._player.promise_next_episode()
        return answers

    def play(self, wake: Wake) -> bool:
        """Play up to the wake's slot. False if it does not stand for all the signals we lack."""
        if self._agent.agreements:
            self._agent.agreements.told(wake.slot, wake.agreed)
        if follows := self._follows(wake):
            self._play_to(wake)
        return follows

    def _follows(self, wake: Wake) -> bool:
        last, next_slot = self._agent.current, self._agent.next_slot
        if not wake.since <= next_slot <= wake.slot:
            return False
        if last is None:
            return next_slot == wake.slot
        # A wake describes its own episode. Any slots before that must be of the one that we know.
        return next_slot > episode_start(wake) or episode_end(last) == episode_start(wake)

    def _play_to(self, wake: Wake) -> None:
        agent, seen, slot = self._agent, dict(wake.seen), self._agent.next_slot
        if agent.current is not None:
            with_result = wake if slot == wake.since else None
            self._end_slot(_WakeFeedback(seen.get(agent.current.slot), with_result), wake)
        while (slot := self._next_that_matters(slot, wake)) < wake.slot:
            self.act(self._start_of(slot, wake))
            self._end_slot(_WakeFeedback(seen.get(slot)), wake)
            slot += 1
        if wake.end:
            agent.end_run(self._start_of(slot, wake))
        else:
            self.act(self._start_of(slot, wake))

    def _end_slot(self, feedback: _WakeFeedback, wake: Wake) -> None:
        """No strategy learns from the run's last slot, whether its agent sleeps or not."""
        if wake.end and self._agent.next_slot == wake.slot:
            self._agent.note_result(feedback)
        else:
            self._agent.learn(feedback)

    def _next_that_matters(self, slot: int, wake: Wake) -> int:
        """The first slot from this one on that could change the player, or else the wake's own."""
        player, last, first = self._player, self._agent.current, episode_start(wake)
        if last is None or player.rules.false_free:  # With that, even a busy slot may look free.
            return slot
        if slot <= first and player.rests and self._may_begin_episode_late(last, wake):
            # It rests to the end of its episode, and has promised to be idle into the wake's.
            return _first_not_all_busy(wake, first, min(first + player.idle_next, wake.slot))
        # Otherwise no skip goes past the first slot of the wake's episode, or past the wake.
        furthest = wake.slot if slot > first else first
        idle_until = max(slot, min(player.idle_until, furthest))
        if player.rests:
            return idle_until
        return _first_not_all_busy(wake, slot, idle_until) if player.ignores_busy() else slot

    def _may_begin_episode_late(self, last: SlotStart, wake: Wake) -> bool:
        """Whether the wake's episode is like the last, with nothing else due in its first slot."""
        return (
            last.contexts == wake.contexts
            and last.withdrawn == frozenset(wake.withdrawn)
            and not self._player.queue  # Its arrivals are drawn in the first slot.
            and not self._uplink.stores_memory_at(episode_start(wake))
        )

    def _start_of(self, slot: int, wake: Wake) -> SlotStart:
        """What the signal of a slot that this wake stands for would have said."""
        last, first = self._agent.current, episode_start(wake)
        alike = last if last and slot < first else wake  # Another slot of the same episode.
        return SlotStart(
            slot,
            alike.episode,
            slot - episode_start(alike),
            alike.contexts,
            alike.agents,
            alike.fee,
            # The clock wakes every agent when the withdrawn resources change.
            last.withdrawn if last and slot < wake.slot else frozenset(wake.withdrawn),
            (self._player.seat,) if slot == first and wake.joined else (),
        )


def _first_not_all_busy(wake: Wake, start: int, stop: int) -> int:
    """The first slot from `start` in which some resource was not busy, or `stop` at the latest."""
    for slot, _ in wake.seen:
        if start <= slot < stop:
            return slot
    return stop
