"""One role on the caller's event loop: its task, its errors, and waiting for it to change."""

import asyncio
import math
import os
import time
from asyncio.proactor_events import BaseProactorEventLoop
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from typing import TypedDict

from ca3nony.broker import logs
from ca3nony.broker.driver import Driver
from ca3nony.broker.endpoint import Endpoint
from ca3nony.broker.link import Link
from ca3nony.protocol.errors import BrokerError, Ca3nonyError, RunEnded
from ca3nony.protocol.limits import checked_name
from ca3nony.protocol.member import PATIENCE_S, Membership, unheard
from ca3nony.protocol.role import Role, new_id

# A clock beats every second. If none is heard by this time, the program goes on unjoined.
_LISTEN_S = 1.2


class Connection(TypedDict, total=False):
    """The commands' flags for a broker."""

    username: str
    password: str
    password_file: str | os.PathLike[str]
    ca: str | os.PathLike[str]
    cert: str | os.PathLike[str]
    key: str | os.PathLike[str]
    keepalive: float | str
    wait: float | str


def name_for(name: str | None, kind: str) -> str:
    return checked_name(f"{kind}-{new_id()}" if name is None else name, "name")


def _require_selector(loop: asyncio.AbstractEventLoop) -> None:
    """aiomqtt has the loop watch its socket, which the default loop of Windows cannot do."""
    if isinstance(loop, BaseProactorEventLoop):
        raise Ca3nonyError(
            "this event loop cannot watch sockets; run the program with "
            "asyncio.Runner(loop_factory=asyncio.SelectorEventLoop).run(main())"
        )


class Session(Driver):
    """A driver that a program can await. It runs as a task while `playing` is entered."""

    def __init__(
        self,
        role: Role,
        membership: Membership | None,
        broker: str,
        run: str,
        connection: Connection,
    ) -> None:
        """The `membership` is the role's place in a clock's run. A peer has none."""
        given = {key: value for key, value in connection.items() if value is not None}
        endpoint = Endpoint.of({"broker": broker, **given})
        super().__init__(role, endpoint, checked_name(run, "run"), log=logs.StdlibLogger(role.name))
        self.membership = membership
        self.loop = asyncio.get_running_loop()
        _require_selector(self.loop)
        self.over = False
        self.on_change: Callable[[], None] = lambda: None
        self._run = run
        self._changed = asyncio.Event()
        self._failure: Exception | None = None
        self._failure_seen = False

    def flush(self, link: Link) -> None:
        super().flush(link)
        self._notify()

    def tell_role(self, event: Callable[[float], None]) -> None:
        """Give the role an event now. What it sends goes out now, or once the link is back."""
        event(time.monotonic())
        self.role_changed()

    def role_changed(self) -> None:
        """Let the role act now on a change that the program has made to it.

        In rounds, the next message that would make it act may be minutes away.
        """
        self.step(lambda _: None)
        self._notify()

    async def until(self, condition: Callable[[], object]) -> bool:
        """Wait for a condition. False if the run ends first. Raises the role's error, if any."""
        while not (self._failure or condition() or self.over):
            self._changed.clear()
            await self._changed.wait()
        if self._failure:
            self._failure_seen = True
            raise self._failure
        return bool(condition())

    async def until_or_stop(self, condition: Callable[[], object]) -> None:
        """Like `until`, for an iterator's next item: the run's end is the iterator's end."""
        if not await self.until(condition):
            raise StopAsyncIteration

    @asynccontextmanager
    async def playing(self) -> AsyncIterator[None]:
        """Connect and join on entry, and leave on exit."""
        task = asyncio.create_task(self._serve_and_watch())
        try:
            await self.until(lambda: self.connected)
            if self.membership:
                await self._join(self.membership)
            yield
        finally:
            self._end()
            self.stop()
            task.cancel()
            await asyncio.wait([task])  # If we are cancelled again, it still ends by itself.
        if self._failure and not self._failure_seen:
            raise self._failure

    async def _join(self, member: Membership) -> None:
        """Wait for the clock's answer, but only if there is a clock to be heard."""
        with suppress(TimeoutError):
            async with asyncio.timeout(_LISTEN_S):
                await self.until(lambda: member.clock_heard_at > -math.inf)
        if member.clock_heard_at > -math.inf:
            await self.until(lambda: member.run)

    async def _serve_and_watch(self) -> None:
        watchdog = asyncio.create_task(self._await_the_clock())
        try:
            await self.serve()
        except Exception as error:
            self._failure = error
        finally:
            watchdog.cancel()
            self._end()

    async def _await_the_clock(self) -> None:
        """Fail if no clock answers in time. A run that has ended has no clock left to say so."""
        member, wait_s = self.membership, self._endpoint.wait
        if not (member and wait_s):
            return
        await self.until(lambda: self.connected)
        await asyncio.sleep(max(wait_s, 2 * _LISTEN_S))
        if member.run is not None:
            return
        if time.monotonic() - member.clock_heard_at < PATIENCE_S:
            self.stop(BrokerError(f"{self.role.name}: {unheard(self.role.name)}"))
        else:
            cause = "it has ended or has not begun; pass wait=0 to wait for it"
            self.stop(RunEnded(f"no clock answers for the run {self._run!r}: {cause}"))

    def _end(self) -> None:
        self.over = True
        self._notify()

    def _notify(self) -> None:
        self.on_change()
        self._changed.set()
