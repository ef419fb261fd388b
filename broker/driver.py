"""Puts a role on MQTT, and keeps it there."""

import asyncio
import math
import os
import random
import signal
import sys
import threading
import time
from collections.abc import Callable, Coroutine
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any, ParamSpec, TypeVar

from ca3nony.broker import logs
from ca3nony.broker.endpoint import Endpoint
from ca3nony.broker.link import Link, LinkError, connect
from ca3nony.protocol import wire
from ca3nony.protocol.errors import Ca3nonyError
from ca3nony.protocol.limits import MAX_MESSAGE_BYTES
from ca3nony.protocol.role import Role

_FIRST_RETRY_S = 0.1
_LAST_RETRY_S = 1.0
_DEAF_S = 5
_LAST_WORDS_S = 5.0

P = ParamSpec("P")
T = TypeVar("T")


class Driver:
    def __init__(
        self, role: Role, endpoint: Endpoint, run_name: str, *, leaves: bool = True
    ) -> None:
        """If it `leaves`, a role that is stopped or fails gives up its place."""
        self.role = role
        self._endpoint = endpoint
        self._prefix = wire.prefix(run_name)
        self._leaves = leaves
        self._log = logs.logger(run=run_name, role=role.kind, name=role.name)
        self._link: Link | None = None
        self._silent_s: int | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._timer_at = math.inf
        self._subscribed: frozenset[str] = frozenset()
        self._attention = asyncio.Event()  # The role is done, has failed, or wants other topics.
        self._error: Exception | None = None

    async def serve(self) -> None:
        """Return when the role is done. Cancel to stop it sooner."""
        address = self._endpoint.address
        give_up_at = time.monotonic() + (self._endpoint.wait or math.inf)
        retry_s, ever_connected, last_cause = _FIRST_RETRY_S, False, ""
        warn_at = time.monotonic() + 2
        while not self.role.done and self._error is None:
            try:
                async with connect(self._endpoint, self.deliver) as link:
                    if ever_connected:
                        self._log.info("connected again", slot=self._slot)
                    retry_s, ever_connected, last_cause = _FIRST_RETRY_S, True, ""
                    await self._stay(link)
            except LinkError as error:
                now = time.monotonic()
                if (error.final or now >= give_up_at) and not ever_connected:
                    raise Ca3nonyError(f"cannot use the broker at {address}: {error}") from None
                if str(error) != last_cause and now >= warn_at:
                    last_cause = str(error)
                    self._log.warning(
                        "waiting for the broker",
                        broker=str(address),
                        cause=last_cause,
                        slot=self._slot,
                    )
                await asyncio.sleep(retry_s * random.uniform(0.5, 1.5))
                retry_s = min(2 * retry_s, _LAST_RETRY_S)
        if self._error is not None:
            raise self._error

    def deliver(self, topic: str, payload: bytes) -> None:
        self._silent_s = 0
        self.step(self.role.feed, topic.removeprefix(self._prefix), payload)

    def step(self, event: Callable[..., None], *arguments: object) -> None:
        """Give the role an event and the time, and carry out what it says."""
        role = self.role
        if self._link is None or role.done or self._error is not None:
            return
        try:
            event(*arguments, time.monotonic())
        except Exception as error:
            self._error = error
            role.outbox.clear()
        self.flush(self._link)
        if self._error is not None or role.done or role.subscriptions is not self._subscribed:
            self._attention.set()
        if (wake_at := role.wake_at) < self._timer_at:
            if self._timer is not None:
                self._timer.cancel()
            self._timer_at = wake_at
            delay_s = max(wake_at - time.monotonic(), 0.001)
            self._timer = asyncio.get_running_loop().call_later(delay_s, self._tick)

    @property
    def connected(self) -> bool:
        return self._link is not None

    @property
    def _slot(self) -> int | None:
        return self.role.next_slot - 1 if self.role.next_slot else None

    async def _stay(self, link: Link) -> None:
        tasks = list(map(asyncio.create_task, [link.lost(), self._attend(link), self._fall_deaf()]))
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            for task in done:
                task.result()
        except asyncio.CancelledError:
            self._leave(link)
            raise
        finally:
            self._link = None
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
        if self._error is not None:
            self._leave(link)

    async def _fall_deaf(self) -> None:
        """Return once a link that has carried messages falls silent, so that it is made anew.

        The clock beats every second, so this finds a dead link long before the keepalive does.
        """
        self._silent_s = None
        while self._silent_s is None or self._silent_s < _DEAF_S:
            await asyncio.sleep(1)  # Counted, not timed: a blocked strategy is not a dead link.
            if self._silent_s is not None:
                self._silent_s += 1

    async def _attend(self, link: Link) -> None:
        self._subscribed = frozenset()
        while not self.role.done and self._error is None:
            self._attention.clear()
            had, self._subscribed = self._subscribed, self.role.subscriptions
            await link.subscribe(self._prefix + topic for topic in self._subscribed - had)
            await link.unsubscribe(self._prefix + topic for topic in had - self._subscribed)
            if self._link is None:
                self._link = link
                self.step(self.role.connected)
            await self._attention.wait()

    def _tick(self) -> None:
        self._timer, self._timer_at = None, math.inf
        self.step(self.role.tick)

    def _leave(self, link: Link) -> None:
        if self._leaves:
            self.role.stop()
            self.flush(link)

    def flush(self, link: Link) -> None:
        role = self.role
        for message in role.outbox:
            if len(payload := wire.encode(message)) <= MAX_MESSAGE_BYTES:
                link.publish(self._prefix + message.topic, payload)
            else:  # The broker would cut us off for it.
                role.drop("too-large", message.topic)
        role.outbox.clear()
        for level, event, fields in role.notes:
            getattr(self._log, level)(event, slot=self._slot, **fields)
        role.notes.clear()


class _DaemonThreads(ThreadPoolExecutor):
    """Runs each call on a daemon thread, so that a hanging connect cannot delay our exit."""

    def submit(self, fn: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> Future[T]:
        future: Future[T] = Future()

        def call() -> None:
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(fn(*args, **kwargs))
                except Exception as error:
                    future.set_exception(error)

        threading.Thread(target=call, daemon=True).start()
        return future


def new_loop() -> asyncio.AbstractEventLoop:
    if sys.platform == "win32":
        loop: asyncio.AbstractEventLoop = asyncio.SelectorEventLoop()
    else:
        import uvloop

        loop = uvloop.new_event_loop()
    loop.set_default_executor(_DaemonThreads())
    return loop


def run_until_stopped(main: Coroutine[Any, Any, None]) -> None:
    """Run a process's main coroutine until it returns, or SIGINT or SIGTERM arrives.

    From then on the process has `_LAST_WORDS_S` to end, even if a strategy never returns.
    """
    with asyncio.Runner(loop_factory=new_loop) as runner:
        loop = runner.get_loop()
        task = loop.create_task(main)

        def cancel() -> None:
            # Again and again, since a library may swallow one cancellation or wait on a dead link.
            task.cancel()
            loop.call_later(0.5, cancel)

        def stop(*_: object) -> None:
            if not loop.is_closed():
                loop.call_soon_threadsafe(cancel)
            last_resort = threading.Timer(_LAST_WORDS_S, os._exit, [1])
            last_resort.daemon = True
            last_resort.start()

        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, stop)
        with suppress(asyncio.CancelledError):
            loop.run_until_complete(task)
