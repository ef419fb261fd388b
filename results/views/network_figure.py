"""Draws a topology, with the turn that each node has."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from scipy.sparse import coo_array
from scipy.sparse.csgraph import shortest_path

from ca3nony.protocol.world.graph import Graph
from ca3nony.results.views import plots

_MAX_LABELS = 120
_PIVOTS = 40
_MAX_RELAXED = 400  # A larger layout is not refined, as that takes time in N².
_RELAXING_STEPS = 100


def plot(
    graph: Graph, turns: Sequence[Sequence[tuple[int, int]]], resources: Sequence[str]
) -> Figure:
    """`turns` has each seat's (context, resource) pairs. A node's colour is its first turn's."""
    points = np.array(graph.positions)[:, :2] if graph.positions else _layout(graph)
    figure, (panel,) = plots.panels(size=(10, 8.5))
    panel.add_collection(
        LineCollection(
            [*points[np.array(graph.links, int).reshape(-1, 2)]],
            color="#bbbbbb",
            linewidth=0.6,
            zorder=1,
        )
    )
    used = {turn: index for index, turn in enumerate(sorted({t for own in turns for t in own}))}
    palette = colormaps["tab20" if len(used) <= 20 else "turbo"].resampled(max(len(used), 20))
    served = [seat for seat, own in enumerate(turns) if own]
    labelled = len(points) <= _MAX_LABELS
    size = 170 if labelled else max(4, 20_000 / len(points))
    colours = [palette(used[turns[seat][0]]) for seat in served]
    panel.scatter(*points[served].T, s=size, c=colours or None, edgecolor="#333333", linewidth=0.4)
    if unserved := sorted({*range(len(points))} - {*served}):
        look = {"color": plots.VERMILION, "marker": "X", "label": "had no turn"}
        panel.scatter(*points[unserved].T, s=size, **look)
        figure.legend(loc="outside upper right", frameon=False)
    for name, own, point in zip(graph.names if labelled else (), turns, points, strict=False):
        shown = " ".join(f"{context}:{plots.plain(resources[r], 10)}" for context, r in own[:6])
        where = {"textcoords": "offset points", "ha": "center", "va": "top", "fontsize": 7}
        panel.annotate(f"{plots.plain(name, 16)}\n{shown}", point, (0, -8), **where)
    key = "Under each name is its context:resource" if labelled else "Each colour is one turn"
    panel.set_title(f"Each node's latest turn. {key}", loc="left", fontsize=11)
    panel.set_aspect("equal", adjustable="datalim")
    panel.margins(0.06)
    if not graph.positions:
        panel.set_axis_off()
    return figure


def _layout(graph: Graph) -> np.ndarray:
    """Positions whose distances are like the numbers of hops.

    They start as the main axes of each node's hops to a few pivots, and are then refined by stress
    majorization.
    """
    nodes = len(graph.names)
    angles = 2 * math.pi * np.arange(nodes) / nodes
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    if nodes < 3 or not graph.links:
        return circle
    ends = np.array(graph.links, np.int32).T
    links = coo_array((np.ones(len(graph.links)), tuple(ends)), shape=(nodes, nodes)).tocsr()
    is_small = nodes <= _MAX_RELAXED
    pivots = None if is_small else np.linspace(0, nodes - 1, _PIVOTS).astype(int)
    hops = shortest_path(links, directed=False, unweighted=True, indices=pivots).T
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1  # Parts that are not linked.
    axes, lengths, _ = np.linalg.svd(hops - hops.mean(axis=0), full_matrices=False)
    points: np.ndarray = axes[:, :2] * lengths[:2] / math.sqrt(hops.shape[1]) + 0.05 * circle
    weights = np.where(hops > 0, 1 / np.maximum(hops, 1) ** 2, 0)
    for _ in range(_RELAXING_STEPS if is_small else 0):
        apart = points[:, None] - points[None, :]
        wanted = points + apart * (hops / (np.linalg.norm(apart, axis=2) + 1e-9))[..., None]
        points = (weights[..., None] * wanted).sum(axis=1) / weights.sum(axis=1)[:, None]
    return points
