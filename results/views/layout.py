"""Where to draw the nodes of a topology. It needs no NumPy, since the page's server has none."""

import itertools
import math
import random
from functools import lru_cache

from ca3nony.protocol.world.graph import Graph

Place = tuple[float, float]

# About this many pairs of nodes are held apart, and as many links held together, at any size.
_PAIRS = 50_000
_LEAST_PIVOTS = 4
_PASSES = 20
_LAST_STEP = 0.1


@lru_cache(maxsize=2)
def places(graph: Graph) -> list[Place]:
    """The nodes' own positions, or else places whose distances are like the numbers of hops.

    That is stress minimization by stochastic gradient descent (Zheng, Pawar and Goodman, 2018). It
    takes one pair of nodes at a time, and moves them toward the distance that they should have.
    """
    if graph.positions:
        return [(position[0], position[1]) for position in graph.positions]
    nodes, draws = len(graph.names), random.Random(0)
    if nodes <= _LEAST_PIVOTS or not graph.links:
        angles = (math.tau * node / nodes for node in range(nodes))
        return [(math.cos(angle), math.sin(angle)) for angle in angles]
    hops = _hops_from_pivots(graph, min(nodes, max(_LEAST_PIVOTS, _PAIRS // nodes)))
    # A place is a complex number. The first two pivots are far apart, and so are the next two.
    west, east, south, north = itertools.islice(hops.values(), _LEAST_PIVOTS)
    points = [
        complex(west[n] - east[n] + draws.random(), south[n] - north[n] + draws.random()) / 2
        for n in range(nodes)
    ]
    # Each is a node, the node that it is moved toward or away from, and their wanted distance.
    pairs = [(n, pivot, far) for pivot, row in hops.items() for n, far in enumerate(row) if far]
    for one, other in draws.sample(graph.links, min(len(graph.links), _PAIRS // 2)):
        pairs += (one, other, 1), (other, one, 1)
    draws.shuffle(pairs)
    first_step = max(map(max, hops.values())) ** 2
    for done in range(_PASSES):
        step = first_step * (_LAST_STEP / first_step) ** (done / (_PASSES - 1))
        for node, other, wanted in pairs:
            apart = points[node] - points[other]
            part_of_the_way = min(step / (wanted * wanted), 0.5)
            points[node] -= apart * part_of_the_way * (1 - wanted / (abs(apart) or 1))
    return [(point.real, point.imag) for point in points]


def _hops_from_pivots(graph: Graph, count: int) -> dict[int, list[int]]:
    """Each pivot's hops to every node. The next pivot is the node furthest from all before it."""
    nearest = _hops_from(graph, 0)
    found: dict[int, list[int]] = {}
    while len(found) < count:
        pivot = nearest.index(max(nearest))
        hops = _hops_from(graph, pivot)
        nearest = [*map(min, nearest, hops)] if found else hops
        found[pivot] = hops
    return found


def _hops_from(graph: Graph, source: int) -> list[int]:
    """A node that cannot be reached counts as a little further than the furthest that can."""
    found, frontier, hops = {source: 0}, {source}, 0
    while frontier:
        hops += 1
        frontier = set().union(*(graph.neighbours[node] for node in frontier)) - found.keys()
        found |= dict.fromkeys(frontier, hops)
    return [found.get(node, hops + 1) for node in range(len(graph.names))]
