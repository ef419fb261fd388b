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
_CLOSE_WAIT_S = 0.3
_SUBSCRIPTION_REFUSED = 0x80  # This is MQTT's return code in a SUBACK.
# A plain `Link` drops messages once this many are queued, as a broker would.
_MAX_QUEUED = 20_000
# The most topic filters in one packet. AWS IoT disconnects a client that sends more.
_MAX_FILTERS = 8
# The event loop holds only weak references to tasks, so those that close a client are kept here.
_closing: set[asyncio.Task[None]] = set()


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
    """An open connection that uses only aiomqtt's public API."""

    def __init__(self, client: aiomqtt.Client, deliver: Deliver) -> None:
        self._delivered = 0
        self._client = client
        self._deliver = deliver
        self._unsent: asyncio.Queue[tuple[str, bytes]] = asyncio.Queue(_MAX_QUEUED)
        self._tasks = [asyncio.create_task(work) for work in (self._read(), self._write())]

    @property
    def delivered(self) -> int:
        """How many messages have been passed to `deliver`."""
        return self._delivered

    @property
    def received(self) -> int:
        """A counter that grows whenever anything arrives, which shows that the link is alive."""
        return self._delivered

    def publish(self, *messages: tuple[str, bytes]) -> None:
        """Send messages, each a topic and a payload, without waiting for the broker."""
        with suppress(asyncio.QueueFull):
            for message in messages:
                self._unsent.put_nowait(message)

    async def subscribe(self, filters: Iterable[str]) -> None:
        for wanted in _batches(filters):
            self._about_to_ask()
            try:
                codes = await self._client.subscribe([(topic, 0) for topic in wanted])
            except aiomqtt.MqttError:
                raise LinkError("it did not answer a subscription", subscribing=True) from None
            for topic, code in zip(wanted, codes, strict=False):
                if getattr(code, "is_failure", code == _SUBSCRIPTION_REFUSED):
                    cause = f"it refused a subscription to {topic}; check its ACL"
                    raise LinkError(cause, final=True, subscribing=True)

    async def unsubscribe(self, filters: Iterable[str]) -> None:
        for unwanted in _batches(filters):
            self._about_to_ask()
            await self._client.unsubscribe(unwanted)

    def _about_to_ask(self) -> None:
        """aiomqtt is about to send a request, and to wait for the broker's answer."""

    async def lost(self) -> None:
        """Wait for the connection to end, and raise the error that ended it."""
        done, _ = await asyncio.wait(self._tasks, return_when=asyncio.FIRST_COMPLETED)
        done.pop().result()

    async def close(self) -> None:
        """Give queued messages, such as a leave, a moment to go out, and then stop."""
        try:
            if not any(task.done() for task in self._tasks):
                with suppress(TimeoutError):
                    async with asyncio.timeout(_CLOSE_WAIT_S):
                        await self._unsent.join()
        finally:
            for task in self._tasks:
                task.cancel()
                # Reading the exception keeps asyncio from logging it as never retrieved.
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
    """A link whose messages bypass aiomqtt, which only subscribes and notices the link's end."""

    def __init__(self, client: aiomqtt.Client, deliver: Deliver) -> None:
        self._shortcut = shortcut.Shortcut(client, deliver)
        self.publish = self._shortcut.publish  # type: ignore[method-assign]
        super().__init__(client, deliver)

    @property
    def delivered(self) -> int:
        return self._shortcut.delivered

    @property
    def received(self) -> int:
        """The number of socket reads, since a large message may take long to arrive whole."""
        return self._shortcut.reads

    def _about_to_ask(self) -> None:
        asyncio.get_running_loop().call_soon(self._shortcut.watch)


def _batches(filters: Iterable[str]) -> list[list[str]]:
    ordered = sorted(filters)
    return [ordered[at : at + _MAX_FILTERS] for at in range(0, len(ordered), _MAX_FILTERS)]


@asynccontextmanager
async def connect(endpoint: Endpoint, deliver: Deliver) -> AsyncIterator[Link]:
    """Open a link, which calls `deliver` with the topic and payload of each message.

    The link is a `FastLink` if the installed libraries allow it. A failure raises `LinkError`.
    """
    address = endpoint.address
    paho_log = _LastErrorLogger()
    client = aiomqtt.Client(
        address.host,
        address.port,
        # The id is random, since two clients with one id disconnect each other for ever.
        identifier=f"ca3nony{secrets.token_hex(8)}",
        username=endpoint.user,
        password=endpoint.read_password(),
        tls_context=endpoint.tls(),
        transport="websockets" if address.scheme.startswith("ws") else "tcp",
        websocket_path=address.path_and_query or None,
        keepalive=round(endpoint.keepalive),
        timeout=_TIMEOUT_S,
        logger=paho_log,
        max_queued_incoming_messages=_MAX_QUEUED,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
    )
    connected = False
    fast = shortcut.fits(client)
    if fast:
        shortcut.prepare(client)
    try:
        async with AsyncExitStack() as stack:
            await _open(client, fast)
            stack.push_async_exit(client)
            connected = True
            link = FastLink(client, deliver) if fast else Link(client, deliver)
            try:
                yield link
            finally:
                await link.close()
    except aiomqtt.MqttError as error:
        if (task := asyncio.current_task()) and task.cancelling():
            # A failure to close must not hide the cancellation.
            raise asyncio.CancelledError from None
        if connected:
            raise LinkError("the connection was lost") from None
        raise _diagnose(error, paho_log.last, endpoint) from None
    finally:
        if fast:
            shortcut.tidy(client)


async def _open(client: aiomqtt.Client, fast: bool) -> None:
    """Connect the client, and leave nothing open if the caller is cancelled.

    aiomqtt connects in a thread, which a cancellation does not stop. So after a cancellation,
    another task waits for the connection and closes it.
    """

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
        closing = asyncio.create_task(close_once_open())
        _closing.add(closing)
        closing.add_done_callback(_closing.discard)
        await asyncio.wait([closing], timeout=_CLOSE_WAIT_S)
        raise


def _diagnose(error: aiomqtt.MqttError, paho_error: str, endpoint: Endpoint) -> LinkError:
    """Turn a failure to connect into an error that gives the likely cause and the cure."""
    text = f"{error} {paho_error}"
    if isinstance(error, MqttConnectError):
        if "identifier" in text.lower():  # Ours are valid, but Mosquitto says this of a keepalive.
            cure = f"its limit on --keepalive may be under {endpoint.keepalive:g}s, so lower that"
            return LinkError(f"it refused the connection ({error}); {cure}")
        if not any(word in text.lower() for word in ("authori", "password")):
            return LinkError(f"it refused the connection ({error})")
        if endpoint.user is None:
            return LinkError("it wants a login; pass --username and a password", final=True)
        return LinkError(f"it refused user {endpoint.user!r}; check the password", final=True)
    if "CERTIFICATE_VERIFY_FAILED" in text:
        detail = text.partition("verify failed: ")[2].partition(" (_ssl")[0].rstrip(".")
        if "mismatch" in detail:
            cure = "use the host name that it was issued for"
        elif "expired" in detail:
            cure = "renew it"
        elif endpoint.ca:
            cure = f"check that {endpoint.ca} is its CA"
        else:
            cure = "pass its CA with --ca"
        return LinkError(f"its certificate is not trusted ({detail}); {cure}", final=True)
    if "ALERT" in text and any(word in text for word in ("CERTIFICATE", "UNKNOWN_CA", "DECRYPT")):
        return LinkError("it wants a client certificate that it trusts; check --cert", final=True)
    if "WRONG_VERSION_NUMBER" in text:
        return LinkError("it does not speak TLS on this port; check the URL's scheme", final=True)
    if "timed out" in str(error) or "SSL" in text or "reset" in text or "WebSocket" in text:
        secure = endpoint.address.scheme in ("mqtts", "wss")
        tls_cause = "want a client certificate, " if secure else ""
        return LinkError(
            f"no MQTT answer ({error}); it may be at its limit of connections, "
            f"{tls_cause}or speak something else on this port"
        )
    return LinkError(str(error).rpartition("] ")[2].lower())  # This drops "[Errno 111] ".
