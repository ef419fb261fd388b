"""One MQTT connection, on aiomqtt.

The game's own messages are all at QoS 0, since only an answer from the other role proves delivery.
None is retained, so one that the broker has kept is from the past, and is dropped.
"""

import asyncio
import logging
import secrets
import socket
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import AsyncExitStack, asynccontextmanager, suppress

import aiomqtt
from aiomqtt.exceptions import MqttConnectError

from ca3nony.broker import shortcut
from ca3nony.broker.endpoint import Endpoint

Deliver = Callable[[str, bytes], None]

_TIMEOUT_S = 5
# Past this many in waiting, the public way drops messages, as a broker would.
_MAX_QUEUED = 20_000
_closing: set[asyncio.Task[None]] = set()  # The loop itself keeps no task alive.


class LinkError(Exception):
    """The connection failed or ended. It is `final` if trying again will not help."""

    def __init__(self, cause: str, *, final: bool = False, subscribing: bool = False) -> None:
        super().__init__(cause)
        self.final, self.subscribing = final, subscribing


class _LastErrorLogger(logging.Logger):
    """Keeps paho's last error, which is the only trace of a rejected TLS handshake."""

    def __init__(self) -> None:
        super().__init__("mqtt", logging.ERROR)
        self.last = ""

    def handle(self, record: logging.LogRecord) -> None:
        self.last = record.getMessage()


class Link:
    """On aiomqtt's public API alone."""

    def __init__(self, client: aiomqtt.Client, deliver: Deliver) -> None:
        self._delivered = 0
        self._client = client
        self._deliver = deliver
        self._unsent: asyncio.Queue[tuple[str, bytes]] = asyncio.Queue(_MAX_QUEUED)
        self._tasks = [asyncio.create_task(work) for work in (self._read(), self._write())]

    @property
    def delivered(self) -> int:
        return self._delivered

    @property
    def received(self) -> int:
        """It grows for as long as anything arrives."""
        return self._delivered

    def publish(self, *messages: tuple[str, bytes]) -> None:
        """Each is a topic and a payload."""
        with suppress(asyncio.QueueFull):
            for message in messages:
                self._unsent.put_nowait(message)

    async def subscribe(self, filters: Iterable[str]) -> None:
        if not (wanted := sorted(filters)):
            return
        try:
            codes = await self._client.subscribe([(topic, 0) for topic in wanted])
        except aiomqtt.MqttError:
            raise LinkError("it did not answer a subscription", subscribing=True) from None
        for topic, code in zip(wanted, codes, strict=False):
            if getattr(code, "is_failure", code == 0x80):
                cause = f"it refused a subscription to {topic}; check its ACL"
                raise LinkError(cause, final=True, subscribing=True)

    async def unsubscribe(self, filters: Iterable[str]) -> None:
        if unwanted := sorted(filters):
            await self._client.unsubscribe(unwanted)

    async def lost(self) -> None:
        """Wait for the connection to end. This only ever raises."""
        done, _ = await asyncio.wait(self._tasks, return_when=asyncio.FIRST_COMPLETED)
        done.pop().result()

    async def close(self) -> None:
        try:
            if not any(task.done() for task in self._tasks):
                with suppress(TimeoutError):
                    async with asyncio.timeout(0.3):  # For a last word, such as a leave.
                        await self._unsent.join()
        finally:
            for task in self._tasks:
                task.cancel()
                task.add_done_callback(lambda task: task.cancelled() or task.exception())

    async def _read(self) -> None:
        async for message in self._client.messages:
            if not message.retain and isinstance(message.payload, bytes):
                self._delivered += 1
                self._deliver(message.topic.value, message.payload)

    async def _write(self) -> None:
        while True:
            await self._client.publish(*await self._unsent.get(), timeout=float("inf"))
            self._unsent.task_done()


class FastLink(Link):
    """Its messages take the short cut, so aiomqtt only subscribes and notices the link's end."""

    def __init__(self, client: aiomqtt.Client, deliver: Deliver) -> None:
        self._shortcut = shortcut.Shortcut(client, deliver)
        self.publish = self._shortcut.publish  # type: ignore[method-assign]
        super().__init__(client, deliver)

    @property
    def delivered(self) -> int:
        return self._shortcut.delivered

    @property
    def received(self) -> int:
        """Part of a message counts too, since a whole one may be long in coming."""
        return self._shortcut.reads

    async def subscribe(self, filters: Iterable[str]) -> None:
        asyncio.get_running_loop().call_soon(self._shortcut.watch)
        await super().subscribe(filters)

    async def unsubscribe(self, filters: Iterable[str]) -> None:
        asyncio.get_running_loop().call_soon(self._shortcut.watch)
        await super().unsubscribe(filters)


@asynccontextmanager
async def connect(endpoint: Endpoint, deliver: Deliver) -> AsyncIterator[Link]:
    address, paho_log = endpoint.address, _LastErrorLogger()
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
        logger=paho_log,
        max_queued_incoming_messages=_MAX_QUEUED,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
    )
    connected, fast = False, shortcut.fits(client)
    if fast:
        shortcut.prepare(client)
    try:
        async with AsyncExitStack() as stack:
            await _open(client, fast)
            stack.push_async_exit(client)
            connected = True
            link = (FastLink if fast else Link)(client, deliver)
            try:
                yield link
            finally:
                await link.close()
    except aiomqtt.MqttError as error:
        if (task := asyncio.current_task()) and task.cancelling():
            raise asyncio.CancelledError from None  # Closing failed, and must not hide that.
        if connected:
            raise LinkError("the connection was lost") from None
        raise _diagnose(error, paho_log.last, endpoint) from None
    finally:
        if fast:
            shortcut.tidy(client)


async def _open(client: aiomqtt.Client, fast: bool) -> None:
    """aiomqtt connects in a thread, which a cancellation does not stop. So it is closed after."""

    async def close_once_open() -> None:
        try:
            with suppress(aiomqtt.MqttError):
                await entering
                await client.__aexit__(None, None, None)
        finally:
            if fast:
                shortcut.tidy(client)

    entering = asyncio.create_task(client.__aenter__())
    try:
        await asyncio.shield(entering)
    except asyncio.CancelledError:
        _closing.add(closing := asyncio.create_task(close_once_open()))
        closing.add_done_callback(_closing.discard)
        await asyncio.wait([closing], timeout=0.3)
        raise


def _diagnose(error: aiomqtt.MqttError, paho_error: str, endpoint: Endpoint) -> LinkError:
    text = f"{error} {paho_error}"
    if isinstance(error, MqttConnectError):
        if not any(word in text.lower() for word in ("authori", "password")):
            return LinkError(f"it refused the connection ({error})")
        if endpoint.user is None:
            return LinkError("it wants a login; pass --username and a password", final=True)
        return LinkError(f"it refused user {endpoint.user!r}; check the password", final=True)
    if "CERTIFICATE_VERIFY_FAILED" in text:
        detail = text.partition("verify failed: ")[2].partition(" (_ssl")[0].rstrip(".")
        cures = {"mismatch": "use the host name that it was issued for", "expired": "renew it"}
        other = f"check that {endpoint.ca} is its CA" if endpoint.ca else "pass its CA with --ca"
        cure = next((cure for word, cure in cures.items() if word in detail), other)
        return LinkError(f"its certificate is not trusted ({detail}); {cure}", final=True)
    if "ALERT" in text and any(word in text for word in ("CERTIFICATE", "UNKNOWN_CA", "DECRYPT")):
        return LinkError("it wants a client certificate that it trusts; check --cert", final=True)
    if "WRONG_VERSION_NUMBER" in text:
        return LinkError("it does not speak TLS on this port; check the URL's scheme", final=True)
    if "timed out" in str(error) or "SSL" in text or "reset" in text or "WebSocket" in text:
        secure = endpoint.address.scheme in ("mqtts", "wss")
        return LinkError(
            f"no MQTT answer ({error}); it may be at its limit of connections, "
            f"{'want a client certificate, ' * secure}or speak something else on this port"
        )
    return LinkError(str(error).rpartition("] ")[2].lower())
