"""The parking timeline, the wireless plot of channels over time, and an assignment."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ca3nony.applications.parking import Parking
from ca3nony.applications.radio_metrics import Turns
from ca3nony.protocol.world.preferences import Preferences
from ca3nony.results.views import plots

_DAY_MS = 86_400_000
_MAX_LABELS = 30
_ZOOM_TURNS = 24
_ZOOM_SLOTS = 120
_ENDINGS = {
    "delivered": plots.BLUE,
    "idle": "#ffffff",
    "collision": plots.VERMILION,
    "lost to interference": "#bbbbbb",
    "over quota": plots.BLACK,
    "withdrawn": plots.ORANGE,
}


def timeline(parking: Parking, bays: int, turn_ms: int, in_utc: bool) -> Figure:
    """Demand over the whole log, and who had which bay around its peak."""
    figure, (whole, zoom) = plots.panels(
        2, size=(11, 4.4 + 0.22 * min(bays, 24)), height_ratios=[1, 0.8 + min(bays, 24) / 12]
    )
    times, present = np.array(parking.demand).T
    whole.step(
        times / _DAY_MS, present, where="post", color=plots.BLUE, linewidth=0.8, label="present"
    )
    whole.axhline(bays, color=plots.VERMILION, linestyle="--", label="bays")
    start = max(times[0], times[present.argmax()] - _ZOOM_TURNS // 2 * turn_ms)
    end = min(times[-1], start + _ZOOM_TURNS * turn_ms)
    whole.axvspan(
        start / _DAY_MS,
        end / _DAY_MS,
        color=plots.ORANGE,
        alpha=0.3,
        linewidth=0,
        label="shown below",
    )
    whole.set(ylabel="vehicles", ylim=(0, None))
    whole.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False)
    for spell in (spell for spell in parking.spells if spell.start < end and spell.end > start):
        left, width = max(spell.start, start), min(spell.end, end) - max(spell.start, start)
        zoom.barh(
            spell.bay,
            width / _DAY_MS,
            left=left / _DAY_MS,
            color=plots.COLOURS[spell.stay % 6],
            edgecolor="white",
        )
        if bays <= 24 and width > (end - start) / 28:
            zoom.text(
                (left + width / 2) / _DAY_MS,
                spell.bay,
                spell.stay,
                ha="center",
                va="center",
                fontsize=7,
                color="white",
            )
    zoom.set(xlim=(start / _DAY_MS, end / _DAY_MS), ylim=(bays - 0.5, -0.5), ylabel="bay")
    zoom.set_xlabel(f"time{' (UTC)' if in_utc else ''}; the numbers are stays, as in schedule.csv")
    for panel in (whole, zoom):
        panel.yaxis.get_major_locator().set_params(integer=True)
        panel.xaxis.set_major_locator(locator := dates.AutoDateLocator())  # type: ignore[no-untyped-call]
        panel.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    return figure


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
        colours = ListedColormap(list(_ENDINGS.values()))
        extent = (max(0, slots - _ZOOM_SLOTS), slots, *rows)
        zoom.imshow(
            -np.minimum(grid[:, -_ZOOM_SLOTS:], 0),
            vmin=-0.5,
            vmax=len(_ENDINGS) - 0.5,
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
        for label, colour in _ENDINGS.items()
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
