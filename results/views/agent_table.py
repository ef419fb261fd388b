"""The table of agents as text, for the page and the report."""

from typing import NamedTuple

from ca3nony.protocol.messages.rounds import WHOLE
from ca3nony.results.views.labels import UNKNOWN, duration, turns_as_text
from ca3nony.results.views.round_history import RoundHistory
from ca3nony.results.views.run_view import AgentRow, RunView


class Column(NamedTuple):
    title: str
    classes: str = ""
    """For the style sheet. On a phone, the `minor` columns are an agent's second line."""


class Row(NamedTuple):
    cells: list[str]
    trouble: str
    """For the style sheet: `late`, `refused`, `gone` or nothing."""


class AgentTable(NamedTuple):
    columns: list[Column]
    rows: list[Row]
    note: str
    """What has been left out, if anything."""


_WHO = [Column("seat", "number"), Column("name", "wide"), Column("strategy", "minor wide")]
_OF_SLOTS = [
    Column("cash", "minor number"),
    Column("successes", "number"),
    Column("refusals", "number"),
    Column("status"),
]
_OF_ROUNDS = [
    Column("cash", "number"),
    Column("held", "minor number"),
    Column("waited", "minor number"),
    Column("waiting", "number"),
    Column("status", "wide"),
]


def agent_table(view: RunView, most: int, containing: str = "") -> AgentTable:
    """The first `most` of the rows that contain some text. The agents in trouble come first."""
    agents = sorted(view.agent_rows(), key=trouble_first)
    if view.rounds:
        columns, order = _WHO + _OF_ROUNDS, "the waiting and the holders"
        rows = _rows_of_rounds(view, view.rounds, agents)
    else:
        columns, order = _WHO + _OF_SLOTS, "the late, refused and gone"
        columns += [Column("turns", "minor wide")] if view.network else []
        rows = _rows_of_slots(view, agents if containing else agents[:most])
    if containing:
        rows = [row for row in rows if containing.casefold() in " ".join(row.cells).casefold()]
    shown = rows[:most]
    note = f"{len(shown):,} of {len(agents):,} are shown; {order} come first."
    return AgentTable(columns, shown, note if len(shown) < len(agents) else "")


def trouble_first(row: AgentRow) -> tuple[bool, int, bool]:
    """A key for sorting, so that a shortened table still has the late, the refused and the gone."""
    return row.status != "late", -row.refusals, row.status != "gone"


def _rows_of_slots(view: RunView, agents: list[AgentRow]) -> list[Row]:
    graph, resources, rows = view.scenario.graph, view.resource_names, []
    for agent in agents:
        counts = agent.cash, agent.successes, agent.refusals
        name = graph.names[agent.seat] if graph else agent.name
        cells = [str(agent.seat), name, agent.strategy]
        cells += [UNKNOWN if count is None else f"{count:,}" for count in counts]
        cells.append(agent.status)
        if view.network:
            cells.append(turns_as_text(view.network.turns.of(agent.seat), resources) or "none")
        rows.append(Row(cells, _trouble(agent)))
    return rows


def _rows_of_rounds(view: RunView, history: RoundHistory, agents: list[AgentRow]) -> list[Row]:
    totals, hold_s = view.round_totals(), view.scenario.hold
    now, rows = totals.time / WHOLE, []

    def rank(agent: AgentRow) -> tuple[int, float]:
        """The waiting come first, from the longest wait on. Then come holders, idle and gone."""
        if stretch := history.present.get(agent.seat):
            return (0, stretch.start) if stretch.resource is None else (1, stretch.resource)
        return (3 if agent.status == "gone" else 2), 0

    for agent in sorted(agents, key=rank):
        status, waiting = "gone" if agent.status == "gone" else "idle", UNKNOWN
        if (stretch := history.present.get(agent.seat)) and stretch.resource is not None:
            status = f"holds {view.ledger.rules.name_of(stretch.resource)}"
        elif stretch:
            at_least = "≥ " if history.may_be_older(stretch) else ""
            status, waiting = "waiting", at_least + duration((now - stretch.start) * hold_s)
        cash = UNKNOWN if agent.cash is None else f"{agent.cash / WHOLE:,.1f}"
        held, waited = (
            duration(times.get(agent.seat, 0) / WHOLE * hold_s)
            for times in (totals.held, totals.waited)
        )
        cells = [str(agent.seat), agent.name, agent.strategy, cash, held, waited, waiting, status]
        rows.append(Row(cells, "gone" if status == "gone" else ""))
    return rows


def _trouble(agent: AgentRow) -> str:
    if agent.status != "playing":
        return agent.status
    return "refused" if agent.refusals else ""
