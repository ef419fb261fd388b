"""The wireless plot of channels over time, and an assignment."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ca3nony.applications.radio_metrics import Turns
from ca3nony.protocol.world.preferences import Preferences
from ca3nony.results.views import plots

_MAX_LABELS = 30
_ZOOM_SLOTS = 120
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
        rows, slots = (len(channels) - 0.5, -0.5), grid.shape[1]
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
        ticks = range(0, len(channels), -(-len(channels) // 8))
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
    worth: Preferences, who: Sequence[str], what: Sequence[str], pairs: Sequence[tuple[int, int]]
) -> Figure:
    """Who got what: on a map if there are positions, and else over the table of utilities."""
    figure, (panel,) = plots.panels(size=(8, 6.5))
    labelled = max(len(who), len(what)) <= _MAX_LABELS
    if positions := worth.positions(len(who)):
        homes, sites = map(np.array, positions)
        for seat, resource in pairs:
            panel.plot(
                *zip(homes[seat], sites[resource], strict=True),
                color="#999999",
                linewidth=1,
                zorder=1,
            )
        panel.scatter(*sites.T, marker="s", s=60, color=plots.VERMILION, label="resource")
        panel.scatter(*homes.T, s=18, color=plots.BLUE, label="agent")
        sides = (who, homes, 5, plots.BLUE), (what, sites, -12, plots.VERMILION)
        for names, points, up, colour in sides if labelled else ():
            look: dict[str, Any] = {"textcoords": "offset points", "fontsize": 8, "color": colour}
            for name, point in zip(names, points, strict=True):
                panel.annotate(plots.plain(name, 16), point, (5, up), **look)
        panel.set_aspect("equal", adjustable="datalim")
    else:
        table = np.array([worth.of(seat) for seat in range(len(who))])
        image = panel.imshow(table, aspect="auto", cmap="cividis", interpolation="nearest")
        figure.colorbar(image, label="utility")
        seats, resources = zip(*pairs, strict=True)
        look = {"color": "white", "edgecolor": "black", "s": 50 if labelled else 10}
        panel.scatter(resources, seats, label="agreed", **look)
        panel.set(xlabel="resource", ylabel="agent")
        panel.grid(False)
        if labelled:
            panel.set_xticks(
                range(len(what)), [plots.plain(n, 16) for n in what], rotation=45, ha="right"
            )
            panel.set_yticks(range(len(who)), [plots.plain(name, 16) for name in who])
    figure.legend(loc="outside upper left", ncols=2, frameon=False)
    return figure
