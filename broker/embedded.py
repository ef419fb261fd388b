"""The embedded broker: amqtt, for those who have no other."""

import asyncio
import logging
import socket

from amqtt.broker import Broker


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
