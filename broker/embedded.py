"""The embedded broker, which is amqtt, for users who have no broker of their own."""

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
_RESERVED_FILES = 24  # These open files are kept for the process itself, and not for clients.
_WARN_EVERY_S = 10.0
_MQTT_5_CONNECT = re.compile(rb"\x10.{1,4}\x00\x04MQTT\x05", re.DOTALL)


def _log(trouble: str) -> None:
    logs.logger(role="broker").warning(trouble)


async def serve(listener: socket.socket, on_trouble: Callable[[str], None] = _log) -> None:
    """Run a broker on `listener` until cancelled.

    `on_trouble` is told why a client was turned away, at most once in `_WARN_EVERY_S` for each
    cause.
    """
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
    max_clients = allow_open_files(_MAX_CLIENTS + _RESERVED_FILES) - _RESERVED_FILES
    clients = 0
    quiet_until: dict[str, float] = {}

    def report(trouble: str) -> None:
        if time.monotonic() >= quiet_until.get(trouble, 0):
            quiet_until[trouble] = time.monotonic() + _WARN_EVERY_S
            on_trouble(trouble)

    class Reader(asyncio.StreamReader):
        """Looks at a client's first bytes, to report one that asks for MQTT 5."""

        got_first_bytes = False

        def feed_data(self, data: bytes) -> None:  # type: ignore[override]
            if not self.got_first_bytes and _MQTT_5_CONNECT.match(data):
                report("a client asked for MQTT 5, and the embedded broker speaks only 3.1.1")
            self.got_first_bytes = True
            super().feed_data(data)

    async def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        nonlocal clients
        clients += 1
        try:
            if clients <= max_clients:
                await broker.stream_connected(reader, writer, "default")
            else:
                report(
                    f"turned a client away: open files are left for {max_clients}; raise ulimit -n"
                )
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
