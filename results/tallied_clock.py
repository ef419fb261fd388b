"""The role that writes a run's journal, together with its metrics, for either driver."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

from ca3nony.authority.clock.clock import Clock
from ca3nony.authority.clock.journal import Journal
from ca3nony.protocol.messages import Signal
from ca3nony.protocol.role import Role
from ca3nony.results.listening.peer_observer import PeerObserver
from ca3nony.results.metrics import Tally, Totals
from ca3nony.results.summary import Summary
from ca3nony.results.summing_up import Summariser
from ca3nony.results.window import Window

# A run that is stopped must be summed up at once, so its last tenth is cut to this many outcomes.
# A window that the scenario gives is not cut.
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
        tally = self.tally
        whole_run = tally.totals.ended or tally.scenario.hold
        totals = tally.totals if whole_run else self._totals_of_a_stopped_run()
        summariser = Summariser(tally.scenario, tally.preferences)
        summary = summariser.summary(totals, engine, self.journal.slots_per_second())
        summary.dropped = dict(self.role.dropped)
        return summary

    def _totals_of_a_stopped_run(self) -> Totals:
        """The totals, with a window that is replayed from the last whole episodes."""
        totals, scenario = self.tally.totals, self.tally.scenario
        episodes = totals.episode - scenario.window_start(totals.episode)
        if not scenario.window:
            most = _MAX_REPLAYED_OUTCOMES // scenario.resources // (totals.contexts or 1)
            episodes = max(1, min(episodes, most))
        last_slot = totals.slots - totals.context
        first = self._start_of_episode(totals.episode - episodes, last_slot)
        replay = Tally(scenario)
        if first is None:
            return replace(totals, window=Window(0))
        if not scenario.has_queues:
            window = Window(first.episode)
            for signal in self._signals(first.slot + 1, last_slot):
                window.add(signal, replay.preferences, {})
            return replace(totals, window=window)
        # The queues can be followed only from a checkpoint, or from the start.
        if checkpoint := self.journal.checkpoint_by(first.slot):
            replay.restore(checkpoint.tally)
        replay.start_window(first.episode)
        for signal in self._signals(checkpoint.signal.slot + 1 if checkpoint else 0, last_slot):
            replay.add(signal)
        traffic = replay.totals.traffic if scenario.window else totals.traffic
        return replace(totals, window=replay.totals.window, traffic=traffic)

    def _start_of_episode(self, episode: int, last_slot: int) -> Signal | None:
        """The first signal of this episode, or of the earliest later one that is stored."""
        totals, since = self.tally.totals, last_slot
        while True:  # K may have been larger then, so the first guess may not go back far enough.
            since -= max(1, totals.episode - episode) * max(1, totals.contexts)
            starts = (it for it in self.journal.signals(since) if it.context == 0)
            found = next(starts, None)
            if found is None or found.episode <= episode or since <= self.journal.oldest:
                later = itertools.chain([found] if found else [], starts)
                return next((it for it in later if it.episode >= episode), None)

    def _signals(self, first: int, last: int) -> Iterator[Signal]:
        return itertools.takewhile(lambda signal: signal.slot <= last, self.journal.signals(first))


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
        reason = "the observer could not follow the seats and episodes by which the peers drew"
        if self.tally.scenario.has_queues and not (same_seats and self.observer.in_step):
            traffic = "delay_mean", "delay_p95", "overflow", "backlog", "abandoned"
            summary.leave_out(reason, *traffic, "jain", "paid_jain")
        if self.tally.preferences and not same_seats:
            summary.leave_out(reason, "welfare", "welfare_loss")
        return summary
