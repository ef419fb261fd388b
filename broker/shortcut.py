"""A short cut past aiomqtt's task, future and queue for each message.

What is published is written at once, to the socket inside aiomqtt. What arrives is
read in bulk: each QoS 0 PUBLISH goes straight to a callback, and every other packet on to paho.
Nothing is queued, so a role that falls behind pushes back on the broker.

This file is the only one that reaches into either library, and `fits` says whether it can.
"""

import asyncio
import io
import socket
import ssl
from collections.abc import Callable
from contextlib import suppress
from operator import attrgetter
from typing import Any

import aiomqtt

# The short cut needs these private attributes of an aiomqtt client, whose `_client` is paho's.
PRIVATE = (
    "_disconnected",
    *(f"_client.{name}" for name in ("_sock_recv", "_sock_send", "_sock_close", "_packet_queue")),
)
_READ_BYTES = 65_536
# A packet's first byte holds its type, its QoS and the retain flag.
_TYPE_AND_QOS = 0xF6
_PUBLISH_QOS_0 = 0x30
_RETAINED = 0x01
_QUICKACK = getattr(socket, "TCP_QUICKACK", None)  # Linux alone has it.
_WOULD_BLOCK = BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError
_IF_SUPPORTED = suppress(OSError, AttributeError)  # Some sockets lack an option that we set.


def fits(client: aiomqtt.Client) -> bool:
    """Whether the installed aiomqtt and paho have every private attribute that is used here."""
    try:
        attrgetter(*PRIVATE)(client)
    except AttributeError:
        return False
    return True


def prepare(client: aiomqtt.Client) -> None:
    """Make a client that has yet to connect safe against a socket that closes early.

    aiomqtt's connecting thread asks the event loop to watch the socket, so as to write the CONNECT.
    A refusal may close the socket before the loop does so, and this version checks for that.
    """
    paho, loop = client._client, asyncio.get_running_loop()

    def watch() -> None:
        if (sock := paho.socket()) is not None:
            loop.add_writer(sock.fileno(), paho.loop_write)

    def on_register(*_: object) -> None:
        loop.call_soon_threadsafe(watch)

    paho.on_socket_register_write = on_register


def tidy(client: aiomqtt.Client) -> None:
    """Clean up after a client whose connection has ended.

    If the handshake fails, aiomqtt leaves the socket open, and a future with an exception that
    asyncio would log as never retrieved.
    """
    with suppress(OSError):
        if (sock := client._client.socket()) is not None:
            asyncio.get_running_loop().remove_writer(sock.fileno())
            client._client._sock_close()
    if client._disconnected.done() and not client._disconnected.cancelled():
        client._disconnected.exception()


def next_packet(buffer: bytes | bytearray, start: int) -> tuple[int, int] | None:
    """Where the body of the packet at `start` begins and ends, or None if it is incomplete.

    The body's length follows the packet's first byte, in up to four bytes. Each holds seven bits,
    lowest first, and has its top bit set if another follows.
    """
    length, shift, index, size = 0, 0, start + 1, len(buffer)
    while index < size and shift < 28:
        byte = buffer[index]
        length |= (byte & 0x7F) << shift
        index += 1
        if byte < 0x80:
            return (index, index + length) if index + length <= size else None
        shift += 7
    return None


class Shortcut:
    """Takes over reading and writing the socket of a client that is already connected."""

    def __init__(self, client: aiomqtt.Client, deliver: Callable[[str, bytes], None]) -> None:
        self.reads = self.delivered = 0
        self._paho = paho = client._client
        self._loop = asyncio.get_running_loop()
        sock = paho.socket()
        if sock is None:
            raise aiomqtt.MqttError("closed")
        self._fd = sock.fileno()
        self._deliver = deliver
        self._blocked = False  # Whether the loop is waiting for the socket to become writable.
        self._answered = False  # Whether anything was published since data last arrived.
        self._unfinished = b""  # The start of a packet whose rest has yet to arrive.
        self._receive, self._send = sock.recv, sock.send
        # TLS may hold decrypted bytes that the socket does not show.
        self._pending: Callable[[], int] | None = getattr(sock, "pending", None)
        self._loop.add_reader(self._fd, self._read)
        # aiomqtt's socket_options would miss the socket inside a WebSocket.
        self._raw: Any = getattr(sock, "_socket", sock)
        with _IF_SUPPORTED:
            self._raw.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._patch_paho()

    def _patch_paho(self) -> None:
        """Take the watching of writes from aiomqtt, so that `watch` alone does it."""
        paho = self._paho
        paho.disable_logger()
        paho.on_socket_register_write = paho.on_socket_unregister_write = None
        aiomqtt_on_close = paho.on_socket_close
        send = paho._sock_send

        def on_close(*arguments: Any) -> None:
            self._loop.remove_writer(self._fd)
            assert aiomqtt_on_close is not None
            aiomqtt_on_close(*arguments)

        def send_or_block(data: bytes | bytearray) -> int:
            # A WebSocket reports a partial write as 0, on which paho would discard the packet.
            if sent := send(data):
                return sent
            raise BlockingIOError

        paho.on_socket_close = on_close
        paho._sock_send = send_or_block  # type: ignore[method-assign,assignment]

    def publish(self, *messages: tuple[str, bytes]) -> None:
        """Send QoS 0 PUBLISH packets, all in one write so that the broker wakes only once."""
        data = bytearray()
        for topic, payload in messages:
            name = topic.encode()
            length = 2 + len(name) + len(payload)
            data.append(_PUBLISH_QOS_0)
            while length > 0x7F:
                data.append(length & 0x7F | 0x80)
                length >>= 7
            data += bytes((length, len(name) >> 8, len(name) & 0xFF)) + name + payload
        self._answered = True
        try:
            sent = 0 if self._paho.want_write() else self._send(data)
        except OSError:  # paho will meet the same error when it writes, and handles it.
            sent = 0
        if sent < len(data):  # paho's queue keeps the rest in order with paho's own pings.
            self._paho._packet_queue(0, bytes(data[sent:]), 0, 0)
            self.watch()

    def _read(self) -> None:
        """Read what has arrived, deliver each whole message, and give other packets to paho."""
        self.reads += 1
        try:
            data = self._receive(_READ_BYTES)
        except _WOULD_BLOCK:
            return
        except OSError:
            data = b""
        if not data:
            self._to_paho(b"")  # An empty read tells paho that the stream has ended.
            return
        self._answered = False
        buffer, start = self._unfinished + data, 0
        while bounds := next_packet(buffer, start):
            body, end = bounds
            if buffer[start] & _TYPE_AND_QOS == _PUBLISH_QOS_0 and end - body >= 2:
                # The body holds the topic's length in two bytes, the topic, and then the payload.
                payload = body + 2 + (buffer[body] << 8 | buffer[body + 1])
                topic = buffer[body + 2 : payload].decode("utf-8", "replace")
                if not buffer[start] & _RETAINED:
                    self.delivered += 1
                    self._deliver(topic, buffer[payload:end])
            else:
                self._to_paho(buffer[start:end])
            start = end
        self._unfinished = buffer[start:]
        # A broker with Nagle's algorithm on holds its next message until this one is acknowledged,
        # which the system would put off for 40 ms. An answer carries the acknowledgement with it.
        if _QUICKACK and not self._answered:
            with _IF_SUPPORTED:
                self._raw.setsockopt(socket.IPPROTO_TCP, _QUICKACK, 1)
        if self._pending and self._paho.socket() and self._pending():
            self._loop.call_soon(self._read)

    def _to_paho(self, packet: bytes) -> None:
        """Have paho handle one packet, as if it had read the packet from the socket."""
        self._paho._sock_recv = io.BytesIO(packet).read  # type: ignore[method-assign,assignment]
        self._paho.loop_read()

    def watch(self) -> None:
        """Have the loop wait for the socket to be writable, only while paho has data queued."""
        blocked = self._paho.want_write() and self._paho.socket() is not None
        if blocked and not self._blocked:
            self._loop.add_writer(self._fd, self._write)
        elif self._blocked and not blocked and self._paho.socket() is not None:
            self._loop.remove_writer(self._fd)
        self._blocked = blocked

    def _write(self) -> None:
        self._paho.loop_write()
        self.watch()
