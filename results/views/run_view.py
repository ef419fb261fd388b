"""A run as the live page and the report show it. The figures are the summary's own."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from ca3nony.authority.ledger import Ledger
from ca3nony.protocol.messages import Signal
from ca3nony.protocol.messages.game import Books, Outcome, Rules
from ca3nony.protocol.scenario import Scenario
from ca3nony.results.metrics import Tally, Window
from ca3nony.results.stored import StoredRun

# A cell of the grid holds a seat, `ANONYMOUS`, or one of these.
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
    """Each point is an episode at first, and later a few, so that a long run stays small."""

    points: list[Point] = field(default_factory=list)
    window: Window | None = None
    collisions_before: int = 0
    jammed_before: int = 0

    def add(self, signal: Signal, tally: Tally, seated: dict[int, int], fee: int) -> None:
        """`seated` and `fee` are from before this signal."""
        window, totals = self.window, tally.totals
        if window is not None:
            window.add(signal)
        if signal.context:
            return
        # Widening with time keeps the start, where all the learning is, in full detail.
        due = window is None or signal.end or signal.episode - window.first > window.first // 100
        if window is not None and window.slots and due:
            utilization, jain = window.figures(
                window.lone, tally.scenario.resources, seated, signal.episode
            )
            collisions = (totals.collisions - self.collisions_before) / window.slots
            jammed = (totals.jammed - self.jammed_before) / window.slots
            queued = totals.traffic.queued / (len(totals.seated) or 1)
            known = None if tally.anonymous else jain
            self.points.append(
                Point(signal.slot, utilization, collisions, known, fee, jammed, queued)
            )
        if due:
            self.window, self.collisions_before = Window(signal.episode), totals.collisions
            self.jammed_before = totals.jammed


class RunView:
    def __init__(self, scenario: Scenario) -> None:
        self.tally = Tally(scenario)
        self.ledger = Ledger(scenario.rules)
        self.signal: Signal | None = None
        self.agents: dict[int, tuple[str, str]] = {}  # A name and a strategy, by seat.
        self.series = Series()
        self._rows: dict[int, list[int]] = {}  # The latest outcomes, by context.
        self._whole_episode_rows: dict[int, list[int]] = {}  # Those of the last whole episode.
        self._missed_in: dict[int, int] = {}  # The episode in which each seat last missed.

    @classmethod
    def of(cls, run: StoredRun) -> Self:
        """At the start of what is stored."""
        view = cls(run.scenario or scenario_of(run.rules))
        view.agents = run.agents()
        if run.after:
            view.resume(*run.after, run.details.tally if run.details else "")
        return view

    def resume(self, signal: Signal, books: Books, tally: str) -> None:
        """Jump ahead. The series goes on, with a gap if slots were skipped."""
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
        self.signal, self.ledger = signal, Ledger(self.ledger.rules, books)

    def add(self, signal: Signal) -> None:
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
        for outcome in signal.outcomes if self._missed_in else ():
            for seat in (*outcome.seats, *outcome.refused):
                self._missed_in.pop(seat, None)
        if signal.context == 0 and self.tally.scenario.slot:  # Timed slots name the late each time.
            self._missed_in = {
                seat: at for seat, at in self._missed_in.items() if at >= signal.episode - 1
            }
        self._missed_in |= dict.fromkeys(signal.missed, signal.episode)
        self.signal = signal

    @property
    def grid(self) -> list[list[int]]:
        """By context and resource, cut to `MAX_GRID_SIDE`."""
        scenario = self.tally.scenario
        contexts = self.signal.contexts if self.signal else scenario.contexts
        blank = [UNPLAYED] * scenario.resources
        return [
            self._rows.get(k, blank)[:MAX_GRID_SIDE] for k in range(min(contexts, MAX_GRID_SIDE))
        ]

    @property
    def last_episode(self) -> list[list[int]]:
        """The same for the last whole episode, as in the summary, or else for the one begun."""
        return [
            row[:MAX_GRID_SIDE] for _, row in sorted(self._whole_episode_rows.items())
        ] or self.grid

    def agent_rows(self) -> Iterator[AgentRow]:
        totals, cash = self.tally.totals, self.tally.scenario.quota == "cash"
        for seat, (successes, refusals) in enumerate(
            zip(totals.successes, totals.refusals, strict=True)
        ):
            balance = self.ledger.balances.get(seat)
            status = "gone" if balance is None else "late" if seat in self._missed_in else "playing"
            name, strategy = self.agents.get(seat, ("", ""))
            won = None if self.ledger.rules.anonymous else successes
            yield AgentRow(seat, name, strategy, balance if cash else None, won, refusals, status)

    def figures(self) -> dict[str, Any]:
        """The summary so far. Until the end, utilization and Jain are of the latest point."""
        totals, points = self.tally.totals, self.series.points
        summary = self.tally.summary("", 0)
        figures = summary.model_dump(exclude={"successes", "schedule", "balances"})
        if not totals.ended:
            figures["utilization"] = points[-1].utilization if points else None
            figures["jain"] = points[-1].jain if points else None
        return figures | {"fee": self.ledger.fee}


def _cell(outcome: Outcome) -> int:
    if (seat := outcome.shown_seat) is not None:
        return seat
    return JAMMED if outcome.jammed else _CELL_BY_CONDITION.get(outcome.condition, SHUT)


def scenario_of(rules: Rules) -> Scenario:
    """As much of a scenario as the rules tell, for a run under somebody else's clock."""
    keys = Scenario.model_fields.keys() & Rules.model_fields.keys() - {"preferences"}
    shared = rules.model_dump(include=keys, exclude_defaults=True)
    return Scenario.of(shared | {"commission": rules.commission_ppm / 1e6})
