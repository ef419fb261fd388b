"""The embedded broker: amqtt, for those who have no other."""

import asyncio
import logging
import re
import socket
import time
from collections.abc import Callable

from amqtt.broker import Broker

from ca3nony.broker import logs
from ca3nony.broker.process import allow_open_files

_MAX_CLIENTS = 20_000
_OWN_FILES = 24
_WARN_EVERY_S = 10.0
_CONNECT_5 = re.compile(rb"\x10.{1,4}\x00\x04MQTT\x05", re.DOTALL)


def _log(trouble: str) -> None:
    logs.logger(role="broker").warning(trouble)


async def serve(listener: socket.socket, on_trouble: Callable[[str], None] = _log) -> None:
    """`on_trouble` is told why a client was turned away."""
    # amqtt reports every client that vanishes, with a traceback.
    for name in ("amqtt", "transitions", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    broker = Broker(
        {
            "listeners": {"default": {"type": "external"}},
            "plugins": {
                "amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}
            },
        }
    )
    await broker.start()
    most = allow_open_files(_MAX_CLIENTS + _OWN_FILES) - _OWN_FILES
    clients, told = 0, dict[str, float]()

    def tell(trouble: str) -> None:
        if time.monotonic() >= told.get(trouble, 0):
            told[trouble] = time.monotonic() + _WARN_EVERY_S
            on_trouble(trouble)

    class Reader(asyncio.StreamReader):
        greeted = False

        def feed_data(self, data: bytes) -> None:  # type: ignore[override]
            if not self.greeted and _CONNECT_5.match(data):
                tell("a client asked for MQTT 5, and the embedded broker speaks only 3.1.1")
            self.greeted = True
            super().feed_data(data)

    async def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        nonlocal clients
        clients += 1
        try:
            if clients <= most:
                await broker.stream_connected(reader, writer, "default")
            else:
                tell(f"turned a client away: open files are left for {most}; raise ulimit -n")
        finally:
            clients -= 1
            writer.close()

    server = await asyncio.get_running_loop().create_server(
        lambda: asyncio.StreamReaderProtocol(Reader(), accept), sock=listener, backlog=4_096
    )
    try:
        await asyncio.Future()
    finally:
        server.close()
