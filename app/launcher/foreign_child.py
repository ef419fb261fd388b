"""The child that looks after one process of `--agent-command` or `--authority-command`.

Faults cannot be put inside such a process, so it is given a relay in place of the broker.
"""

import asyncio
import os
import re
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import AsyncExitStack, closing, suppress
from typing import NamedTuple

import psutil

from ca3nony.broker import sockets
from ca3nony.broker.endpoint import Endpoint
from ca3nony.broker.shortcut import next_packet
from ca3nony.launcher.children import Tell
from ca3nony.processes import user_command
from ca3nony.simulation.faults import Saboteur

_GRACE_S = 1.0
_LOOK_S = 0.2
_PUBLISH = 3  # This is MQTT's packet type, in the top four bits of a packet's first byte.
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
            listener = stack.enter_context(sockets.listen())
            relay = _Relay(endpoint, saboteur, tell, lambda: user_command.end(handle))
            stack.callback((await asyncio.start_server(relay.carry, sock=listener)).close)
            plain = {"broker": sockets.url_of(listener), "username": endpoint.user}
            endpoint = endpoint.model_copy(update=plain | dict.fromkeys(("ca", "cert", "key")))
        process = user_command.start(command, endpoint, values)
        handle = psutil.Process(process.pid)
        stack.callback(user_command.end, handle, _GRACE_S)
        tell(Started(process.pid))
        if status := await asyncio.to_thread(process.wait):
            os._exit(status if status > 0 else 128 - status)  # As in a shell, 128 + the signal.
        while user_command.still_runs(handle):  # A wrapper may have left it in the background.
            await asyncio.sleep(_LOOK_S)


class _Relay:
    """A TCP proxy between a user's process and the broker, which applies faults to messages."""

    def __init__(
        self, endpoint: Endpoint, saboteur: Saboteur, tell: Tell, crash: Callable[[], None]
    ) -> None:
        self._endpoint = endpoint
        self._saboteur = saboteur
        self._tell = tell
        self._crash = crash
        self._next_slot = 0

    async def carry(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        """Relay one client's connection in both directions, until it ends."""
        address = self._endpoint.address
        with suppress(OSError, asyncio.CancelledError), closing(writer):
            broker_reader, broker_writer = await asyncio.open_connection(
                address.host, address.port, ssl=self._endpoint.tls()
            )
            with closing(broker_writer):
                await asyncio.gather(
                    self._pump(reader, broker_writer, self._delays_to_broker),
                    self._pump(broker_reader, writer, self._delays_from_broker),
                )

    async def _pump(
        self,
        reader: asyncio.StreamReader,
        writer: asyncio.StreamWriter,
        delays: Callable[[bytes], list[float]],
    ) -> None:
        """Copy packets one way. For a PUBLISH, `delays` gives each copy's delay; none drops it."""

        def write(packet: bytes) -> None:
            if not writer.is_closing():
                writer.write(packet)

        buffer = bytearray()
        with closing(writer):
            while data := await reader.read(65_536):
                buffer += data
                while bounds := next_packet(buffer, 0):
                    _, end = bounds
                    packet, buffer = bytes(buffer[:end]), buffer[end:]
                    copies = delays(packet) if packet[0] >> 4 == _PUBLISH else [0]
                    for delay_s in copies:
                        if delay_s:
                            asyncio.get_running_loop().call_later(delay_s, write, packet)
                        else:
                            write(packet)

    def _delays_to_broker(self, _: bytes) -> list[float]:
        return [] if self._saboteur.cut_off(time.monotonic()) else [0]

    def _delays_from_broker(self, packet: bytes) -> list[float]:
        """Follow the slot, set off any fault that is due, and return the packet's delays."""
        self._saboteur.overhear(packet)
        if match := _SLOT_NUMBER.search(packet, 0, 1_024):
            self._next_slot = int(match[1]) + 1
        if strike := self._saboteur.strike(self._next_slot, time.monotonic()):
            self._tell(strike)
            if strike.kind == "crash":
                self._crash()
        return self._saboteur.delays(self._next_slot, time.monotonic())
