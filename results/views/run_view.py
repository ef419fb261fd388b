"""A run as the live page and the report show it. The figures are the summary's own."""

from collections.abc import Iterator
from copy import deepcopy
from pathlib import Path
from typing import Any, NamedTuple, Self

from ca3nony.authority.ledger import Ledger
from ca3nony.protocol.errors import InputError
from ca3nony.protocol.messages import Signal
from ca3nony.protocol.messages.game import Books, Rules
from ca3nony.protocol.messages.rounds import WHOLE
from ca3nony.protocol.scenario import Scenario
from ca3nony.results.metrics import Tally
from ca3nony.results.round_metrics import RoundTotals
from ca3nony.results.seat_holders import SeatHolders
from ca3nony.results.stored import StoredRun, open_run
from ca3nony.results.summary import Summary
from ca3nony.results.summing_up import Summariser
from ca3nony.results.views.changes import Changes
from ca3nony.results.views.network_state import NetworkState
from ca3nony.results.views.round_history import RoundHistory
from ca3nony.results.views.series import Series
from ca3nony.results.views.turn_grid import TurnGrid
from ca3nony.results.window import jain

# The summary has these only once its window has begun, so until the end the series gives them.
_FIGURES_OF_A_WINDOW = "utilization", "jain", "paid_utilization", "paid_jain"


class AgentRow(NamedTuple):
    """One seat's counts. A count is None where the run does not have it."""

    seat: int
    name: str
    strategy: str
    cash: int | None
    successes: int | None
    refusals: int
    status: str
    """`playing`, `late` (it missed a deadline, and has not accessed since) or `gone`."""


class RunView:
    """Follows a run's signals, and keeps all that is shown of it."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.tally = Tally(scenario)
        self.ledger = Ledger(scenario.rules)
        self.signal: Signal | None = None
        self.holders = SeatHolders()
        self.series = Series()
        self.grid = TurnGrid(scenario.contexts, scenario.resources)
        self.changes = Changes(self.ledger.rules)
        self.network = NetworkState(self.ledger.rules) if scenario.topology else None
        self.rounds = RoundHistory() if scenario.hold else None
        self.stored_summary: Summary | None = None  # It is set only where it is of this very slot.
        # The present time, in a live view. A round goes on between signals, so its figures need it.
        self.unix_time: float | None = None
        self._summariser = Summariser(scenario, self.tally.preferences)
        self._missed_in: dict[int, int] = {}  # The episode of each late seat's last missed answer.

    @classmethod
    def of(cls, run: StoredRun) -> Self:
        """The view of a stored run before its first step."""
        view = cls(run.scenario or scenario_of(run.rules))
        view.holders = run.seat_holders
        if run.after:
            view.resume(*run.after, run.details.tally if run.details else "")
        return view

    @classmethod
    def at_the_end_of(cls, path: Path) -> Self:
        """The view of a stored run after its last step."""
        with open_run(path) as run:
            view = cls.of(run)
            for step in run.steps:
                view.add(step.signal)
        if not view.tally.totals.slots:
            raise InputError(f"{path} holds no whole slot, so there is nothing to show")
        view.conclude(run.summary)
        return view

    def resume(self, signal: Signal, books: Books, tally: str) -> None:
        """Jump to a checkpoint or a snapshot. The series has no points for the skipped slots."""
        if tally:
            self.tally.restore(tally)
        totals = self.tally.totals
        totals.seated = totals.seated or dict.fromkeys(books.balances, signal.episode)
        totals.grow(max(books.balances, default=-1))
        if books.next_slot != self.ledger.next_slot:
            self.series.begin_point(signal, self.tally)
            self.grid.resume(signal, totals.schedule, totals.rows)
            self.changes.resume(self.tally)
            if self.network:
                turns = totals.turns + totals.turns_so_far
                self.network.resume(signal, [turn for turn in turns if turn[0] in books.balances])
            if self.rounds:
                self.rounds.resume(signal)
        self.signal = signal
        self.ledger = Ledger(self.ledger.rules, books)

    def add(self, signal: Signal) -> None:
        """Take in the next signal. One that does not fit the run's rules is ignored."""
        if not signal.fits(self.ledger.rules):
            return
        seated = self.tally.totals.seated
        before = dict(seated) if signal.joined or signal.left else seated
        self.tally.add(signal)
        self.series.add(signal, self.tally, before, self.ledger.fee)
        self.ledger.apply(signal)
        self.grid.add(signal, self.signal)
        if self.rounds:
            self.rounds.add(signal)
        else:
            self.changes.add(signal, self.signal, self.tally)
        if self.network:
            self.network.add(signal)
        self._follow_late_seats(signal)
        self.signal = signal

    def conclude(self, summary: Summary | None) -> None:
        """Take the run's stored summary, if it is of the slot that this view has reached."""
        if summary and summary.slots == self.tally.totals.slots:
            self.stored_summary = summary

    @property
    def is_over(self) -> bool:
        """Whether the run has ended, or was stopped and summed up here."""
        return self.tally.totals.ended or self.stored_summary is not None

    def _follow_late_seats(self, signal: Signal) -> None:
        """A seat is late from when it misses a deadline until it next accesses."""
        if self._missed_in:
            for outcome in signal.outcomes:
                for seat in (*outcome.seats, *outcome.refused):
                    self._missed_in.pop(seat, None)
        # With timed slots every miss is named, so a seat with none for an episode has recovered.
        if signal.context == 0 and self.scenario.slot:
            self._missed_in = {
                seat: episode
                for seat, episode in self._missed_in.items()
                if episode >= signal.episode - 1
            }
        for seat in signal.left:
            self._missed_in.pop(seat, None)
        self._missed_in |= dict.fromkeys(signal.missed, signal.episode)

    def agent_rows(self) -> Iterator[AgentRow]:
        totals = self.tally.totals
        has_cash = self.scenario.quota == "cash"
        for seat, (successes, refusals) in enumerate(
            zip(totals.successes, totals.refusals, strict=True)
        ):
            balance = self.ledger.balances.get(seat)
            if balance is None:
                status = "gone"
            elif seat in self._missed_in:
                status = "late"
            else:
                status = "playing"
            name, strategy = self.holders.described(seat, totals.slots)
            won = None if self.ledger.rules.anonymous else successes
            cash = balance if has_cash else None
            yield AgentRow(seat, name, strategy, cash, won, refusals, status)

    @property
    def absent_nodes(self) -> list[int]:
        """With a topology, the seats that have left or have yet to join."""
        return sorted({*range(self.scenario.seats)} - self.ledger.balances.keys())

    @property
    def resource_names(self) -> list[str]:
        return [*map(self.ledger.rules.name_of, range(self.scenario.resources))]

    def name_at(self, seat: int, slot: int) -> str:
        """What to call the agent that had a seat in a slot."""
        return self.holders.name_at(seat, slot) or f"seat {seat}"

    def round_totals(self) -> RoundTotals:
        """The totals of a game in rounds. A live view counts the time since the last signal too."""
        totals, signal = deepcopy(self.tally.totals.rounds or RoundTotals()), self.signal
        if self.unix_time and signal and signal.round and not signal.end:
            rounds_left = max(0, signal.round.ends_at - self.unix_time) / self.scenario.hold
            totals.advance(round((signal.episode + 1 - rounds_left) * WHOLE))
        return totals

    def summary(self) -> Summary:
        """The stored summary, or else one of the signals so far."""
        if self.stored_summary:
            return self.stored_summary
        summary = self._summariser.summary(self.tally.totals, "", 0)
        if self.rounds:
            totals = self.round_totals()
            summary.utilization = totals.utilization(self.scenario.resources)
            summary.jain = summary.paid_jain = jain(totals.rates())
            summary.paid_utilization = summary.utilization
            if not totals.held:
                summary.leave_out("nobody has held a resource yet", "jain", "paid_jain")
        elif not self.is_over:
            for key in _FIGURES_OF_A_WINDOW if self.series.points else ():
                setattr(summary, key, getattr(self.series.points[-1], key))
            summary.served = summary.throughput = None
        return summary

    def figures(self) -> dict[str, Any]:
        """The summary's single values. Those that are not known yet are None."""
        by_seat = {"successes", "schedule", "balances", "turns", "agent_names"}
        figures = self.summary().model_dump(exclude=by_seat)
        if not (self.is_over or self.rounds or self.series.points):
            figures |= dict.fromkeys(_FIGURES_OF_A_WINDOW)
        if self.ledger.rules.anonymous:  # A stored summary may have it from the agents' own counts.
            figures |= {"jain": None, "paid_jain": None}
        # A stored summary has the secret seed, and the folder's path.
        return figures | {"fee": self.ledger.fee, "seed": self.scenario.seed, "folder": None}


def scenario_of(rules: Rules) -> Scenario:
    """As much of a scenario as the rules tell, for a run under somebody else's clock."""
    keys = Scenario.model_fields.keys() & (Rules.model_fields.keys() - {"preferences", "hops"})
    shared = rules.model_dump(include=keys, exclude_defaults=True)
    return Scenario.of(shared | {"commission": rules.commission_ppm / 1e6})
