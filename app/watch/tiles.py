"""The figures at the top of the page, as text."""

from typing import Any

from ca3nony.protocol.messages.rounds import WHOLE
from ca3nony.results.views.charts import has_a_fee
from ca3nony.results.views.labels import UNKNOWN, duration
from ca3nony.results.views.run_view import RunView


def tiles(view: RunView, status: dict[str, Any]) -> dict[str, str]:
    """Each figure's text, by its name. The `status` is the source's."""
    scenario, figures = view.scenario, view.figures()
    if view.signal is None:
        expected = "" if scenario.peers or not scenario.seats else f" of {scenario.seats:,}"
        joined = f"{status.get('joined', 0):,}{expected}"
        return {"agents joined": joined, "resources": f"{scenario.resources:,}"}
    shown = _time_in_rounds(view) if view.rounds else _time_in_slots(view)
    shown["agents / resources"] = f"{figures['agents']:,} / {scenario.resources:,}"
    shown |= _use_and_fairness(view, figures)
    if view.rounds:
        waits = [it for it in view.rounds.present.values() if it.resource is None]
        return shown | {
            "waiting": f"{len(waits):,}",
            "negotiations": f"{figures['negotiations']:,}",
        }
    shown["collisions"] = f"{figures['collisions']:,}"
    if not scenario.has_queues:
        shown["converged"] = _convergence(view)
    if has_a_fee(view):
        shown["fee"] = f"{figures['fee']:,}"
    elif not scenario.peers:
        shown["quota"] = scenario.quota
    if figures["delay_mean"]:
        shown["mean delay"] = f"{figures['delay_mean']:,.1f} slots"
    if status["rate"] or not view.is_over:
        shown["slots/s"] = f"{status['rate']:,.0f}"
    return shown


def _time_in_slots(view: RunView) -> dict[str, str]:
    totals = view.tally.totals
    return {"slot": f"{totals.slots:,}", "episode": _out_of_all(view, totals.episode)}


def _time_in_rounds(view: RunView) -> dict[str, str]:
    rounds = view.round_totals().time / WHOLE
    elapsed = duration(rounds * view.scenario.hold)
    return {"time": elapsed, "rounds": _out_of_all(view, int(rounds))}


def _out_of_all(view: RunView, episodes: int) -> str:
    planned = view.scenario.episodes
    return f"{episodes:,} of {planned:,}" if planned else f"{episodes:,}"


def _use_and_fairness(view: RunView, figures: dict[str, Any]) -> dict[str, str]:
    if view.rounds:
        span = "in all" if view.is_over else "so far"
    else:
        span = "at the end" if view.is_over else "now"

    def text_of(key: str, form: str) -> str:
        value, paid = figures[key], figures[f"paid_{key}"]
        if value is None:
            return UNKNOWN
        is_all_paid = paid is None or figures["paid_utilization"] == figures["utilization"]
        return f"{value:{form}}" if is_all_paid else f"{value:{form}} ({paid:{form}} paid)"

    jain = "unknown" if view.ledger.rules.anonymous else text_of("jain", ".3f")
    return {f"utilization, {span}": text_of("utilization", ".1%"), f"Jain, {span}": jain}


def _convergence(view: RunView) -> str:
    first, latest = view.tally.totals.converged_at, view.changes.converged_at
    if first is None:
        return "no"
    if latest is None:
        return f"not since slot {view.changes.latest[-1].slot:,}"
    return f"slot {first:,}" if latest == first else f"again at slot {latest:,}"
