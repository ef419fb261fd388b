"""One MQTT connection, on aiomqtt.

aiomqtt connects, subscribes, keeps the link alive and notices its end. The game's own messages are
all at QoS 0, since only an answer from the other role proves delivery, and they take a short cut
past its task, future and queue for each message. What is published is written at once, through the
paho client that aiomqtt wraps. What arrives is read in bulk: each QoS 0 PUBLISH goes straight to a
callback, and every other packet on to paho. Nothing is queued, so a role that falls behind pushes
back on the broker.

This file is the only one that reaches into either library.
"""

import asyncio
import io
import logging
import secrets
import socket
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import asynccontextmanager, suppress
from typing import Any

import aiomqtt
from aiomqtt.exceptions import MqttConnectError

from ca3nony.broker.endpoint import Endpoint

Deliver = Callable[[str, bytes], None]

_TIMEOUT_S = 5
_READ_BYTES = 65_536
_TYPE_AND_QOS, _PUBLISH_QOS_0 = 0xF6, 0x30


class LinkError(Exception):
    """The connection failed or ended. It is `final` if trying again will not help."""

    def __init__(self, cause: str, *, final: bool = False) -> None:
        super().__init__(cause)
        self.final = final


class _Complaints(logging.Logger):
    """Keeps paho's last error, which is the only trace of a rejected TLS handshake."""

    def __init__(self) -> None:
        super().__init__("mqtt", logging.ERROR)
        self.last = ""

    def handle(self, record: logging.LogRecord) -> None:
        self.last = record.getMessage()


def _next_packet(buffer: bytearray, start: int) -> tuple[int, int] | None:
    """Where the body of the packet at `start` begins and ends, if all of it has arrived."""
    length = 0
    for index in range(start + 1, min(start + 5, len(buffer))):
        length |= (buffer[index] & 0x7F) << 7 * (index - start - 1)
        if buffer[index] < 0x80:
            return (index + 1, index + 1 + length) if index + length < len(buffer) else None
    return None


class Link:
    def __init__(self, client: aiomqtt.Client, deliver: Deliver) -> None:
        self._client = client
        self._paho = paho = client._client
        self._loop = asyncio.get_running_loop()
        sock = paho.socket()
        if sock is None:
            raise LinkError("the broker closed the connection")
        self._fd = sock.fileno()
        self._deliver = deliver
        self._blocked = False
        self._buffer = bytearray()
        self._receive = paho._sock_recv
        # TLS may hold decrypted bytes that the socket does not show.
        self._pending: Callable[[], int] | None = getattr(sock, "pending", None)
        self._loop.add_reader(self._fd, self._read)
        # aiomqtt's socket_options would miss the socket inside a WebSocket.
        with suppress(OSError):
            raw: Any = getattr(sock, "_socket", sock)
            raw.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        paho.disable_logger()
        paho.on_socket_register_write = paho.on_socket_unregister_write = None
        closed, send = paho.on_socket_close, paho._sock_send

        def on_close(*arguments: Any) -> None:
            self._loop.remove_writer(self._fd)
            assert closed is not None
            closed(*arguments)

        def send_or_block(data: bytes | bytearray) -> int:
            # A WebSocket reports a partial write as 0, on which paho would discard the packet.
            if sent := send(data):
                return sent
            raise BlockingIOError

        paho.on_socket_close = on_close
        paho._sock_send = send_or_block  # type: ignore[method-assign,assignment]

    def publish(self, topic: str, payload: bytes) -> None:
        name = topic.encode()
        length, header = 2 + len(name) + len(payload), bytearray([_PUBLISH_QOS_0])
        while length > 0x7F:
            header.append(length & 0x7F | 0x80)
            length >>= 7
        packet = b"%b%c%b%b%b" % (bytes(header), length, len(name).to_bytes(2), name, payload)
        # paho's queue keeps this in order with its own pings, and writes at once if it can.
        self._paho._packet_queue(0, packet, 0, 0)
        self._watch()

    async def subscribe(self, filters: Iterable[str]) -> None:
        if wanted := [(topic, 0) for topic in sorted(filters)]:
            self._loop.call_soon(self._watch)
            codes = await self._client.subscribe(wanted)
            if any(getattr(code, "is_failure", code == 0x80) for code in codes):
                raise LinkError("the broker refused a subscription; check its ACL", final=True)

    async def unsubscribe(self, filters: Iterable[str]) -> None:
        if unwanted := sorted(filters):
            self._loop.call_soon(self._watch)
            await self._client.unsubscribe(unwanted)

    async def lost(self) -> None:
        """Wait for the connection to end. The queue stays empty, so this only ever raises."""
        await anext(self._client.messages)

    def _read(self) -> None:
        try:
            data = self._receive(_READ_BYTES)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if not data:
            self._to_paho(b"")  # The end of the stream.
            return
        buffer, start = self._buffer, 0
        buffer += data
        while bounds := _next_packet(buffer, start):
            body, end = bounds
            if buffer[start] & _TYPE_AND_QOS == _PUBLISH_QOS_0 and end - body >= 2:
                payload = body + 2 + (buffer[body] << 8 | buffer[body + 1])
                self._deliver(
                    buffer[body + 2 : payload].decode(errors="replace"), bytes(buffer[payload:end])
                )
            else:
                self._to_paho(bytes(buffer[start:end]))
            start = end
        del buffer[:start]
        if self._pending and self._paho.socket() and self._pending():
            self._loop.call_soon(self._read)

    def _to_paho(self, packet: bytes) -> None:
        self._paho._sock_recv = io.BytesIO(packet).read  # type: ignore[method-assign,assignment]
        self._paho.loop_read()

    def _watch(self) -> None:
        """If the socket would not take everything, write the rest when it can."""
        blocked = self._paho.want_write() and self._paho.socket() is not None
        if blocked and not self._blocked:
            self._loop.add_writer(self._fd, self._write)
        elif self._blocked and not blocked and self._paho.socket() is not None:
            self._loop.remove_writer(self._fd)
        self._blocked = blocked

    def _write(self) -> None:
        self._paho.loop_write()
        self._watch()


@asynccontextmanager
async def connect(endpoint: Endpoint, deliver: Deliver) -> AsyncIterator[Link]:
    loop = asyncio.get_running_loop()

    address, complaints = endpoint.address, _Complaints()
    client = aiomqtt.Client(
        address.host,
        address.port,
        # Never the role's name: two processes with one client id throw each other off for ever.
        identifier=f"ca3nony{secrets.token_hex(8)}",
        username=endpoint.user,
        password=endpoint.secret(),
        tls_context=endpoint.tls(),
        transport="websockets" if address.scheme.startswith("ws") else "tcp",
        websocket_path=address.path or None,
        keepalive=round(endpoint.keepalive),
        timeout=_TIMEOUT_S,
        logger=complaints,
    )
    connected = False
    try:
        async with client:
            connected = True
            yield Link(client, deliver)
    except aiomqtt.MqttError as error:
        if connected:
            raise LinkError("the connection was lost") from None
        raise _diagnose(error, complaints.last, endpoint) from None
    finally:
        # aiomqtt leaves the socket open if the handshake fails, and its verdict unread.
        with suppress(OSError):
            if (sock := client._client.socket()) is not None:
                loop.remove_writer(sock.fileno())
                client._client._sock_close()
        if client._disconnected.done() and not client._disconnected.cancelled():
            client._disconnected.exception()


def _diagnose(error: aiomqtt.MqttError, complaint: str, endpoint: Endpoint) -> LinkError:
    text = f"{error} {complaint}"
    if isinstance(error, MqttConnectError):
        if not any(word in text.lower() for word in ("authori", "password")):
            return LinkError(f"it refused the connection ({error})")
        if endpoint.user is None:
            return LinkError("it wants a login; pass --username and a password", final=True)
        return LinkError(f"it refused user {endpoint.user!r}; check the password", final=True)
    if "CERTIFICATE_VERIFY_FAILED" in text:
        detail = text.partition("verify failed: ")[2].partition(" (_ssl")[0].rstrip(".")
        cure = (
            "use the host name that it was issued for"
            if "mismatch" in text
            else "pass its CA with --ca"
        )
        return LinkError(f"its certificate is not trusted ({detail}); {cure}", final=True)
    if "ALERT" in text and any(word in text for word in ("CERTIFICATE", "UNKNOWN_CA", "DECRYPT")):
        return LinkError("it wants a client certificate that it trusts; check --cert", final=True)
    if "WRONG_VERSION_NUMBER" in text:
        return LinkError("it does not speak TLS on this port; check the URL's scheme", final=True)
    if "timed out" in str(error) or "SSL" in text or "reset" in text or "WebSocket" in text:
        return LinkError(
            f"no MQTT answer ({error}); check the port, the URL's scheme, and whether the broker "
            "wants a client certificate"
        )
    return LinkError(str(error).rpartition("] ")[2].lower())
