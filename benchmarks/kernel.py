"""The courteous kernel beside Mesa, NumPy and a plain compiled loop, on one core.

Every game stops when it converges, so the kernel gains nothing from skipping settled episodes.
"""

import time
from collections.abc import Callable
from functools import cache
from statistics import median

from common import peak_megabytes, spread

from ca3nony import Scenario
from ca3nony.agents.loading import load_all
from ca3nony.simulation.kernels.engine import KernelRunner

Play = Callable[[int, int], int]


@cache
def _engine(side: int) -> KernelRunner:
    scenario = Scenario(agents=side * side, resources=side, episodes=10**6)
    return KernelRunner(scenario, load_all(["courteous"]), until_converged=True)


def with_kernel(side: int, seed: int) -> int:
    return _engine(side).play(seed).totals.converged_at


def race(side: int, rounds: int, runs: int, peers: dict[str, Play]) -> None:
    """The players take turns, so that a busy spell of the machine hits them all."""
    players = {"kernel": with_kernel, **peers}
    costs: dict[str, list[float]] = {name: [] for name in players}
    slots = dict.fromkeys(players, 0)
    for play in players.values():
        play(2, 0)
    for turn in range(rounds):
        for name, play in players.items():
            began = time.perf_counter()
            played = sum(play(side, turn * runs + run) for run in range(runs))
            costs[name].append((time.perf_counter() - began) * 1e9 / (played * side * side))
            slots[name] += played
    print(f"\n{side * side:,} agents: ns per agent-slot, the kernel's lead, mean slots to converge")
    for name, cost in costs.items():
        lead = median(theirs / ours for theirs, ours in zip(cost, costs["kernel"], strict=True))
        print(f"{name:<12} {spread(cost):>28} {lead:8.1f}× {slots[name] / (rounds * runs):9,.0f}")


def main() -> None:
    with_kernel(128, 0)
    print(f"peak memory of a kernel run with 16,384 agents: {peak_megabytes():.0f} MB")
    from kernel_peers import with_mesa, with_numpy, with_plain_loop

    race(16, 7, 10, {"plain loop": with_plain_loop, "NumPy": with_numpy, "Mesa": with_mesa})
    race(128, 5, 1, {"plain loop": with_plain_loop})


if __name__ == "__main__":
    main()
