"""The plots of `wireless` (channels over time) and of `negotiate` (who got which resource)."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ca3nony.applications.radio_metrics import Turns
from ca3nony.protocol.world.preferences import Point, Preferences
from ca3nony.results.views import plots

_MAX_LABELS = 30
_ZOOM_SLOTS = 120
# After "delivered", the order is that of the codes -1 to -5 in `radio_metrics`.
_OUTCOME_COLOURS = {
    "delivered": plots.BLUE,
    "idle": "#ffffff",
    "collision": plots.VERMILION,
    "lost to interference": "#bbbbbb",
    "over quota": plots.BLACK,
    "withdrawn": plots.ORANGE,
}


def channels_over_time(turns: Mapping[str, Turns], channels: Sequence[str]) -> Figure:
    """For each scheme, its throughput over the whole run, and its last slots turn by turn."""
    height = 1.2 + len(turns) * (0.9 + 0.14 * min(len(channels), 16))
    figure, axes = plots.panels(len(turns), 2, size=(12, height), sharey=True, sharex="col")
    for (name, played), whole, zoom in zip(turns.items(), axes[::2], axes[1::2], strict=True):
        grid = np.array(played).T
        bins = np.array_split(grid >= 0, min(100, max(1, grid.shape[1] // 20)), axis=1)
        rates = np.array([part.mean(axis=1) for part in bins]).T
        rows = len(channels) - 0.5, -0.5
        slots = grid.shape[1]
        look = {"aspect": "auto", "interpolation": "nearest"}
        image = whole.imshow(
            100 * rates, vmin=0, vmax=100, cmap="cividis", extent=(0, slots, *rows), **look
        )
        colours = ListedColormap(list(_OUTCOME_COLOURS.values()))
        extent = (max(0, slots - _ZOOM_SLOTS), slots, *rows)
        zoom.imshow(
            -np.minimum(grid[:, -_ZOOM_SLOTS:], 0),
            vmin=-0.5,
            vmax=len(_OUTCOME_COLOURS) - 0.5,
            cmap=colours,
            extent=extent,
            **look,
        )
        ticks = range(0, len(channels), math.ceil(len(channels) / 8))
        whole.set_yticks(ticks, [plots.plain(channels[tick], 16) for tick in ticks])
        whole.set_ylabel("channel")
        whole.set_title(plots.plain(name), loc="left", fontsize=11)
        for panel in (whole, zoom):
            panel.grid(False)
    for panel in axes[-2:]:
        panel.set_xlabel("slot")
    figure.colorbar(image, ax=axes[::2], label="turns that delivered (%)")
    keys = [
        Patch(facecolor=colour, edgecolor="#888888", label=label)
        for label, colour in _OUTCOME_COLOURS.items()
    ]
    figure.legend(handles=keys, loc="outside upper right", ncols=6, frameon=False, fontsize=9)
    return figure


def assignment(
    preferences: Preferences,
    agents: Sequence[str],
    resources: Sequence[str],
    pairs: Sequence[tuple[int, int]],
) -> Figure:
    """Plot the agreed (seat, resource) pairs, on a map or else over the table of utilities."""
    figure, (panel,) = plots.panels(size=(8, 6.5))
    labelled = max(len(agents), len(resources)) <= _MAX_LABELS
    if positions := preferences.positions(len(agents)):
        agent_points, resource_points = positions
        _draw_map(panel, agent_points, resource_points, pairs)
        if labelled:
            _label_points(panel, agents, agent_points, 5, plots.BLUE)
            _label_points(panel, resources, resource_points, -12, plots.VERMILION)
    else:
        table = np.array([preferences.of(seat) for seat in range(len(agents))])
        image = panel.imshow(table, aspect="auto", cmap="cividis", interpolation="nearest")
        figure.colorbar(image, label="utility")
        rows, columns = zip(*pairs, strict=True)
        look = {"color": "white", "edgecolor": "black", "s": 50 if labelled else 10}
        panel.scatter(columns, rows, label="agreed", **look)
        panel.set(xlabel="resource", ylabel="agent")
        panel.grid(False)
        if labelled:
            labels = [plots.plain(name, 16) for name in resources]
            panel.set_xticks(range(len(resources)), labels, rotation=45, ha="right")
            panel.set_yticks(range(len(agents)), [plots.plain(name, 16) for name in agents])
    figure.legend(loc="outside upper left", ncols=2, frameon=False)
    return figure


def _draw_map(
    panel: Axes,
    agents: Sequence[Point],
    resources: Sequence[Point],
    pairs: Sequence[tuple[int, int]],
) -> None:
    """Mark the agents and the resources, and join each (seat, resource) pair with a line."""
    for seat, resource in pairs:
        (x, y), (to_x, to_y) = agents[seat], resources[resource]
        panel.plot([x, to_x], [y, to_y], color="#999999", linewidth=1, zorder=1)
    xs, ys = zip(*resources, strict=True)
    panel.scatter(xs, ys, marker="s", s=60, color=plots.VERMILION, label="resource")
    xs, ys = zip(*agents, strict=True)
    panel.scatter(xs, ys, s=18, color=plots.BLUE, label="agent")
    panel.set_aspect("equal", adjustable="datalim")


def _label_points(
    panel: Axes, names: Sequence[str], points: Sequence[Point], y_offset: int, colour: str
) -> None:
    look: dict[str, Any] = {"textcoords": "offset points", "fontsize": 8, "color": colour}
    for name, point in zip(names, points, strict=True):
        panel.annotate(plots.plain(name, 16), point, (5, y_offset), **look)
