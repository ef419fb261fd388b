"""When the agents or the resources in service changed, and whether the game has got over it."""

from collections import deque
from typing import NamedTuple

from ca3nony.protocol.messages import Signal
from ca3nony.protocol.messages.game import Rules
from ca3nony.results.metrics import Tally

_KEPT = 100


class Change(NamedTuple):
    slot: int
    what: str


class Changes:
    """Keeps a run's latest joins, leaves and withdrawals, whether scheduled or not."""

    def __init__(self, rules: Rules) -> None:
        self.latest: deque[Change] = deque(maxlen=_KEPT)
        self.converged_at: int | None = None  # The first convergence since the last change.
        self._rules = rules

    def add(self, signal: Signal, played: Signal | None, tally: Tally) -> None:
        """Take in a signal that `tally` has counted. `played` is the one before it."""
        if signal.context == 0 and tally.last_episode_converged and self.converged_at is None:
            self.converged_at = signal.slot
        if played is None or signal.end:
            return
        if signal.joined or signal.left or signal.withdrawn != played.withdrawn:
            self.latest.append(Change(signal.slot, self._describe(signal, played)))
            self.converged_at = None

    def resume(self, tally: Tally) -> None:
        """After a jump, only the scheduled events are known."""
        totals = tally.totals
        periods = [it for it in tally.scenario.phases[1:] if it.episode <= totals.episode]
        known_until = self.latest[-1].slot if self.latest else 0
        self.latest.extend(Change(it.slot, "an event") for it in periods if it.slot > known_until)
        if not self.latest:
            self.converged_at = totals.converged_at
        elif periods and self.latest[-1].slot == periods[-1].slot:
            took = totals.recovery.slots.get(periods[-1].episode)
            self.converged_at = None if took is None else periods[-1].slot + took

    def _describe(self, signal: Signal, played: Signal) -> str:
        counts = {"joined": len(signal.joined), "left": len(signal.left)}
        parts = [f"{count:,} {verb}" for verb, count in counts.items() if count]
        for resource in sorted({*signal.withdrawn} ^ {*played.withdrawn})[:3]:
            verb = "withdrawn" if resource in signal.withdrawn else "restored"
            parts.append(f"resource {self._rules.name_of(resource)} {verb}")
        return ", ".join(parts)
