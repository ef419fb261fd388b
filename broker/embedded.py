"""The embedded broker: amqtt, for those who have no other."""

import asyncio
import logging
import os
import socket

from amqtt.broker import Broker

from ca3nony.protocol.errors import Ca3nonyError


def listen(host: str = "127.0.0.1", port: int = 0) -> socket.socket:
    """Take a port. Clients can connect at once, and are served once `serve` runs."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family, backlog=4_096)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise Ca3nonyError(f"cannot listen on {host}:{port}: {cause}") from None


def url_of(listener: socket.socket, scheme: str = "mqtt") -> str:
    host, port = listener.getsockname()[:2]
    return f"{scheme}://[{host}]:{port}" if ":" in host else f"{scheme}://{host}:{port}"


async def serve(listener: socket.socket) -> None:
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

    async def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        await broker.stream_connected(reader, writer, "default")

    server = await asyncio.start_server(accept, sock=listener, backlog=4_096)
    try:
        await asyncio.Future()
    finally:
        server.close()
