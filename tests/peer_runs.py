"""Seeded games of peers under seeded faults. For many: python tests/peer_runs.py 1000

Once the faults stop, all peers must come to one calendar, and play an episode with no collision.
"""

import random

from seeded import main

from ca3nony import Scenario
from ca3nony.agents.loading import load_all
from ca3nony.authority.clock.journal import Journal
from ca3nony.results.checking.checker import check
from ca3nony.results.stored import Step, StoredRun
from ca3nony.simulation.peers import PeerGame

EPISODES, HEAL_S = 100_000, 300


def scenario_for(seed):
    draw = random.Random(seed)
    faults = {
        "drop": draw.choice([0, 0.02, 0.2]),
        "duplicate": draw.choice([0, 0.3]),
        "reorder": draw.choice([0, 0.3]),
        "delay": draw.choice([0, 0.01, 0.08]),
        "skew": draw.choice([0, 200, 2_000]),
        "crash": draw.choice([0, 2, 8]),
        "partition": draw.choice([0, 3]),
        "split": draw.choice([0, 1, 3]),
    }
    broker = {"role": "broker", "crash": draw.choice([0, 2])}
    until = {"until": 40 / EPISODES}
    scenario = Scenario(
        seed=seed,
        context=draw.choice(["attached", "agreed"]),
        agents=draw.randint(1, 12),
        resources=draw.randint(1, 4),
        episodes=EPISODES,
        strategy=draw.choice(["courteous", "brisk"]),
        faults=[f | until | {"downtime": draw.choice([0, 0.5, 6])} for f in (faults, broker)],
    )
    if scenario.resources > 1 and draw.random() < 0.4:
        events = ["at=10,withdraw=0", *draw.choice([[], ["at=25,restore=0"]])]
        return Scenario.of(scenario.model_dump() | {"events": events, "preferences": "uniform"})
    return scenario


def start(scenario):
    return PeerGame(Journal.create(None, "run", scenario), load_all(scenario.strategies))


def settled(game):
    """Whether the last episode gave every peer a turn, and all have one view of the next."""
    totals, observer = game.tallied.tally.totals, game.tallied.observer
    winners = {seat for row in totals.schedule for seat in row} - {None}
    views = (
        [
            (p.source.air.census.calendar, abs(p.next_slot - observer.air.time.slot) < 3)
            for p in game.peers.values()
        ]
        if observer.air.time
        else [None]
    )
    return (
        views == [(observer.air.census.calendar, True)] * len(game.peers)
        and len(winners)
        == len(game.peers)
        == observer.air.census.calendar.agents
        == len(totals.seated)
        and totals.agreement.clean_since < totals.slots - 2 * totals.contexts
        and not totals.collided
    )


def peer_run(seed):
    scenario = scenario_for(seed)
    game = start(scenario)
    calm_at = 41 * scenario.contexts * scenario.slot + 20
    game.network.run(lambda: game.network.now > calm_at)
    while not settled(game):
        assert game.network.now < calm_at + HEAL_S, "it never healed"
        slot = game.tallied.observer.next_slot
        game.network.run(lambda slot=slot: game.tallied.observer.next_slot > slot, HEAL_S)
    verdict = check(StoredRun(scenario.rules, map(Step, game.tallied.journal.signals())))
    assert verdict.ok, verdict.violations
    return "passed"


if __name__ == "__main__":
    main(peer_run)
