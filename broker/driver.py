"""Connects one role to MQTT, and reconnects whenever the connection is lost."""

import asyncio
import math
import random
import time
from collections.abc import Callable
from typing import Any

from ca3nony.broker import logs
from ca3nony.broker.endpoint import Endpoint
from ca3nony.broker.link import FastLink, Link, LinkError, connect
from ca3nony.protocol import wire
from ca3nony.protocol.errors import BrokerError
from ca3nony.protocol.limits import MAX_MESSAGE_BYTES
from ca3nony.protocol.role import Role

_FIRST_RETRY_S = 0.1
_MAX_RETRY_S = 1.0
_SILENCE_S = 5  # A link that is silent for this long is taken for dead.
_SHORT_LIVED_S = 5  # A link that ends sooner than this was probably cut off by the broker.
_FIRST_WARNING_S = 2.0
_WARN_EVERY_S = 30.0
_DOT_ADVICE = (
    "some brokers refuse or rewrite '.' in a topic, so choose a --run and a --name without one"
)


class Driver:
    """Gives a role its messages and timer ticks, and publishes what the role sends."""

    def __init__(
        self, role: Role, endpoint: Endpoint, run_name: str, *, leaves: bool = True, log: Any = None
    ) -> None:
        """With `leaves`, a role that is stopped or fails gives up its place in the game."""
        self.role = role
        self.timer_rate = 1.0  # How fast time passes as the role sees it. Only a fault changes it.
        self._endpoint = endpoint
        self._prefix = wire.prefix(run_name)
        self._leaves = leaves
        self._log = log or logs.logger(run=run_name, role=role.kind, name=role.name)
        self._link: Link | None = None
        self._stopped = self._ever_connected = False
        self._up_since = math.inf  # When the link came up, or infinity while it is down.
        self._largest_sent = 0  # The size of the largest payload sent on the current link.
        self._timer: asyncio.TimerHandle | None = None
        self._timer_at = math.inf
        self._subscribed: frozenset[str] = frozenset()
        self._subscribing = False  # Whether the broker has yet to confirm those.
        # This is set when the role is done, has failed, or wants other topics.
        self._needs_attention = asyncio.Event()
        self._error: Exception | None = None

    async def serve(self) -> None:
        """Run the role until it is done. Cancel the task, or call `stop`, to end sooner.

        Only the first connection may fail for good. After that, the driver retries for ever.
        """
        address = self._endpoint.address
        give_up_at = time.monotonic() + (self._endpoint.wait or math.inf)
        retry_s = _FIRST_RETRY_S
        quiet_until = time.monotonic() + _FIRST_WARNING_S
        warned_of = ""
        warned_at = -math.inf
        while self._should_run:
            self._largest_sent = 0
            try:
                async with connect(self._endpoint, self.deliver) as link:
                    await self._use_link(link)
            except LinkError as error:
                now = time.monotonic()
                cause = self._explain(error)
                if self._subscribing:
                    self._subscribing = False
                    self.role.subscriptions_failed(now * self.timer_rate)
                if (error.final or now >= give_up_at) and not self._ever_connected:
                    raise BrokerError(f"cannot use the broker at {address}: {cause}") from None
                if self._up_since < math.inf:
                    if now - self._up_since > _SHORT_LIVED_S:
                        warned_of = ""  # The link was healthy, so its loss is worth a new warning.
                    retry_s = _FIRST_RETRY_S
                    self._up_since = math.inf
                warning_due = str(error) != warned_of or now >= warned_at + _WARN_EVERY_S
                if now >= quiet_until and warning_due:
                    warned_of, warned_at = str(error), now
                    self._log.warning(
                        "waiting for the broker", cause=cause, broker=str(address), slot=self._slot
                    )
                await asyncio.sleep(retry_s * random.uniform(0.5, 1.5))
                retry_s = min(2 * retry_s, _MAX_RETRY_S)
        if self._error is not None:
            raise self._error

    def stop(self, error: Exception | None = None) -> None:
        """Make `serve` return, or raise `error`.

        A library can swallow a cancellation, but it cannot swallow this.
        """
        self._stopped = True
        self._error = self._error or error
        self._needs_attention.set()

    def deliver(self, topic: str, payload: bytes) -> None:
        """Give the role a message from the broker, with the run's prefix taken off its topic."""
        if not topic.startswith(self._prefix) and "." in self._prefix:
            self.stop(BrokerError(f"the broker delivers {topic:.80} as this run's; {_DOT_ADVICE}"))
        self.step(self.role.feed, topic.removeprefix(self._prefix), payload)

    def step(self, event: Callable[..., None], *arguments: object) -> None:
        """Call `event`, a method of the role, with `arguments` and the time.

        Then publish what the role has sent, and set the timer for its next tick. Nothing happens
        while the link is down.
        """
        role = self.role
        if self._link is None or not self._should_run:
            return
        try:
            event(*arguments, time.monotonic() * self.timer_rate)
        except Exception as error:
            self._error = error
            role.outbox.clear()
        self.flush(self._link)
        if self._error is not None or role.done or role.subscriptions is not self._subscribed:
            self._needs_attention.set()
        if (wake_at := role.wake_at) < self._timer_at:
            if self._timer is not None:
                self._timer.cancel()
            self._timer_at = wake_at
            delay_s = max(wake_at / self.timer_rate - time.monotonic(), 0.001)
            self._timer = asyncio.get_running_loop().call_later(delay_s, self._tick)

    @property
    def connected(self) -> bool:
        return self._link is not None

    @property
    def _should_run(self) -> bool:
        return not (self.role.done or self._stopped or self._error)

    @property
    def _slot(self) -> int | None:
        """The last slot that the role has seen, for the log."""
        return self.role.next_slot - 1 if self.role.next_slot else None

    def _explain(self, error: LinkError) -> str:
        """The error's text, with a likely cause where the circumstances suggest one."""
        if error.subscribing and "." in self._prefix + self.role.name:
            return f"{error}; {_DOT_ADVICE}"
        if self._up_since < math.inf and time.monotonic() - self._up_since < _SHORT_LIVED_S:
            size = f"{self._largest_sent:,} bytes"
            return f"{error} at once; if that recurs, the broker's packet limit may be under {size}"
        return str(error)

    async def _use_link(self, link: Link) -> None:
        """Serve the role on one link, until the role ends or the link is lost or falls silent."""
        tasks = [
            asyncio.create_task(link.lost()),
            asyncio.create_task(self._keep_subscribed(link)),
            asyncio.create_task(self._await_silence(link)),
        ]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            for task in done:
                task.result()
        except asyncio.CancelledError:
            self._leave(link)
            raise
        finally:
            self._link = None
            self._timer_at = math.inf
            if self._timer is not None:
                self._timer.cancel()
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
        if self._error is not None or self._stopped:
            self._leave(link)

    async def _await_silence(self, link: Link) -> None:
        """Return once a link that has carried messages falls silent, so that it is made anew.

        The clock beats every second, so this finds a dead link long before the keepalive does.
        """
        silent_s = 0
        received = link.received
        while silent_s < _SILENCE_S:
            # Seconds are counted and not timed, so a strategy that blocks the loop is not silence.
            await asyncio.sleep(1)
            silent = self.role.hears_heartbeats and link.delivered and link.received == received
            silent_s = silent_s + 1 if silent else 0
            received = link.received

    async def _keep_subscribed(self, link: Link) -> None:
        """Keep the link's subscriptions equal to the role's, until the role ends.

        The role is told that it is connected once its first subscriptions are in place.
        """
        self._subscribed = frozenset()
        while self._should_run:
            self._needs_attention.clear()
            previous, self._subscribed = self._subscribed, self.role.subscriptions
            self._subscribing = True
            await link.subscribe(self._prefix + topic for topic in self._subscribed - previous)
            self._subscribing = False
            await link.unsubscribe(self._prefix + topic for topic in previous - self._subscribed)
            if self._link is None:
                self._on_connected(link)
            await self._needs_attention.wait()

    def _on_connected(self, link: Link) -> None:
        if self._ever_connected:
            self._log.info("connected again", slot=self._slot)
        elif not isinstance(link, FastLink):
            self._log.info("this aiomqtt or paho allows no short cut, so the link is slower")
        self._link = link
        self._ever_connected = True
        self._up_since = time.monotonic()
        self.step(self.role.connected)

    def _tick(self) -> None:
        self._timer, self._timer_at = None, math.inf
        self.step(self.role.tick)

    def _leave(self, link: Link) -> None:
        if self._leaves and not self.role.done:
            self.role.stop()
            self.flush(link)

    def flush(self, link: Link) -> None:
        """Publish the role's outbox, and log its notes."""
        role = self.role
        encoded = []
        for message in role.outbox:
            payload = wire.encode(message)
            if len(payload) <= MAX_MESSAGE_BYTES:
                encoded.append((self._prefix + message.topic, payload))
                self._largest_sent = max(self._largest_sent, len(payload))
            else:  # The broker would disconnect us for so large a message.
                role.drop("too-large", message.topic)
        role.outbox.clear()
        if encoded:
            link.publish(*encoded)
        for level, event, fields in role.notes:
            getattr(self._log, level)(event, slot=self._slot, **fields)
        role.notes.clear()
