"""A stored run as plots, and as one page."""

import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ca3nony.protocol.errors import InputError
from ca3nony.protocol.messages.fields import ANONYMOUS
from ca3nony.results import scenario_file
from ca3nony.results.checking import checker
from ca3nony.results.stored import open_run
from ca3nony.results.summary import UNKNOWN, Summary
from ca3nony.results.views import html_page, plots
from ca3nony.results.views.run_view import COLLISION, AgentRow, Point, RunView

# The schedule's legend. A held cell comes first, and then the code −n of `run_view.py` is entry n.
_CELL_COLOURS = {
    "held": plots.BLUE,
    "free": plots.GREY,
    "collision": plots.VERMILION,
    "closed or down": plots.BLACK,
    "not seen": "#ffffff",
    "blocked": plots.ORANGE,
    "withdrawn": plots.PURPLE,
    "jammed": "#777777",
}
_MAX_LABELLED_SIDE = 20
_MAX_AGENT_ROWS = 64


def view_of(path: Path) -> tuple[RunView, Summary | None]:
    """The view of a stored run at its end, and its stored summary if that is up to date."""
    with open_run(path) as run:
        view = RunView.of(run)
        for step in run.steps:
            view.add(step.signal)
    slots = view.tally.totals.slots
    if not slots:
        raise InputError(f"{path} holds no whole slot, so there is nothing to show")
    return view, run.summary if run.summary and run.summary.slots == slots else None


def figures(view: RunView) -> dict[str, Figure]:
    """The plots that this run has, by name."""
    shown = {"learning": _learning_figure(view), "schedule": _schedule_figure(view)}
    if not view.ledger.rules.anonymous:
        shown["agents"] = _agents_figure(view)
    if _world_lines(view):
        shown["world"] = _world_figure(view)
    return shown


def _learning_figure(view: RunView) -> Figure:
    figure, axes = plots.panels(2, 2, size=(9.5, 5.2), sharex=True)
    utilization_panel, _, jain_panel, fee_panel = axes
    columns = _columns(view)
    slots = columns["slot"]
    lines = [
        (100 * columns["utilization"], "utilization (% of turns)", plots.BLUE, (0, 104)),
        (columns["collisions"], "colliding accesses per slot", plots.VERMILION, (0, None)),
        (columns["jain"], "Jain index (1 is even)", plots.GREEN, (0, 1.04)),
        (columns["fee"] / 1e6, "fee (millions of cash)", plots.BLACK, (None, None)),
    ]
    for panel, (values, label, colour, limits) in zip(axes, lines, strict=True):
        panel.plot(slots, values, color=colour, marker="." if len(slots) < 3 else "")
        panel.set(ylabel=label, ylim=limits)
        _mark_events(panel, view)
        if converged_at := view.tally.totals.converged_at:
            panel.axvline(converged_at, color="#777777", linestyle=":", label="converged")
    if len(slots) and slots[-1] > 200 * slots[0]:
        utilization_panel.set_xscale("log")
    if view.tally.totals.converged_at or view.tally.scenario.events:
        utilization_panel.legend(frameon=False, loc="lower right")
    if view.ledger.rules.anonymous:
        jain_panel.text(0.5, 0.5, "unknown", ha="center", transform=jain_panel.transAxes)
    fee_panel.ticklabel_format(axis="y", useOffset=False)
    for panel in (jain_panel, fee_panel):
        panel.set_xlabel("slot")
    return figure


def _columns(view: RunView) -> dict[str, np.ndarray]:
    """The view's series as an array for each field of `Point`."""
    table = np.array(view.series.points, float).reshape(-1, len(Point._fields))
    return dict(zip(Point._fields, table.T, strict=True))


def _mark_events(panel: Any, view: RunView) -> None:
    for index, period in enumerate(view.tally.scenario.phases[1:]):
        if period.slot <= view.tally.totals.slots:
            label = None if index else "event"
            panel.axvline(period.slot, color=plots.PURPLE, linestyle="--", linewidth=1, label=label)


def _world_lines(view: RunView) -> dict[str, str]:
    """The label of each field of `Point` that the figure `world` shows for this run."""
    lines = {}
    if view.tally.totals.jammed:
        lines["jammed"] = "accesses lost to interference, per slot"
    if view.tally.scenario.has_queues:
        lines["queued"] = "packets waiting, per agent"
    return lines


def _world_figure(view: RunView) -> Figure:
    lines = _world_lines(view)
    columns = _columns(view)
    figure, axes = plots.panels(1, len(lines), size=(9.5, 3))
    for panel, (key, label) in zip(axes, lines.items(), strict=True):
        panel.plot(columns["slot"], columns[key], color=plots.BLUE, linewidth=1)
        panel.set(xlabel="slot", ylabel=label, ylim=(0, None))
        _mark_events(panel, view)
    return figure


def _schedule_figure(view: RunView) -> Figure:
    grid = np.array(view.last_episode)
    figure, (panel,) = plots.panels(size=(9.5, min(6.5, 1.4 + 0.35 * len(grid))))
    codes = -np.minimum(grid, 0)
    colours = ListedColormap(list(_CELL_COLOURS.values()))
    edges = [np.arange(size + 1) - 0.5 for size in grid.shape[::-1]]
    labelled = max(grid.shape) <= _MAX_LABELLED_SIDE
    panel.pcolormesh(
        *edges,
        codes,
        cmap=colours,
        vmin=-0.5,
        vmax=len(_CELL_COLOURS) - 0.5,
        edgecolors="white",
        linewidth=1.0 if labelled else 0.0,
    )
    if labelled:
        for (context, resource), cell in np.ndenumerate(grid):
            label = _cell_label(cell)
            panel.text(
                resource, context, label, ha="center", va="center", color="white", fontsize=9
            )
    panel.set(xlabel="resource", ylabel="context", ylim=(len(grid) - 0.5, -0.5))
    panel.grid(False)
    for axis in (panel.xaxis, panel.yaxis):
        axis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    if (names := view.tally.scenario.resource_names) and labelled:
        slant = {"rotation": 30, "ha": "right"} if sum(map(len, names)) > 70 else {}
        panel.set_xticks(range(len(names)), [plots.plain(name, 20) for name in names], **slant)
    keys = [
        Patch(color=colour, label=label)
        for code, (label, colour) in enumerate(_CELL_COLOURS.items())
        if code in codes
    ]
    figure.legend(handles=keys, loc="outside upper left", ncols=len(_CELL_COLOURS), frameon=False)
    return figure


def _cell_label(cell: int) -> str:
    if 0 <= cell < ANONYMOUS:
        return str(cell)
    return "×" if cell == COLLISION else ""


def _agents_figure(view: RunView) -> Figure:
    rows = list(view.agent_rows())
    figure, axes = plots.panels(1, 2, size=(9.5, 2.8))
    series = {
        "paid successes": [row.successes or 0 for row in rows],
        "accesses over quota": [row.refusals for row in rows],
    }
    for panel, (label, counts), colour in zip(
        axes, series.items(), (plots.BLUE, plots.ORANGE), strict=True
    ):
        if len(rows) <= _MAX_AGENT_ROWS:
            panel.bar(range(len(rows)), counts, color=colour)
        else:  # One bar would be thinner than a pixel.
            panel.plot(counts, ".", color=colour, markersize=4, clip_on=False)
        panel.set(xlabel="seat", ylabel=label, ylim=(0, 1.05 * max([1, *counts])))
        for axis in (panel.xaxis, panel.yaxis):
            axis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    return figure


def document(path: Path, view: RunView, stored: Summary | None, shown: dict[str, Figure]) -> str:
    """The report's HTML, from the results of `view_of` and the `figures` to be `shown`."""
    with open_run(path) as run:
        verdict = checker.check(run)
    anonymous = view.ledger.rules.anonymous
    summary = stored or _summary_so_far(view)
    lines = summary.lines()
    lines.pop("folder", None)
    if anonymous:
        if stored and stored.jain is not None:
            lines["Jain index"] = f"{UNKNOWN}; by the agents' own counts, {lines['Jain index']}"
        else:
            lines["Jain index"] = UNKNOWN

    def plot(name: str, description: str) -> list[html_page.Html]:
        return [
            html_page.tag("h2", description),
            html_page.image(plots.data_url(shown[name]), description),
        ]

    parts = [
        html_page.tag("p", summary.headline()),
        html_page.table([], lines.items()),
        html_page.tag("h2", "The checker's verdict"),
        html_page.tag("p", verdict, alert=not verdict.ok),
        *(html_page.tag("pre", violation) for violation in verdict.violations),
        *plot("learning", "Learning"),
    ]
    if "world" in shown:
        parts += plot("world", "Jamming and queueing")
    if anonymous:
        parts += plot("schedule", "Each turn, in the last whole episode")
        parts.append(html_page.tag("h2", "Agents"))
    else:
        parts += plot("schedule", "The seat on each turn, in the last whole episode")
        parts += plot("agents", "Agents")
    parts += _agents_table(view)
    parts += [html_page.tag("h2", "Scenario"), _scenario_table(view)]
    return html_page.document(f"ca3nony run {path.resolve().name}", parts)


def _summary_so_far(view: RunView) -> Summary:
    """The summary of a run that has none stored."""
    summary = view.summary()
    if summary.finished:
        return summary
    # Nobody has worked out the last tenth of an unfinished run, so its latest point stands in.
    latest = {key: view.figures()[key] or 0 for key in ("utilization", "jain")}
    paid = {f"paid_{key}": value for key, value in latest.items()}
    return summary.model_copy(update=latest | paid)


def _agents_table(view: RunView) -> Iterator[html_page.Html]:
    """The first agents' rows. Those who are late or gone lead, and then those most over quota."""
    rows = sorted(view.agent_rows(), key=lambda row: (row.status == "playing", -row.refusals))
    header = ["seat", "name", "strategy", "cash", "successes", "over quota", "status"]
    yield html_page.table(header, map(_agent_cells, rows[:_MAX_AGENT_ROWS]))
    if len(rows) > _MAX_AGENT_ROWS:
        more = len(rows) - _MAX_AGENT_ROWS
        yield html_page.tag("p", f"And {more:,} more; ca3nony export lists all.")


def _agent_cells(row: AgentRow) -> list[object]:
    counts = ["–" if n is None else f"{n:,}" for n in (row.cash, row.successes, row.refusals)]
    return [row.seat, row.name, row.strategy, *counts, row.status]


def _scenario_table(view: RunView) -> html_page.Html:
    values = tomllib.loads(scenario_file.dump(view.tally.scenario))
    del values["version"]
    if view.ledger.rules.private_draws:
        values["seed"] = f"{values['seed']} (the public one)"
    rows = [(key, value) for key, value in values.items() if value not in ({}, [])]
    return html_page.table([], rows)
