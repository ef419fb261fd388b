"""A run as the live page and the report show it. The figures are the summary's own."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from ca3nony.authority.ledger import Ledger
from ca3nony.protocol.messages import Signal
from ca3nony.protocol.messages.game import Books, Outcome, Rules
from ca3nony.protocol.scenario import Scenario
from ca3nony.results.metrics import Tally
from ca3nony.results.stored import StoredRun
from ca3nony.results.summary import Summary
from ca3nony.results.summing_up import Summariser
from ca3nony.results.window import Window, fairness
from ca3nony.results.window import jain as jain_index

# A cell of the grid holds a seat, `ANONYMOUS`, or one of these codes.
FREE, COLLISION, SHUT, UNPLAYED, BLOCKED, WITHDRAWN, JAMMED = range(-1, -8, -1)
_CELL_BY_CONDITION = {
    "free": FREE,
    "collision": COLLISION,
    "blocked": BLOCKED,
    "withdrawn": WITHDRAWN,
}
MAX_GRID_SIDE = 256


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


class AgentRow(NamedTuple):
    """One seat's row in the table of agents. A count is None where the run does not have it."""

    seat: int
    name: str
    strategy: str
    cash: int | None
    successes: int | None
    refusals: int
    status: str
    """`playing`, `late` (it missed a deadline, and has not accessed since) or `gone`."""


@dataclass
class Series:
    """A run's figures over time. A point is one episode at first, and later several."""

    points: list[Point] = field(default_factory=list)
    window: Window | None = None
    collisions_before: int = 0
    jammed_before: int = 0

    def add(self, signal: Signal, tally: Tally, seated: dict[int, int], fee: int) -> None:
        """Take in a signal that `tally` has counted. `seated` and `fee` are from before it."""
        window = self.window
        totals = tally.totals
        if window is not None:
            window.add(signal, None, tally.lost)
        if signal.context:
            return
        # A point spans about 1% of the episodes before it. So the start of the run, where all the
        # learning is, stays in full detail.
        due = window is None or signal.end or signal.episode - window.first > window.first // 100
        if window is not None and window.slots and due:
            utilization = window.utilization(tally.scenario.resources)
            overdue = totals.overdue() if tally.scenario.has_queues else None
            owed = window.owed(window.lone, seated, signal.episode, overdue, tally.shares)
            jain = fairness(window.lone, owed) if owed or overdue is None else None
            if totals.rounds:  # These go by the time held, since the run's start.
                utilization = totals.rounds.utilization(tally.scenario.resources)
                jain = jain_index(totals.rounds.rates())
            collisions = (totals.collisions - self.collisions_before) / window.slots
            jammed = (totals.jammed - self.jammed_before) / window.slots
            queued = totals.traffic.queued / (len(totals.seated) or 1)
            known = None if tally.anonymous else jain
            self.points.append(
                Point(signal.slot, utilization, collisions, known, fee, jammed, queued)
            )
        if due:
            self.window = Window(signal.episode)
            self.collisions_before = totals.collisions
            self.jammed_before = totals.jammed


class RunView:
    """Follows a run's signals, and keeps its totals, ledger, series and grid of outcomes."""

    def __init__(self, scenario: Scenario) -> None:
        self.tally = Tally(scenario)
        self._summariser = Summariser(scenario, self.tally.preferences)
        self.ledger = Ledger(scenario.rules)
        self.signal: Signal | None = None
        self.agents: dict[int, tuple[str, str]] = {}  # A name and a strategy, by seat.
        self.series = Series()
        self._rows: dict[int, list[int]] = {}  # The cells of the latest outcomes, by context.
        self._whole_episode_rows: dict[int, list[int]] = {}
        self._missed_in: dict[int, int] = {}  # The episode of each late seat's last missed answer.

    @classmethod
    def of(cls, run: StoredRun) -> Self:
        """The view of a stored run before its first step."""
        view = cls(run.scenario or scenario_of(run.rules))
        view.agents = run.agents()
        if run.after:
            view.resume(*run.after, run.details.tally if run.details else "")
        return view

    def resume(self, signal: Signal, books: Books, tally: str) -> None:
        """Jump to a checkpoint or a snapshot. The series goes on, with a gap for skipped slots."""
        if tally:
            self.tally.restore(tally)
        totals = self.tally.totals
        totals.seated = totals.seated or dict.fromkeys(books.balances, signal.episode)
        totals.grow(max(books.balances, default=0))
        if books.next_slot != self.ledger.next_slot:
            self.series.window = None if signal.context else Window(signal.episode)
            self.series.collisions_before = totals.collisions
            self.series.jammed_before = totals.jammed
            rows = enumerate(totals.schedule[:MAX_GRID_SIDE])
            self._rows = {
                k: [UNPLAYED if seat is None else seat for seat in row] for k, row in rows
            }
            self._whole_episode_rows = dict(self._rows)
        self.signal = signal
        self.ledger = Ledger(self.ledger.rules, books)

    def add(self, signal: Signal) -> None:
        """Take in the next signal. One that does not fit the run's rules is ignored."""
        last = self.signal
        if not signal.fits(self.ledger.rules):
            return
        seated = self.tally.totals.seated
        before = dict(seated) if signal.joined or signal.left else seated
        self.tally.add(signal)
        self.series.add(signal, self.tally, before, self.ledger.fee)
        self.ledger.apply(signal)
        if last is not None and last.context < MAX_GRID_SIDE:
            self._rows[last.context] = [_cell(outcome) for outcome in signal.outcomes]
        if signal.context == 0 and last is not None:
            self._whole_episode_rows = {
                k: row for k, row in self._rows.items() if k < last.contexts
            }
        self._follow_late_seats(signal)
        self.signal = signal

    def _follow_late_seats(self, signal: Signal) -> None:
        """A seat is late from when it misses a deadline until it next accesses."""
        if self._missed_in:
            for outcome in signal.outcomes:
                for seat in (*outcome.seats, *outcome.refused):
                    self._missed_in.pop(seat, None)
        # With timed slots every miss is named, so a seat with none for an episode has recovered.
        if signal.context == 0 and self.tally.scenario.slot:
            self._missed_in = {
                seat: episode
                for seat, episode in self._missed_in.items()
                if episode >= signal.episode - 1
            }
        self._missed_in |= dict.fromkeys(signal.missed, signal.episode)

    @property
    def grid(self) -> list[list[int]]:
        """The latest cell of each turn, by context and resource, cut to `MAX_GRID_SIDE`."""
        scenario = self.tally.scenario
        contexts = self.signal.contexts if self.signal else scenario.contexts
        blank = [UNPLAYED] * scenario.resources
        return [
            self._rows.get(k, blank)[:MAX_GRID_SIDE] for k in range(min(contexts, MAX_GRID_SIDE))
        ]

    @property
    def last_episode(self) -> list[list[int]]:
        """The grid of the last whole episode, or of the episode in play if none is whole."""
        return [
            row[:MAX_GRID_SIDE] for _, row in sorted(self._whole_episode_rows.items())
        ] or self.grid

    def agent_rows(self) -> Iterator[AgentRow]:
        totals = self.tally.totals
        cash = self.tally.scenario.quota == "cash"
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
            name, strategy = self.agents.get(seat, ("", ""))
            won = None if self.ledger.rules.anonymous else successes
            yield AgentRow(seat, name, strategy, balance if cash else None, won, refusals, status)

    def summary(self) -> Summary:
        """The summary of the signals so far. Its window is the one that the whole run will have."""
        return self._summariser.summary(self.tally.totals, "", 0)

    def figures(self) -> dict[str, Any]:
        """The summary so far. Until the end, utilization and Jain are of the latest point."""
        totals = self.tally.totals
        points = self.series.points
        summary = self.summary()
        figures = summary.model_dump(
            exclude={"successes", "schedule", "balances", "turns", "agent_names"}
        )
        if not (totals.ended or totals.rounds):
            figures["utilization"] = points[-1].utilization if points else None
            figures["jain"] = points[-1].jain if points else None
        return figures | {"fee": self.ledger.fee}


def _cell(outcome: Outcome) -> int:
    """The grid's cell for an outcome: the seat that succeeded, or else a negative code."""
    if (seat := outcome.shown_seat) is not None:
        return seat
    return JAMMED if outcome.jammed else _CELL_BY_CONDITION.get(outcome.condition, SHUT)


def scenario_of(rules: Rules) -> Scenario:
    """As much of a scenario as the rules tell, for a run under somebody else's clock."""
    keys = Scenario.model_fields.keys() & (Rules.model_fields.keys() - {"preferences", "hops"})
    shared = rules.model_dump(include=keys, exclude_defaults=True)
    return Scenario.of(shared | {"commission": rules.commission_ppm / 1e6})
