"""A TCP proxy between a user's process and the broker, through which faults can reach it."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, closing, suppress

from ca3nony.broker import sockets
from ca3nony.broker.endpoint import Endpoint
from ca3nony.broker.shortcut import next_packet

_PUBLISH = 3  # This is MQTT's packet type, in the top four bits of a packet's first byte.

Delays = Callable[[str, bytes], list[float]]
"""Given the topic of a PUBLISH and the whole packet, the delay of each copy. None means a loss."""


def _at_once(_topic: str, _packet: bytes) -> list[float]:
    return [0]


class Relay:
    def __init__(
        self, endpoint: Endpoint, to_broker: Delays = _at_once, from_broker: Delays = _at_once
    ) -> None:
        """The `endpoint` is the broker's. It must not be a WebSocket."""
        self._endpoint = endpoint
        self._to_broker, self._from_broker = to_broker, from_broker
        self._clients: set[asyncio.StreamWriter] = set()

    @asynccontextmanager
    async def serving(self) -> AsyncIterator[Endpoint]:
        """Listen on loopback, without TLS. Gives the endpoint to use in place of the broker's."""
        with sockets.listen() as listener:
            plain = {"broker": sockets.url_of(listener), "username": self._endpoint.user}
            with closing(await asyncio.start_server(self._carry, sock=listener)):
                no_tls = dict.fromkeys(("ca", "cert", "key"))
                try:
                    yield self._endpoint.model_copy(update=plain | no_tls)
                finally:
                    self.cut()

    def cut(self) -> None:
        """Close every connection. The client can connect again at once."""
        for writer in self._clients:
            writer.close()

    async def _carry(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        """Relay one client's connection in both directions, until it ends."""
        address = self._endpoint.address
        self._clients.add(writer)
        with suppress(OSError, asyncio.CancelledError), closing(writer):
            broker_reader, broker_writer = await asyncio.open_connection(
                address.host, address.port, ssl=self._endpoint.tls()
            )
            with closing(broker_writer):
                await asyncio.gather(
                    _pump(reader, broker_writer, self._to_broker),
                    _pump(broker_reader, writer, self._from_broker),
                )
        self._clients.discard(writer)


async def _pump(reader: asyncio.StreamReader, writer: asyncio.StreamWriter, delays: Delays) -> None:
    """Copy packets one way."""

    def write(packet: bytes) -> None:
        if not writer.is_closing():
            writer.write(packet)

    buffer = bytearray()
    with closing(writer):
        while data := await reader.read(65_536):
            buffer += data
            while bounds := next_packet(buffer, 0):
                body, end = bounds
                packet, buffer = bytes(buffer[:end]), buffer[end:]
                copies = delays(_topic(packet, body), packet) if packet[0] >> 4 == _PUBLISH else [0]
                for delay_s in copies:
                    if delay_s:
                        asyncio.get_running_loop().call_later(delay_s, write, packet)
                    else:
                        write(packet)


def _topic(packet: bytes, body: int) -> str:
    """The body of a PUBLISH begins with its topic's length in two bytes, and then the topic."""
    length = int.from_bytes(packet[body : body + 2])
    return packet[body + 2 : body + 2 + length].decode(errors="replace")
