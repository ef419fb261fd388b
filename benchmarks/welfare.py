"""The welfare that `choosy` and a blind strategy lose against the optimal assignment, at N = R."""

import itertools
from statistics import fmean, stdev

import ca3nony

RUNS = {64: 20, 256: 5}


def losses(size: int, preferences: str, strategy: str) -> list[float]:
    game = {"preferences": preferences, "strategy": strategy}
    results = (ca3nony.negotiate(size, size, seed=seed, **game) for seed in range(RUNS[size]))
    return [result.welfare_loss or 0 for result in results]


if __name__ == "__main__":
    for case in itertools.product(RUNS, ["uniform", "distance"], ["choosy", "courteous"]):
        found = losses(*case)
        print(*case, f"{fmean(found):.1%} ± {stdev(found) / len(found) ** 0.5:.1%}", flush=True)
