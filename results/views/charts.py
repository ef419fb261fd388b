"""Which charts a run has, and their values. The page and the report draw the same ones."""

from collections.abc import Callable
from typing import Literal, NamedTuple

from ca3nony.results.views.run_view import RunView
from ca3nony.results.views.series import Point

Colour = Literal["blue", "vermilion", "green", "orange", "grey", "ink"]


class Chart(NamedTuple):
    title: str
    colour: Colour
    values: list[float | None]
    """One for each point of the series."""
    top: float | None = None
    """The top of the y axis, if that is fixed."""
    from_zero: bool = True
    paid: list[float | None] | None = None
    """The same figure of paid successes alone, if that ever differs."""


def times(view: RunView) -> tuple[str, list[int]]:
    """The x axis of every chart: its name, and its value at each point."""
    if view.rounds:
        return "round", [point.episode for point in view.series.points]
    return "slot", [point.slot for point in view.series.points]


def of_learning(view: RunView) -> list[Chart]:
    def values(of: Callable[[Point], float | None]) -> list[float | None]:
        return [*map(of, view.series.points)]

    used, fair = values(lambda it: 100 * it.utilization), values(lambda it: it.jain)
    if view.rounds:
        return [
            Chart("Utilization so far (% of time)", "blue", used, top=100),
            Chart("Fairness so far (Jain index)", "green", fair, top=1),
        ]
    paid_used = values(lambda it: 100 * it.paid_utilization)
    paid_fair = values(lambda it: it.paid_jain)
    utilization = Chart("Utilization (% of turns)", "blue", used, top=100)
    fairness = Chart("Fairness (Jain index)", "green", fair, top=1)
    if paid_used != used:
        utilization = utilization._replace(paid=paid_used)
        fairness = fairness._replace(paid=paid_fair)
    collisions = Chart("Colliding accesses per slot", "vermilion", values(lambda it: it.collisions))
    charts = [utilization, collisions]
    if not view.ledger.rules.anonymous:
        charts.append(fairness)
    if has_a_fee(view):
        fees = values(lambda it: it.fee / 1e6)
        charts.append(Chart("Fee (millions of cash)", "ink", fees, from_zero=False))
    return charts


def of_the_world(view: RunView) -> list[Chart]:
    """The charts that only a run with interference or load has."""
    charts, points = [], view.series.points
    if view.tally.totals.jammed:
        charts.append(Chart("Jammed accesses per slot", "grey", [it.jammed for it in points]))
    if view.scenario.has_queues:
        charts.append(Chart("Packets waiting per agent", "orange", [it.queued for it in points]))
    return charts


def has_a_fee(view: RunView) -> bool:
    """In rounds, the fee falls within each negotiation, so there is no one fee to show."""
    return view.scenario.quota == "cash" and not (view.scenario.peers or view.rounds)
