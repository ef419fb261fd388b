"""A clock together with its metrics, for either driver."""

import itertools

from ca3nony.authority.clock.clock import Clock
from ca3nony.authority.clock.journal import Journal
from ca3nony.results.metrics import Tally, Window, last_tenth
from ca3nony.results.summary import Summary

# A run that is stopped must be summed up at once, so its last tenth is cut to this many outcomes.
_MAX_REPLAYED_OUTCOMES = 40_000


class TalliedClock:
    def __init__(
        self, journal: Journal, instance: str, started: float, name: str = "clock"
    ) -> None:
        self.journal = journal
        self.tally = Tally(journal.scenario)
        self.clock = Clock(instance, started, journal, self.tally, name)

    def summary(self, engine: str) -> Summary:
        window = None if self.tally.totals.ended else self._last_tenth_so_far()
        summary = self.tally.summary(engine, self.journal.slots_per_second(), window)
        summary.dropped = dict(self.clock.dropped)
        if self.journal.scenario.quota == "cash":
            balances = self.clock.game.ledger.balances
            summary.balances = [balances.get(seat) for seat in range(len(summary.successes))]
        return summary

    def _last_tenth_so_far(self) -> Window:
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
                window.add(signal, self.tally.worth)
        return window
