"""A run's figures over time, as the points of its charts."""

from dataclasses import dataclass, field
from typing import NamedTuple

from ca3nony.protocol.messages import Signal
from ca3nony.results.metrics import Tally
from ca3nony.results.window import Window, fairness
from ca3nony.results.window import jain as jain_index


class Point(NamedTuple):
    """The figures of some whole episodes, which ended at `slot`."""

    slot: int
    utilization: float
    collisions: float
    """Colliding accesses per slot."""
    jain: float | None
    fee: int
    jammed: float
    """Lone accesses lost to interference, per slot."""
    queued: float
    """Packets waiting, per agent, at the end."""
    episode: int
    paid_utilization: float
    paid_jain: float | None


@dataclass
class Series:
    """The points of a run's charts. A point is one episode at first, and later several."""

    points: list[Point] = field(default_factory=list)
    window: Window | None = None
    collisions_before: int = 0
    jammed_before: int = 0

    def add(self, signal: Signal, tally: Tally, seated: dict[int, int], fee: int) -> None:
        """Take in a signal that `tally` has counted. `seated` and `fee` are from before it."""
        window = self.window
        if window is not None:
            window.add(signal, None, tally.lost)
        if signal.context:
            return
        # A point spans about 1% of the episodes before it. So the start of the run, where all the
        # learning is, stays in full detail.
        if window is None or signal.end or signal.episode - window.first > window.first // 100:
            if window is not None and window.slots:
                self.points.append(self._point(window, tally, seated, fee))
            self.begin_point(signal, tally)

    def begin_point(self, signal: Signal, tally: Tally) -> None:
        """Count afresh from this signal, or from the next episode if it is in the middle of one."""
        self.window = None if signal.context else Window(signal.episode)
        self.collisions_before = tally.totals.collisions
        self.jammed_before = tally.totals.jammed

    def _point(self, window: Window, tally: Tally, seated: dict[int, int], fee: int) -> Point:
        totals, resources = tally.totals, tally.scenario.resources
        overdue = totals.overdue() if tally.scenario.has_queues else None

        def jain_of(successes: dict[int, int]) -> float | None:
            if totals.rounds:
                return jain_index(totals.rounds.rates()) if totals.rounds.held else None
            owed = window.owed(successes, seated, totals.episode, overdue, tally.shares)
            nobody_had_a_packet = overdue is not None and not owed
            return None if tally.anonymous or nobody_had_a_packet else fairness(successes, owed)

        def utilization_of(*, paid: bool) -> float:
            if totals.rounds:  # It goes by the time held, since the run's start.
                return totals.rounds.utilization(resources)
            return window.utilization(resources, paid=paid)

        return Point(
            slot=totals.slots,
            utilization=utilization_of(paid=False),
            collisions=(totals.collisions - self.collisions_before) / window.slots,
            jain=jain_of(window.lone),
            fee=fee,
            jammed=(totals.jammed - self.jammed_before) / window.slots,
            queued=totals.traffic.queued / (len(totals.seated) or 1),
            episode=totals.episode,
            paid_utilization=utilization_of(paid=True),
            paid_jain=jain_of(window.paid),
        )
