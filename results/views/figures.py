"""The plots of a stored run."""

import math
from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ca3nony.protocol.messages.fields import ANONYMOUS
from ca3nony.results.views import charts, network_figure, plots, round_figures, turn_grid
from ca3nony.results.views.run_view import RunView

_DARK_GREY = "#777777"
_LINE_COLOURS: dict[charts.Colour, str] = {
    "blue": plots.BLUE,
    "vermilion": plots.VERMILION,
    "green": plots.GREEN,
    "orange": plots.ORANGE,
    "grey": _DARK_GREY,
    "ink": plots.BLACK,
}
# One for each of `turn_grid.KINDS`.
_CELL_COLOURS = (
    plots.BLUE, plots.GREY, plots.VERMILION, plots.BLACK,
    "#ffffff", plots.ORANGE, plots.PURPLE, _DARK_GREY,
)  # fmt: skip
_MAX_LABELLED_SIDE = 20
_MAX_BARS = 64


def figures(view: RunView, *, narrow: bool = False) -> dict[str, Figure]:
    """The plots that this run has, by name. `narrow` ones are laid out for a phone."""
    shown = {"learning": _chart_figure(view, charts.of_learning(view), narrow=narrow)}
    if view.rounds:
        shown["timeline"] = round_figures.timeline(view, view.rounds, narrow=narrow)
        shown["cash"] = round_figures.cash(view, view.rounds, narrow=narrow)
        return shown
    if view.network and (graph := view.scenario.graph):
        turns = view.network.turns.by_seat(len(graph.names))
        drawn = graph, turns, view.resource_names, view.network.colliding(graph), view.absent_nodes
        shown["network"] = network_figure.plot(*drawn, narrow=narrow)
    else:  # A cell has room for one seat, and with a topology many share a turn.
        shown["schedule"] = _schedule_figure(view, narrow=narrow)
    if not view.ledger.rules.anonymous:
        shown["agents"] = _agents_figure(view, narrow=narrow)
    if of_the_world := charts.of_the_world(view):
        shown["world"] = _chart_figure(view, of_the_world, narrow=narrow)
    return shown


def _panels(count: int, *, narrow: bool) -> tuple[Figure, list[Any]]:
    """Panels in rows of two, or of one if they are `narrow`."""
    columns = 1 if narrow else min(count, 2)
    rows = math.ceil(count / columns)
    size = plots.width(narrow=narrow), rows * (2.1 if narrow else 2.7)
    figure, axes = plots.panels(rows, columns, size=size)
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]


def _chart_figure(view: RunView, drawn: list[charts.Chart], *, narrow: bool) -> Figure:
    figure, axes = _panels(len(drawn), narrow=narrow)
    axis_name, times = charts.times(view)
    for panel, chart in zip(axes, drawn, strict=True):
        look = {"color": _LINE_COLOURS[chart.colour], "marker": "." if len(times) < 3 else ""}
        panel.plot(times, np.array(chart.values, float), **look)
        if chart.paid:
            panel.plot(times, np.array(chart.paid, float), "--", label="paid", **look)
        panel.set_title(chart.title, loc="left", fontsize=10)
        panel.set_xlabel(axis_name)
        panel.set_ylim(0 if chart.from_zero else None, 1.04 * chart.top if chart.top else None)
        panel.ticklabel_format(axis="y", useOffset=False)
        panel.locator_params(axis="x", integer=True)
        _mark_changes(panel, view)
        if times and times[-1] > 200 * times[0]:
            panel.set_xscale("log")
    if axes[0].get_legend_handles_labels()[0]:
        axes[0].legend(frameon=False, loc="lower right", fontsize=8)
    return figure


def _mark_changes(panel: Any, view: RunView) -> None:
    for index, change in enumerate(view.changes.latest):
        label = None if index else "event"
        panel.axvline(change.slot, color=plots.PURPLE, linestyle="--", linewidth=1, label=label)
    if not view.rounds and (converged_at := view.tally.totals.converged_at):
        label = "first converged" if view.changes.latest else "converged"
        panel.axvline(converged_at, color=_DARK_GREY, linestyle=":", label=label)


def _schedule_figure(view: RunView, *, narrow: bool) -> Figure:
    grid = np.array(view.grid.last_episode)
    size = plots.width(narrow=narrow), min(6.5, 1.4 + 0.35 * len(grid))
    figure, (panel,) = plots.panels(size=size)
    kinds = -np.minimum(grid, 0)
    contexts, resources = grid.shape
    labelled = max(contexts, resources * 2 if narrow else resources) <= _MAX_LABELLED_SIDE
    panel.pcolormesh(
        np.arange(resources + 1) - 0.5,
        np.arange(contexts + 1) - 0.5,
        kinds,
        cmap=ListedColormap(_CELL_COLOURS),
        vmin=-0.5,
        vmax=len(_CELL_COLOURS) - 0.5,
        edgecolors="white",
        linewidth=1.0 if labelled else 0.0,
    )
    for (context, resource), cell in np.ndenumerate(grid) if labelled else ():
        look = {"ha": "center", "va": "center", "color": "white", "fontsize": 9}
        panel.text(resource, context, _cell_label(cell), **look)
    panel.set(xlabel="resource", ylabel="context", ylim=(contexts - 0.5, -0.5))
    panel.grid(False)
    _whole_ticks(panel)
    if (names := view.scenario.resource_names) and labelled:
        is_crowded = sum(map(len, names)) > (25 if narrow else 70)
        slant = {"rotation": 30, "ha": "right"} if is_crowded else {}
        panel.set_xticks(range(len(names)), [plots.plain(name, 20) for name in names], **slant)
    keys = [Patch(color=_CELL_COLOURS[it], label=turn_grid.KINDS[it]) for it in np.unique(kinds)]
    columns = 3 if narrow else len(keys)
    figure.legend(handles=keys, loc="outside upper left", ncols=columns, frameon=False, fontsize=9)
    return figure


def _cell_label(cell: int) -> str:
    if 0 <= cell < ANONYMOUS:
        return str(cell)
    return "×" if cell == turn_grid.COLLISION else ""


def _agents_figure(view: RunView, *, narrow: bool) -> Figure:
    rows = list(view.agent_rows())
    figure, axes = _panels(2, narrow=narrow)
    series = [
        ("paid successes", [row.successes or 0 for row in rows], plots.BLUE),
        ("accesses over quota", [row.refusals for row in rows], plots.ORANGE),
    ]
    for panel, (label, counts, colour) in zip(axes, series, strict=True):
        if len(rows) <= _MAX_BARS:
            panel.bar(range(len(rows)), counts, color=colour)
        else:  # One bar would be thinner than a pixel.
            panel.plot(counts, ".", color=colour, markersize=4, clip_on=False)
        panel.set(xlabel="seat", ylabel=label, ylim=(0, 1.05 * max([1, *counts])))
        _whole_ticks(panel)
    return figure


def _whole_ticks(panel: Any) -> None:
    for axis in (panel.xaxis, panel.yaxis):
        axis.get_major_locator().set_params(integer=True, min_n_ticks=1)
