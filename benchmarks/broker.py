"""Slots per second over one Mosquitto: ca3nony, mango-agents, and two echoes with no game."""

import argparse
import tempfile
import time
from collections.abc import Callable
from functools import partial
from itertools import count, cycle, islice
from pathlib import Path
from typing import Any

from common import COMMAND, in_processes, install_release, mosquitto, play, spread
from echoes import with_aiomqtt, with_sockets
from on_mango import with_mango
from paho.mqtt import subscribe

SIZES = {16: 4, 64: 8, 256: 16}  # Resources, by agents.
EPISODES = 200
# Their rates do not change as the game settles, so they need not play all of it.
PEER_SLOTS = 200
MOST_FOR_MANGO = 64

Contender = Callable[[], dict[str, Any]]
"""Plays once, and gives its `slots_per_second` and its `slots`."""


def contenders(url: str, agents: int, resources: int, release: str | None) -> dict[str, Contender]:
    """`release` is the PYTHONPATH of an earlier commit, which then plays the same seeds."""

    def ours(*program: str) -> Contender:
        seeds, game = count(1), {"agents": agents, "resources": resources}
        return lambda: play(url, program=program, **game, episodes=EPISODES, seed=next(seeds))

    def peer(function: Callable[..., float]) -> Contender:
        return lambda: {
            "slots_per_second": in_processes(function, url, agents, resources, PEER_SLOTS),
            "slots": PEER_SLOTS,
        }

    field = {"ca3nony": ours(COMMAND)}
    if release:
        field["the release"] = ours("env", f"PYTHONPATH={release}", COMMAND)
    field |= {"socket echo": peer(with_sockets), "aiomqtt echo": peer(with_aiomqtt)}
    if agents <= MOST_FOR_MANGO:
        field["mango, no clock"] = peer(partial(with_mango, clocked=False))
        field["mango, its clock"] = peer(partial(with_mango, clocked=True))
    return field


def messages_so_far(url: str) -> list[int]:
    """The publications and the deliveries, by Mosquitto's own count."""
    time.sleep(2.1)  # It brings those up to date every second.
    port = int(url.rpartition(":")[2])
    return [
        int(
            subscribe.simple(
                f"$SYS/broker/publish/messages/{way}", hostname="127.0.0.1", port=port
            ).payload
        )
        for way in ("received", "sent")
    ]


def counted(url: str, contender: Contender) -> dict[str, Any]:
    before, result, after = messages_so_far(url), contender(), messages_so_far(url)
    messages = [(late - early) / result["slots"] for early, late in zip(before, after, strict=True)]
    return result | {"messages": messages}


def show(turns: list[dict[str, dict[str, Any]]]) -> None:
    print("slots/s, ca3nony's lead, and a slot's publications and deliveries")
    ours = [turn["ca3nony"]["slots_per_second"] for turn in turns]
    for name, first in turns[0].items():
        rates = [turn[name]["slots_per_second"] for turn in turns]
        lead = spread([own / theirs for own, theirs in zip(ours, rates, strict=True)])
        counts = " ".join(f"{number:6.1f}" for number in first["messages"])
        print(f"{name:<17} {spread(rates):>24} {lead:>22} {counts}")
    for stretch in ("cold", "settled"):
        rates = [turn["ca3nony"][stretch] for turn in turns]
        print(f"{'ca3nony, ' + stretch:<17} {spread(rates):>24}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--agents", type=int, nargs="+", choices=SIZES, default=[*SIZES])
    parser.add_argument("--against", metavar="COMMIT", help="also play this earlier release")
    arguments = parser.parse_args()
    with mosquitto() as url, tempfile.TemporaryDirectory() as scratch:
        release = install_release(arguments.against, Path(scratch)) if arguments.against else None
        for agents in arguments.agents:
            field = contenders(url, agents, SIZES[agents], release)
            # They take turns, so that a busy spell of the machine hits them all.
            first = {name: counted(url, contender) for name, contender in field.items()}
            # Every other round goes backwards, so that nobody always plays after the same rival.
            orders = islice(cycle([[*field][::-1], [*field]]), arguments.rounds - 1)
            more = ({name: field[name]() for name in order} for order in orders)
            print(f"\n{agents} agents, {SIZES[agents]} resources:")
            show([first, *more])


if __name__ == "__main__":
    main()
