"""Slots per second over one Mosquitto: ca3nony, mango-agents, and two echoes with no game."""

import argparse
import itertools
import time
from collections.abc import Callable
from functools import partial
from statistics import median
from typing import Any

import paho.mqtt.client as mqtt
from common import in_processes, mosquitto, play, spread
from echoes import with_aiomqtt, with_sockets
from on_mango import with_mango

EPISODES = 200
# Their rates do not change as the game settles, so they need not play all of it.
PEER_SLOTS = 200
MOST_FOR_MANGO = 64

Contender = Callable[[], dict[str, Any]]
"""Plays once, and gives its `slots_per_second` and its `slots`."""


def contenders(url: str, agents: int, resources: int) -> dict[str, Contender]:
    seeds = itertools.count(1)

    def ours() -> dict[str, Any]:
        return play(url, agents=agents, resources=resources, episodes=EPISODES, seed=next(seeds))

    def peer(function: Callable[..., float]) -> Contender:
        return lambda: {
            "slots_per_second": in_processes(function, url, agents, resources, PEER_SLOTS),
            "slots": PEER_SLOTS,
        }

    field = {"ca3nony": ours, "socket echo": peer(with_sockets), "aiomqtt echo": peer(with_aiomqtt)}
    if agents <= MOST_FOR_MANGO:
        field["mango, no clock"] = peer(partial(with_mango, clocked=False))
        field["mango, its clock"] = peer(partial(with_mango, clocked=True))
    return field


def messages_per_slot(url: str, contender: Contender) -> float:
    """In a run of its own, since the listener takes its share of the machine."""
    heard = itertools.count()
    listener = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
    listener.on_message = lambda *_: next(heard)
    listener.connect("127.0.0.1", int(url.rpartition(":")[2]))
    listener.subscribe("#")
    listener.loop_start()
    slots = contender()["slots"]
    time.sleep(2)  # For the listener to catch up.
    listener.disconnect()
    listener.loop_stop()
    return next(heard) / slots


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    rounds = parser.parse_args().rounds
    with mosquitto() as url:
        for agents, resources in ((16, 4), (64, 8), (256, 16)):
            field = contenders(url, agents, resources)
            # They take turns, so that a busy spell of the machine hits them all.
            turns = [
                {name: play_once() for name, play_once in field.items()} for _ in range(rounds)
            ]
            rates = [{name: turn[name]["slots_per_second"] for name in field} for turn in turns]
            print(
                f"\n{agents} agents, {resources} resources: slots/s, ca3nony's lead, messages/slot"
            )
            for name, contender in field.items():
                lead = median(turn["ca3nony"] / turn[name] for turn in rates)
                figures = spread([turn[name] for turn in rates])
                print(
                    f"{name:<17} {figures:>24} {lead:6.2f}× "
                    f"{messages_per_slot(url, contender):6.1f}",
                    flush=True,
                )
            for stretch in ("cold", "settled"):
                label = f"ca3nony, {stretch}"
                print(f"{label:<17} {spread([turn['ca3nony'][stretch] for turn in turns]):>24}")


if __name__ == "__main__":
    main()
