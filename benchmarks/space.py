"""`neighbourly` beside CFL and SCFL on graphs of several kinds, and the cost of a large graph.

The rule's constants were chosen on graphs of these kinds, but of other sizes and seeds.
"""

import argparse
import itertools
import random
import time
from statistics import geometric_mean, median
from typing import Any

import networkx as nx

import ca3nony
from ca3nony.agents.loading import load_all
from ca3nony.api import playable
from ca3nony.simulation.kernels.engine import KernelRunner

RULES = "neighbourly", "lmac,beta=0.9", "scfl"
SEEDS, EPISODES = 21, 5_000


def queens(side: int) -> list[tuple[int, int]]:
    def attack(one: int, other: int) -> bool:
        rows, columns = abs(one // side - other // side), abs(one % side - other % side)
        return not rows or not columns or rows == columns

    return [pair for pair in itertools.combinations(range(side * side), 2) if attack(*pair)]


def planted(nodes: int, colours: int, cliques: int) -> list[tuple[int, int]]:
    """Cliques that keep to a hidden colouring, as in Leighton's graphs."""
    draw, links = random.Random(7), []
    for number in range(cliques):
        size = colours if number < 3 else draw.randint(2, colours // 2)
        members = [
            draw.randrange(nodes // colours) * colours + c
            for c in draw.sample(range(colours), size)
        ]
        links += itertools.combinations(members, 2)
    return links


# Each graph, with its number of resources.
ONE_HOP = {
    "random, 120 in range 0.2": (nx.random_geometric_graph(120, 0.2, seed=11), 2),
    "random, 400 in range 0.1": (nx.random_geometric_graph(400, 0.1, seed=12), 4),
    "random, 60 in range 0.45": (nx.random_geometric_graph(60, 0.45, seed=13), 4),
    "Erdős-Rényi, 150 at 0.08": (nx.gnp_random_graph(150, 0.08, 14), 2),
    "Erdős-Rényi, 80 at 0.5": (nx.gnp_random_graph(80, 0.5, 15), 4),
    "Mycielski, 191": (nx.mycielski_graph(8), 2),
    "queens, 8 × 8": (queens(8), 2),
    "planted, 300 on 15": (planted(300, 15, 400), 3),
    "small world, 150": (nx.watts_strogatz_graph(150, 10, 0.2, 16), 2),
    "scale-free, 150": (nx.barabasi_albert_graph(150, 6, 17), 2),
    "grid, 12 × 12": (nx.grid_2d_graph(12, 12), 1),
    "cliques in a ring, 96": (nx.ring_of_cliques(8, 12), 3),
}
TWO_HOPS = {
    "random, 120 in range 0.17": (nx.random_geometric_graph(120, 0.17, seed=21), 4),
    "random, 50 in range 0.25": (nx.random_geometric_graph(50, 0.25, seed=22), 2),
    "Erdős-Rényi, 100 at 0.05": (nx.gnp_random_graph(100, 0.05, 23), 4),
    "tree, 85": (nx.balanced_tree(4, 3), 2),
    "small world, 100": (nx.watts_strogatz_graph(100, 4, 0.2, 24), 1),
    "scale-free, 100": (nx.barabasi_albert_graph(100, 2, 25), 4),
    "grid, 7 × 7": (nx.grid_2d_graph(7, 7), 2),
}
# Each has the hops, the graph, and the contexts for two resources.
SHORT_OF_TURNS = [
    (1, ONE_HOP, "random, 120 in range 0.2", 4),
    (1, ONE_HOP, "queens, 8 × 8", 3),
    (2, TWO_HOPS, "random, 50 in range 0.25", 6),
    (2, TWO_HOPS, "grid, 7 × 7", 2),
]


def race(name: str, **game: Any) -> float:
    """Print each rule's median episodes and its unsettled runs. Returns our share of the best."""
    medians, cells = [], []
    for spec in RULES:
        scenario = playable.completed(ca3nony.Scenario(**game, strategy=spec, episodes=EPISODES))
        runner = KernelRunner(scenario, load_all([spec]), until_converged=True)
        episodes = [
            run.totals.converged_at // scenario.contexts for run in runner.play_all(range(SEEDS))
        ]
        medians.append(median(count or EPISODES for count in episodes))
        cells.append(f"{medians[-1]:>6,} ({episodes.count(0):>2})")
    assert scenario.graph is not None
    shape = f"{scenario.graph.colours({}):>3} {scenario.resources} × {scenario.contexts:<3}"
    print(f"{name:<28} {shape}", *cells, flush=True)
    return medians[0] / min(medians[1:])


def too_few_turns(name: str, **game: Any) -> None:
    """Print the share of turns due that each rule serves, and that of its worst-off agent."""
    cells, episodes = [], 2_000
    for spec in RULES[:2]:
        run = ca3nony.simulate(**game, strategy=spec, episodes=episodes, window=episodes)
        cells.append(f"{run.served:.2f} {min(run.successes) / episodes:.3f}")
    print(f"{name:<28} {run.colours:>3} {run.resources * run.contexts:>3}", *cells, sep="   ")


def cost() -> None:
    print("\nnodes, links, seconds to set up, and µs a slot in the kernel, with K = 8")
    for nodes in (2_500, 10_000, 40_000):
        game = {"topology": "random", "agents": nodes, "radio_range": (13 / nodes) ** 0.5}
        began = time.perf_counter()
        scenario = ca3nony.Scenario(**game, contexts=8, strategy="neighbourly")
        summary = ca3nony.simulate(scenario, engine="kernel")
        playing_s = summary.slots / summary.slots_per_second
        links = len(scenario.graph.links) if scenario.graph else 0
        setup_s = time.perf_counter() - began - playing_s
        print(f"{nodes:>7,} {links:>8,} {setup_s:>5.1f} {1e6 / summary.slots_per_second:>7,.0f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("links", nargs="?", help="also play this file of links, such as a k7 trace")
    file = parser.parse_args().links
    print(f"colours, R × K, and the median episodes (unsettled runs) of {', '.join(RULES)}")
    for hops, graphs in ((1, ONE_HOP), (2, TWO_HOPS)):
        ratios = [
            race(name, topology=graph, resources=r, hops=hops)
            for name, (graph, r) in graphs.items()
        ]
        print(f"hops {hops}: {geometric_mean(ratios):.2f} of the better rival's episodes\n")
    if file:
        race("the file", topology=file, resources=2)
        race("the file, hops 2", topology=file, resources=2, hops=2)
        graph = playable.completed(ca3nony.Scenario(topology=file, hops=2)).graph
        assert graph is not None
        pairs = [(seat, other) for seat, others in enumerate(graph.conflicts) for other in others]
        race("its two-hop pairs, all heard", topology=pairs, resources=2)
        race(
            "those on just its colours",
            topology=pairs,
            resources=2,
            contexts=-(-graph.colours({}) // 2),
        )
    print(f"\ncolours, turns, and the mean and the least share served by {' and '.join(RULES[:2])}")
    for hops, graphs, name, contexts in SHORT_OF_TURNS:
        too_few_turns(
            f"{name}, hops {hops}",
            topology=graphs[name][0],
            hops=hops,
            resources=2,
            contexts=contexts,
        )
    cost()


if __name__ == "__main__":
    main()
