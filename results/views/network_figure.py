"""Draws a topology, with the turn that each node has."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from ca3nony.protocol.world.graph import Graph
from ca3nony.protocol.world.topology import Link
from ca3nony.results.views import layout, plots
from ca3nony.results.views.labels import turns_as_text

_MAX_LABELS, _MAX_NARROW_LABELS = 120, 30


def plot(
    graph: Graph,
    turns: Sequence[Sequence[tuple[int, int]]],
    resources: Sequence[str],
    colliding: Sequence[Link] = (),
    absent: Sequence[int] = (),
    *,
    narrow: bool = False,
) -> Figure:
    """`turns` has each seat's (context, resource) pairs. A node's colour is its first turn's."""
    points = np.array(layout.places(graph))
    figure, (panel,) = plots.panels(size=(plots.NARROW, 4.6) if narrow else (10, 8.5))

    def draw_links(links: Sequence[Link], **look: Any) -> None:
        ends = points[np.array(links, int).reshape(-1, 2)]
        panel.add_collection(LineCollection([*ends], zorder=1, **look))

    draw_links(graph.links, color="#bbbbbb", linewidth=0.6)
    if colliding:
        label = f"{len(colliding):,} colliding {'pair' if len(colliding) == 1 else 'pairs'}"
        width = 2 if len(colliding) < 200 else 0.6
        draw_links(colliding, color=plots.VERMILION, linewidth=width, label=label)
    used = {turn: index for index, turn in enumerate(sorted({t for own in turns for t in own}))}
    palette = colormaps["tab20" if len(used) <= 20 else "turbo"].resampled(max(len(used), 20))
    served = [seat for seat, own in enumerate(turns) if own]
    labelled = len(points) <= (_MAX_NARROW_LABELS if narrow else _MAX_LABELS)
    size = min(170, max(4, (3_000 if narrow else 20_000) / len(points)))
    colours = [palette(used[turns[seat][0]]) for seat in served]
    panel.scatter(*points[served].T, s=size, c=colours or None, edgecolor="#333333", linewidth=0.4)
    if unserved := sorted({*range(len(points))} - {*served, *absent}):
        look = {"color": plots.BLACK, "marker": "X", "label": f"{len(unserved):,} with no turn"}
        panel.scatter(*points[unserved].T, s=size / 2, **look)
    if unserved or colliding:
        figure.legend(loc="outside lower left", ncols=2, frameon=False)
    short_names = [plots.plain(name, 10) for name in resources]
    for name, own, point in zip(graph.names if labelled else (), turns, points, strict=False):
        label = f"{plots.plain(name, 16)}\n{turns_as_text(own[:6], short_names)}"
        where = {"textcoords": "offset points", "ha": "center", "va": "top", "fontsize": 7}
        panel.annotate(label, point, (0, -8), **where)
    turn = "context" if len(resources) == 1 else "context:resource"
    key = f"Under each name is its {turn}" if labelled else "Each colour is one turn"
    between = "\n" if narrow else " "
    panel.set_title(f"Each node's latest turn.{between}{key}.", loc="left", fontsize=10)
    panel.set_aspect("equal", adjustable="datalim")
    panel.margins(0.08)
    if not graph.positions:
        panel.set_axis_off()
    return figure
