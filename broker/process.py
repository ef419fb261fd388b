"""The event loop of a process of our own, and how it is stopped."""

import asyncio
import os
import signal
import sys
import threading
from collections.abc import Callable, Coroutine
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any, ParamSpec, TypeVar

_SHUTDOWN_S = 5.0

P = ParamSpec("P")
T = TypeVar("T")


def stop_signals() -> list[signal.Signals]:
    """The signals that stop a process. SIGHUP is one, unless it is ignored, as under `nohup`."""
    signals = [signal.SIGINT, signal.SIGTERM]
    hang_up = getattr(signal, "SIGHUP", None)  # Windows has no SIGHUP.
    if hang_up and signal.getsignal(hang_up) is not signal.SIG_IGN:
        signals.append(hang_up)
    return signals


def allow_open_files(wanted: int) -> int:
    """Raise the limit on open files toward `wanted`, and return how many of those it allows."""
    if sys.platform == "win32":
        return wanted
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    target = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
    if soft != resource.RLIM_INFINITY and soft < target:
        try:
            resource.setrlimit(resource.RLIMIT_NOFILE, (target, hard))
        except (OSError, ValueError):  # macOS has a lower limit than the one that it reports.
            return soft
    return target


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
    """An event loop that can watch sockets, as aiomqtt needs: uvloop, except on Windows."""
    if sys.platform == "win32":
        loop: asyncio.AbstractEventLoop = asyncio.SelectorEventLoop()
    else:
        import uvloop

        loop = uvloop.new_event_loop()
    loop.set_default_executor(_DaemonThreads())
    return loop


def run_until_stopped(main: Coroutine[Any, Any, None], extra_s: float = 0) -> None:
    """Run a process's main coroutine until it returns, or a signal stops it.

    After a signal, the process exits within `_SHUTDOWN_S` plus `extra_s`, even if a strategy never
    returns.
    """
    with asyncio.Runner(loop_factory=new_loop) as runner:
        loop = runner.get_loop()
        task = loop.create_task(main)

        def cancel() -> None:
            # This repeats, since a library may swallow one cancellation or wait on a dead link.
            task.cancel()
            loop.call_later(0.5, cancel)

        def stop(*_: object) -> None:
            if not loop.is_closed():
                loop.call_soon_threadsafe(cancel)
            last_resort = threading.Timer(_SHUTDOWN_S + extra_s, os._exit, [1])
            last_resort.daemon = True
            last_resort.start()

        for number in stop_signals():
            signal.signal(number, stop)
        with suppress(asyncio.CancelledError):
            loop.run_until_complete(task)
