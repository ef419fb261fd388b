"""Seeded games with tokens under seeded faults. For many: python tests/token_runs.py 2000"""

import random

from seeded import main

from ca3nony import Scenario
from ca3nony.agents.loading import load_all
from ca3nony.authority.clock.journal import Journal
from ca3nony.results.checking.checker import check
from ca3nony.results.stored import Step, StoredRun
from ca3nony.simulation import roles


def scenario_for(seed):
    draw = random.Random(seed)
    faults = {
        "role": draw.choice(["all", "all", "agent", "authority", "clock"]),
        "drop": draw.choice([0, 0.02, 0.2]),
        "duplicate": draw.choice([0, 0.3]),
        "reorder": draw.choice([0, 0.3]),
        "delay": draw.choice([0, 0.01, 0.2]),
        "crash": draw.choice([0, 2, 6]),
        "partition": draw.choice([0, 3]),
    }
    broker = {"role": "broker", "crash": draw.choice([0, 2])}
    return Scenario(
        seed=seed,
        quota="token",
        slot=0.2,
        episodes=40,
        agents=draw.randint(2, 6),
        resources=draw.randint(1, 3),
        strategy=draw.choice(["courteous", "brisk"]),
        mix={draw.choice(["bully", "aloha", "hoarder"]): draw.randint(0, 2)},
        loss=draw.choice([0, 0.1]),
        events=draw.choice([(), (), ["at=5,join=2", "at=11,leave=1"]]),
        silent_episodes=draw.choice([2, 10]),
        faults=[f | {"until": 0.4, "downtime": draw.choice([0, 0.5])} for f in (faults, broker)],
    )


def token_run(seed):
    scenario = scenario_for(seed)
    with Journal.create(None, "run", scenario) as journal:
        summary = roles.play_into(journal, load_all(scenario.strategies))
        signals = list(journal.signals())
    verdict = check(StoredRun(scenario.rules, map(Step, signals)))
    assert verdict.ok, verdict.violations
    won = sum(outcome.state == "success" for signal in signals for outcome in signal.outcomes)
    counted = summary.jain is not None  # Not if an agent had to skip slots to catch up.
    assert sum(summary.successes) == won * counted, "the agents' own counts are wrong"
    assert summary.over_quota == 0, "an honest agent's token was refused"
    last = [signal for signal in signals if signal.episode == 39]
    assert last[0].issued == last[0].agents == scenario.phases[-1].agents, "it never healed"
    assert all(outcome.state != "down" for signal in last for outcome in signal.outcomes)
    return "passed" if counted else "passed, with fairness unknown"


if __name__ == "__main__":
    main(token_run)
