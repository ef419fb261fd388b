"""The child that looks after one process of `--agent-command` or `--authority-command`.

Faults cannot be put inside such a process, so it is given a relay in place of the broker.
"""

import asyncio
import os
import re
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import AsyncExitStack
from typing import NamedTuple

import psutil

from ca3nony.broker.endpoint import Endpoint
from ca3nony.broker.relay import Relay
from ca3nony.launcher.children import Tell
from ca3nony.processes import user_command
from ca3nony.protocol import wire
from ca3nony.simulation.faults import Saboteur

_GRACE_S = 1.0
_LOOK_S = 0.2
# This finds the slot in a raw signal, close or wake.
_SLOT_NUMBER = re.compile(rb'/(?:signal|close|wake).{0,3}\{"run":[^{]*?"slot":(\d+)', re.DOTALL)


class Started(NamedTuple):
    """Tells the supervisor the process's id, so that it can end it if this child is killed."""

    pid: int


async def run_user_command(
    command: Sequence[str],
    endpoint: Endpoint,
    values: Mapping[str, str],
    saboteur: Saboteur | None,
    tell: Tell,
) -> None:
    """Run a user's command, behind a relay if there is a `saboteur`.

    This returns if the command exits with status 0. Otherwise this process exits with the command's
    status.
    """
    async with AsyncExitStack() as stack:
        if saboteur:
            prefix = wire.prefix(values["run"])
            faults = _RelayedFaults(saboteur, prefix, tell, lambda: user_command.end(handle))
            relay = Relay(endpoint, faults.delays_to_broker, faults.delays_from_broker)
            endpoint = await stack.enter_async_context(relay.serving())
        process = user_command.start(command, endpoint, values)
        handle = psutil.Process(process.pid)
        stack.callback(user_command.end, handle, _GRACE_S)
        tell(Started(process.pid))
        if status := await asyncio.to_thread(process.wait):
            os._exit(status if status > 0 else 128 - status)  # As in a shell, 128 + the signal.
        while user_command.still_runs(handle):  # A wrapper may have left it in the background.
            await asyncio.sleep(_LOOK_S)


class _RelayedFaults:
    """Applies a saboteur's faults to the packets that pass through a relay."""

    def __init__(
        self, saboteur: Saboteur, prefix: str, tell: Tell, crash: Callable[[], None]
    ) -> None:
        self._saboteur = saboteur
        self._prefix = prefix
        self._tell = tell
        self._crash = crash
        self._next_slot = 0

    def delays_to_broker(self, _topic: str, _packet: bytes) -> list[float]:
        return [] if self._saboteur.cut_off(time.monotonic()) else [0]

    def delays_from_broker(self, topic: str, packet: bytes) -> list[float]:
        """Follow the slot, set off any fault that is due, and return the packet's delays."""
        self._saboteur.overhear(packet)
        if match := _SLOT_NUMBER.search(packet, 0, 1_024):
            self._next_slot = int(match[1]) + 1
        if strike := self._saboteur.strike(self._next_slot, time.monotonic()):
            self._tell(strike)
            if strike.kind == "crash":
                self._crash()
        below = topic.removeprefix(self._prefix)
        return self._saboteur.delays(self._next_slot, time.monotonic(), below)
