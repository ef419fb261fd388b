"""Async iterators and context managers that stand up to what asyncio programs do with them."""

import asyncio
import functools
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import (
    AbstractAsyncContextManager,
    AsyncContextDecorator,
    asynccontextmanager,
    suppress,
)
from types import TracebackType
from typing import Any, Generic, ParamSpec, Self, TypeVar

from ca3nony.protocol.errors import Ca3nonyError

T = TypeVar("T")
P = ParamSpec("P")


class Stream(AsyncIterator[T]):
    """An async iterator that goes on after a wait for its next item has been cancelled.

    An async generator ends at that, and a timeout would then look like the end of the run.
    """

    def __init__(
        self,
        loop: asyncio.AbstractEventLoop,
        fetch: Callable[[], Awaitable[T]],
        close: Callable[[], None] = lambda: None,
    ) -> None:
        """`fetch` raises StopAsyncIteration at the end. `close` is called then, or on a drop."""
        self._fetch = fetch
        self._close = close
        self._closed = False
        self._loop = loop

    async def __anext__(self) -> T:
        if self._closed:
            raise StopAsyncIteration
        try:
            return await self._fetch()
        except StopAsyncIteration:
            await self.aclose()
            raise

    async def aclose(self) -> None:
        if not self._closed:
            self._closed = True
            self._close()

    def __del__(self) -> None:
        """A loop that is left by `break` drops its iterator, possibly on another thread."""
        if not self._closed:
            with suppress(RuntimeError):  # The event loop has been closed, so all is over anyway.
                self._loop.call_soon_threadsafe(self._close)


class _Reusable(AbstractAsyncContextManager[T], AsyncContextDecorator, Generic[T]):
    def __init__(self, make: Callable[[], AbstractAsyncContextManager[T]]) -> None:
        self._make = make
        self._entered: AbstractAsyncContextManager[T] | None = None

    def _recreate_cm(self) -> Self:
        """As a decorator, it makes a new one for each call of the decorated function."""
        return type(self)(self._make)

    async def __aenter__(self) -> T:
        if self._entered:
            raise Ca3nonyError("this connection is in use; call connect again for a second one")
        self._entered = self._make()
        try:
            return await self._entered.__aenter__()
        except BaseException:
            self._entered = None
            raise

    async def __aexit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> bool | None:
        assert self._entered is not None
        try:
            return await self._entered.__aexit__(kind, error, traceback)
        finally:
            self._entered = None


def reusable_context(
    function: Callable[P, AsyncIterator[T]],
) -> Callable[P, AbstractAsyncContextManager[T]]:
    """Like `asynccontextmanager`, but once its block has ended, it can be entered again."""
    once = asynccontextmanager(function)

    @functools.wraps(function)
    def make(*arguments: Any, **keywords: Any) -> _Reusable[T]:
        once(*arguments, **keywords)  # This raises a TypeError for wrong arguments at once.
        return _Reusable(functools.partial(once, *arguments, **keywords))

    return make
