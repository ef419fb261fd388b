"""A user's rule, compiled and on the roles; and each built-in rule beside an earlier release."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from common import install_release, running, spread

import ca3nony

ALOHA_Q = f"{Path(__file__).parent.parent}/examples/aloha_q.py:AlohaQ"
BUILT_IN = "courteous patient brisk backoff lmac eca aloha bully freeloader hoarder"
BANDITS = "exp3 cexp3 exp4 exp4p"
SIZES = {16: 4, 40: 4, 256: 16, 2_048: 32}  # Resources, by agents.
AGENT_SLOTS = 4_000_000


def seconds_per_slot(**game: Any) -> float:
    """The CPU time of one run, with its set-up and its summary."""
    began = time.process_time()
    slots = ca3nony.simulate(**game).slots
    return (time.process_time() - began) / slots


def own_rule(rounds: int) -> None:
    print("ALOHA-Q at 40 agents on 4: µs a slot on the roles and compiled, and the lead")
    for label, world in (("saturated", {}), ("load 0.5", {"load": 0.5})):
        game = {"strategy": ALOHA_Q, "agents": 40, "resources": 4} | world
        seconds_per_slot(**game, episodes=1, engine="kernel")
        roles, kernel = [], []
        for seed in range(rounds):
            roles.append(1e6 * seconds_per_slot(**game, seed=seed, episodes=1_000, engine="roles"))
            kernel.append(
                1e6 * seconds_per_slot(**game, seed=seed, episodes=1_000, engine="kernel")
            )
        lead = spread([slow / fast for slow, fast in zip(roles, kernel, strict=True)])
        print(f"{label:<10} {spread(roles):>22} {spread(kernel):>22} {lead:>24}", flush=True)


def serve() -> None:
    """Time each game that comes on standard input, with whichever release is on the path."""
    # One core may be far busier than another, so both releases play on the same one.
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    for line in sys.stdin:
        print(seconds_per_slot(**json.loads(line), engine="kernel"), flush=True)


def beside(release: str, rounds: int, strategies: list[str]) -> None:
    command, pipes = [sys.executable, __file__, "--serve"], subprocess.PIPE
    options: dict[str, Any] = {"stdin": pipes, "stdout": pipes, "text": True, "bufsize": 1}
    with (
        running(command, **options) as today,
        running(command, **options, env=os.environ | {"PYTHONPATH": release}) as earlier,
    ):

        def ask(process: Any, game: dict[str, Any]) -> float:
            print(json.dumps(game), file=process.stdin)
            return float(process.stdout.readline())

        print("\nToday's time over the release's, at these numbers of agents")
        print(" " * 10, *(f"{agents:>22,}" for agents in SIZES))
        for strategy in strategies:
            cells = []
            for agents, resources in SIZES.items():
                episodes = max(50, AGENT_SLOTS * resources // agents**2)
                game = {"strategy": strategy, "agents": agents, "resources": resources}
                # With an event, `courteous` too plays on the general kernel.
                game |= {"events": f"at={episodes - 1},leave=1"} if strategy == "courteous" else {}
                games = [game | {"episodes": episodes, "seed": seed} for seed in range(rounds + 1)]
                _, *ratios = [ask(today, game) / ask(earlier, game) for game in games]
                cells.append(f"{spread(ratios):>22}")
            print(f"{strategy:<10}", *cells, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--against", metavar="COMMIT", help="time the built-in rules beside this")
    parser.add_argument("--strategies", nargs="+", default=f"{BUILT_IN} {BANDITS}".split())
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.serve:
        serve()
    elif arguments.against:
        with tempfile.TemporaryDirectory() as scratch:
            release = install_release(arguments.against, Path(scratch))
            beside(release, arguments.rounds, arguments.strategies)
    else:
        own_rule(arguments.rounds)


if __name__ == "__main__":
    main()
