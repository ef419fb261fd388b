"""The role that writes a run's journal, together with its metrics, for either driver."""

import itertools

from ca3nony.authority.clock.clock import Clock
from ca3nony.authority.clock.journal import Journal
from ca3nony.protocol.role import Role
from ca3nony.results.listening.peer_observer import PeerObserver
from ca3nony.results.metrics import Tally, Window, last_tenth
from ca3nony.results.summary import Summary

# A run that is stopped must be summed up at once, so its last tenth is cut to this many outcomes.
_MAX_REPLAYED_OUTCOMES = 40_000


class Tallied:
    """A clock or an observer of peers, whose every signal is counted in a tally."""

    role: Role

    def __init__(self, journal: Journal) -> None:
        self.journal = journal
        self.tally = Tally(journal.scenario)

    @property
    def begun(self) -> bool:
        """Whether the game has started, so that there is something to sum up."""
        return bool(self.tally.totals.seated or self.tally.totals.rounds)

    def summary(self, engine: str) -> Summary:
        whole_run = self.tally.totals.ended or self.journal.scenario.hold
        window = None if whole_run else self._last_tenth_so_far()
        summary = self.tally.summary(engine, self.journal.slots_per_second(), window)
        summary.dropped = dict(self.role.dropped)
        return summary

    def _last_tenth_so_far(self) -> Window:
        """Replay from the journal the last tenth of a stopped run's whole episodes."""
        totals = self.tally.totals
        slots = (totals.episode - last_tenth(totals.episode)) * totals.contexts
        slots = max(
            totals.contexts, min(slots, _MAX_REPLAYED_OUTCOMES // self.journal.scenario.resources)
        )
        signals = self.journal.signals(totals.slots - totals.context - slots)
        whole = itertools.dropwhile(lambda signal: signal.context != 0, signals)
        first = next(whole, None)
        window = Window(first.episode if first else 0)
        for signal in whole:
            if signal.slot <= totals.slots - totals.context:
                window.add(signal, self.tally.preferences)
        return window


class TalliedClock(Tallied):
    """A clock with its tally. Under the cash quota, its summary has the seats' balances."""

    def __init__(
        self, journal: Journal, instance: str, started: float, name: str = "clock"
    ) -> None:
        super().__init__(journal)
        self.role = self.clock = Clock(instance, started, journal, self.tally, name)

    def summary(self, engine: str) -> Summary:
        summary = super().summary(engine)
        balances = self.clock.log.ledger.balances
        if self.journal.scenario.quota == "cash":
            summary.balances = [balances.get(seat) for seat in range(len(summary.successes))]
        return summary


class TalliedObserver(Tallied):
    """An observer of peers with its tally. Its summary leaves out what it cannot know."""

    def __init__(
        self, journal: Journal, instance: str, started: float, name: str = "observer"
    ) -> None:
        super().__init__(journal)
        self.role = self.observer = PeerObserver(instance, started, journal, self.tally, name)

    @property
    def begun(self) -> bool:
        return self.observer.heartbeat.active

    def summary(self, engine: str) -> Summary:
        summary = super().summary(engine)
        # Arrivals go by seat and episode, and utilities by seat. If the observer's seats or
        # episodes are not the peers' own, it has not drawn what the peers did.
        same_seats = self.observer.seating.seats_as_requested
        if not (same_seats and self.observer.in_step):
            summary.delay_mean = summary.delay_p95 = summary.overflow = None
        if not same_seats:
            summary.welfare = summary.welfare_loss = None
        return summary
