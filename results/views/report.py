"""A stored run as plots, and as one page."""

import tomllib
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
from ca3nony.results.views.run_view import Point, RunView

# In the order of the grid's codes.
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
    """At the run's end, and with its stored summary if that is up to date."""
    with open_run(path) as run:
        view = RunView.of(run)
        for step in run.steps:
            view.add(step.signal)
    if not (slots := view.tally.totals.slots):
        raise InputError(f"{path} holds no whole slot, so there is nothing to show")
    return view, run.summary if run.summary and run.summary.slots == slots else None


def figures(view: RunView) -> dict[str, Figure]:
    shown = {"learning": _learning_figure(view), "schedule": _schedule_figure(view)}
    shown |= {} if view.ledger.rules.anonymous else {"agents": _agents_figure(view)}
    return shown | ({"world": _world_figure(view)} if _world_lines(view) else {})


def _learning_figure(view: RunView) -> Figure:
    figure, axes = plots.panels(2, 2, size=(9.5, 5.2), sharex=True)
    slots, utilization, collisions, jain, fee, *_ = _columns(view)
    lines = [
        (100 * utilization, "utilization (% of turns)", plots.BLUE, (0, 104)),
        (collisions, "colliding accesses per slot", plots.VERMILION, (0, None)),
        (jain, "Jain index (1 is even)", plots.GREEN, (0, 1.04)),
        (fee / 1e6, "fee (millions of cash)", plots.BLACK, (None, None)),
    ]
    for panel, (values, label, colour, limits) in zip(axes, lines, strict=True):
        panel.plot(slots, values, color=colour, marker="." if len(slots) < 3 else "")
        panel.set(ylabel=label, ylim=limits)
        _mark_events(panel, view)
        if converged_at := view.tally.totals.converged_at:
            panel.axvline(converged_at, color="#777777", linestyle=":", label="converged")
    if len(slots) and slots[-1] > 200 * slots[0]:
        axes[0].set_xscale("log")
    if view.tally.totals.converged_at or view.tally.scenario.events:
        axes[0].legend(frameon=False, loc="lower right")
    if view.ledger.rules.anonymous:
        axes[2].text(0.5, 0.5, "unknown", ha="center", transform=axes[2].transAxes)
    axes[3].ticklabel_format(axis="y", useOffset=False)
    for panel in axes[2:]:
        panel.set_xlabel("slot")
    return figure


def _columns(view: RunView) -> np.ndarray:
    return np.array(view.series.points, float).reshape(-1, len(Point._fields)).T


def _mark_events(panel: Any, view: RunView) -> None:
    for index, period in enumerate(view.tally.scenario.phases[1:]):
        if period.slot <= view.tally.totals.slots:
            label = None if index else "event"
            panel.axvline(period.slot, color=plots.PURPLE, linestyle="--", linewidth=1, label=label)


def _world_lines(view: RunView) -> dict[str, str]:
    """A label for each of a point's figures that this run has."""
    jams = {"jammed": "accesses lost to interference, per slot"} if view.tally.totals.jammed else {}
    return jams | ({"queued": "packets waiting, per agent"} if view.tally.scenario.load else {})


def _world_figure(view: RunView) -> Figure:
    lines, columns = _world_lines(view), dict(zip(Point._fields, _columns(view), strict=True))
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
        linewidth=float(labelled),
    )
    for (context, resource), seat in np.ndenumerate(grid if labelled else []):
        panel.text(
            resource,
            context,
            seat if 0 <= seat < ANONYMOUS else "×" * int(seat == -2),
            ha="center",
            va="center",
            color="white",
            fontsize=9,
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
        panel.set(xlabel="seat", ylabel=label, ylim=(0, 1.05 * max(1, *counts)))
        for axis in (panel.xaxis, panel.yaxis):
            axis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    return figure


def document(path: Path, view: RunView, stored: Summary | None, shown: dict[str, Figure]) -> str:
    with open_run(path) as run:
        verdict = checker.check(run)
    summary = stored or view.tally.summary("", 0)
    if stored is None and not summary.finished:  # Nobody worked out its last tenth.
        latest = {key: view.figures()[key] or 0 for key in ("utilization", "jain")}
        summary = summary.model_copy(
            update=latest | {f"paid_{key}": value for key, value in latest.items()}
        )
    lines = summary.lines()
    lines.pop("folder", None)
    if anonymous := view.ledger.rules.anonymous:
        counted = stored and stored.jain is not None
        lines["Jain index"] = (
            UNKNOWN + f"; by the agents' own counts, {lines['Jain index']}" * bool(counted)
        )
    rows = sorted(view.agent_rows(), key=lambda row: (row.status == "playing", -row.refusals))
    scenario = tomllib.loads(scenario_file.dump(view.tally.scenario))
    del scenario["version"]
    if view.ledger.rules.private_draws:
        scenario["seed"] = f"{scenario['seed']} (the public one)"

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
        *(plot("world", "Jamming and queueing") if "world" in shown else []),
        *plot(
            "schedule",
            f"{'Each' if anonymous else 'The seat on each'} turn, in the last whole episode",
        ),
        *([html_page.tag("h2", "Agents")] if anonymous else plot("agents", "Agents")),
        html_page.table(
            ["seat", "name", "strategy", "cash", "successes", "over quota", "status"],
            (
                [*row[:3], *("–" if n is None else f"{n:,}" for n in row[3:6]), row.status]
                for row in rows[:_MAX_AGENT_ROWS]
            ),
        ),
        *(
            [
                html_page.tag(
                    "p", f"And {len(rows) - _MAX_AGENT_ROWS:,} more; ca3nony export lists all."
                )
            ]
            if rows[_MAX_AGENT_ROWS:]
            else []
        ),
        html_page.tag("h2", "Scenario"),
        html_page.table(
            [], ((key, value) for key, value in scenario.items() if value not in ({}, []))
        ),
    ]
    return html_page.document(f"ca3nony run {path.resolve().name}", parts)
