"""What the server says of a run at one moment, as JSON values."""

from typing import Any

from ca3nony.protocol.messages.rounds import WHOLE
from ca3nony.protocol.world.graph import Graph
from ca3nony.results.views import charts, layout, turn_grid
from ca3nony.results.views.agent_table import agent_table, trouble_first
from ca3nony.results.views.labels import duration
from ca3nony.results.views.round_history import RoundHistory
from ca3nony.results.views.run_view import RunView
from ca3nony.watch.source import Source
from ca3nony.watch.tiles import tiles

MAX_AGENT_ROWS = 2_048
_TABLE_ROWS = 300
_MAX_COLLIDING_PAIRS = 20_000
_TIMELINE_ROUNDS, _TIMELINE_RESOURCES, _TIMELINE_WAITS = 24, 48, 12

Json = dict[str, Any]


def numbers(source: Source, slot: int | None) -> Json:
    """The run's figures, for a program. A replay is shown as it was at `slot`."""
    if (view := source.view(slot)) is None:
        return source.status()
    rows = sorted(view.agent_rows(), key=trouble_first)
    keys = {"episodes", "quota", "enforcement", "load", "rate", "hold"}
    return source.status() | {
        "figures": view.figures(),
        "scenario": view.scenario.model_dump(include=keys),
        "context": view.signal.context if view.signal else None,
        "grid": view.grid.rows,
        "series": view.series.points,
        "agents": rows[:MAX_AGENT_ROWS],
        "seats": len(rows),
    }


def drawing(source: Source, slot: int | None, agents_containing: str) -> Json:
    """All that the page draws, with every figure and label already in words."""
    view, status = source.view(slot), source.status()
    frame = status | {"headline": source.headline(view)._asdict()}
    if view is None:
        return frame
    frame["tiles"] = [*tiles(view, status).items()]
    if view.signal is None:
        return frame
    axis_name, times = charts.times(view)
    drawn = charts.of_learning(view) + charts.of_the_world(view)
    frame["charts"] = {
        "axis": axis_name,
        "times": times,
        "changes": [*view.changes.latest],
        "each": [chart._asdict() for chart in drawn],
    }
    frame["table"] = agent_table(view, _TABLE_ROWS, agents_containing)._asdict()
    if view.rounds:
        frame["timeline"] = _timeline(view, view.rounds)
    elif graph := view.scenario.graph:
        frame["network"] = _network(view, graph)
    else:
        frame["grid"] = _grid(view)
    return frame


def topology(graph: Graph) -> Json:
    """What never changes of a network. The page fetches it again only if the `key` differs."""
    places = [(float(f"{x:.9g}"), float(f"{y:.9g}")) for x, y in layout.places(graph)]
    return {"key": graph.checksum, "names": graph.names, "places": places, "links": graph.links}


def _grid(view: RunView) -> Json:
    totals, rows = view.tally.totals, view.grid.rows
    seats = {cell for row in rows for cell in row if cell >= 0}
    return {
        "rows": rows,
        "kinds": turn_grid.KINDS,
        "latest": None if view.is_over else view.grid.latest_context,
        "contexts": totals.contexts,
        "resources": view.resource_names,
        "names": {seat: view.holders.name_at(seat, totals.slots) for seat in seats},
    }


def _network(view: RunView, graph: Graph) -> Json:
    assert view.network
    colliding = view.network.colliding(graph)
    return {
        "key": graph.checksum,
        "turns": view.network.turns.by_seat(len(graph.names)),
        "absent": view.absent_nodes,
        "resources": view.resource_names,
        "colliding": colliding[:_MAX_COLLIDING_PAIRS],
        "colliding_pairs": None if view.network.unseen_slots else len(colliding),
    }


def _timeline(view: RunView, history: RoundHistory) -> Json:
    """A row for each resource, and then one for each of the agents that have waited longest."""
    now, hold_s = view.round_totals().time / WHOLE, view.scenario.hold
    start = max(history.known_from, now - _TIMELINE_ROUNDS)
    resources = view.resource_names
    holds: list[list[Json]] = [[] for _ in resources[:_TIMELINE_RESOURCES]]
    waits: list[Json] = []
    for stretch in history.stretches(now):
        name = view.name_at(stretch.seat, stretch.slot)
        at_least = "at least " if history.may_be_older(stretch) else ""
        lasted = at_least + duration((stretch.end - stretch.start) * hold_s)
        bar: Json = {"seat": stretch.seat, "start": stretch.start, "end": stretch.end}
        goes_on = history.goes_on(stretch)
        if stretch.resource is None and goes_on:
            bar |= {"label": lasted, "text": f"{name} has waited for {lasted}"}
            waits.append({"name": name, "waits": True, "bars": [bar]})
        elif stretch.resource is not None and stretch.resource < len(holds):
            verb = "has held" if goes_on else "held"
            text = f"{name} {verb} {resources[stretch.resource]} for {lasted}"
            if stretch.end >= start:
                holds[stretch.resource].append(
                    bar | {"label": name, "text": text, "goes_on": goes_on}
                )
    rows = [{"name": name, "bars": bars} for name, bars in zip(resources, holds, strict=False)]
    notes = [f"A round is {duration(hold_s)}."]
    if len(resources) > len(holds):
        notes.append(f"These are the first {len(holds)} of {len(resources):,} resources.")
    if len(waits) > _TIMELINE_WAITS:
        notes.append(f"Of {len(waits):,} waits, these are the {_TIMELINE_WAITS} longest.")
    rows += waits[:_TIMELINE_WAITS]
    # The holders have won the rest of the round, so that is drawn too.
    until = now if view.is_over else max(now, int(history.time) + 1)
    return {"start": start, "now": now, "until": until, "rows": rows, "note": " ".join(notes)}
