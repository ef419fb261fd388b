"""Seeded games under seeded faults. Run it by hand for many: python tests/fault_runs.py 2000"""

import random
import sys
import tempfile
from collections import Counter
from multiprocessing import Pool
from pathlib import Path

from ca3nony import simulate
from ca3nony.results.checker import check
from ca3nony.results.stored import open_run


def scenario_for(seed):
    draw = random.Random(seed)
    agents = draw.randint(1, 8)
    game = {
        "seed": seed,
        "agents": agents,
        "resources": draw.randint(1, 4),
        "episodes": draw.choice([5, 20, 40]),
        "quota": draw.choice(["cash", "cash", "log", "none"]),
        "enforcement": draw.choice(["gate", "no-relay", "group"]),
        "commission": draw.choice([1e-4, 0.04]),
        "loss": draw.choice([0, 0, 0.1]),
        "mix": {draw.choice(["bully", "aloha", "backoff"]): draw.randint(0, min(2, agents))},
    }
    if seed % 25 == 0:  # Long enough for stored memories, and for the journal to be cut.
        game |= {"agents": min(agents, 4), "resources": 2, "episodes": 1_400, "keep_slots": 1_100}
    pacing = draw.choice(
        [{}, {}, {"deadline": 0}, {"deadline": 0.3, "silent_episodes": 2}, {"slot": "50ms"}]
    )
    faults = [
        {
            "role": draw.choice(["all", "all", "agent", "authority", "clock"]),
            "drop": draw.choice([0, 0.02, 0.2]),
            "duplicate": draw.choice([0, 0.3]),
            "reorder": draw.choice([0, 0.3]),
            "delay": draw.choice([0, 0.01, 0.2]),
            "crash": draw.choice([0, 2, 8]),
            "partition": draw.choice([0, 3]),
            "downtime": draw.choice([0, 0.5, 6]),
        },
        {"role": "broker", "crash": draw.choice([0, 2]), "downtime": draw.choice([0.1, 8])},
    ]
    return game, pacing | {"faults": faults}


def fault_run(seed):
    """Returns whether the run was undisturbed, that is, missed no deadline."""
    game, faults = scenario_for(seed)
    with tempfile.TemporaryDirectory() as folder:
        summary = simulate(**game, **faults, out=folder)
        with open_run(Path(folder)) as run:
            verdict = check(run)
    assert verdict.ok, verdict.violations
    assert verdict.finished
    if undisturbed := not summary.missed and not summary.outages:
        same = {"digest", "balances", "successes"}
        assert summary.model_dump(include=same) == simulate(**game).model_dump(include=same)
    return undisturbed


def _outcome(seed):
    try:
        return (
            "passed, with the fault-free digest" if fault_run(seed) else "passed, missed a deadline"
        )
    except Exception as error:
        print(f"seed {seed}: {error!r:.300}", flush=True)
        return "FAILED"


if __name__ == "__main__":
    with Pool() as pool:
        outcomes = Counter(pool.imap_unordered(_outcome, range(int(sys.argv[1])), chunksize=5))
    print(dict(outcomes))
    sys.exit("FAILED" in outcomes)
