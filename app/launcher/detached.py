"""Runs a job that starts processes in a fresh interpreter.

A caller of `ca3nony.run` may have threads, an event loop, or a script with no `__main__` guard.
Forking from there is unsafe, and spawning runs the script again. So the job goes through a pipe to
a process that has none of these.
"""

import asyncio
import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from ca3nony.agents.loading import pickled
from ca3nony.protocol.errors import Ca3nonyError

T = TypeVar("T")


def call(job: Callable[[], T]) -> T:
    """Run a job in a fresh interpreter, and return its result or raise its `Ca3nonyError`."""
    request = pickle.dumps(sys.path) + pickled(job)
    with _start() as process:
        try:
            result: T = _exchange(process, request)
        finally:
            process.terminate()
    return result


async def acall(job: Callable[[], T]) -> T:
    """Like `call`, but awaitable. Cancelling it stops the job, and waits for it to end."""
    request = pickle.dumps(sys.path) + pickled(job)
    process = _start()
    exchange = asyncio.ensure_future(asyncio.to_thread(_exchange_and_close, process, request))
    try:
        result: T = await asyncio.shield(exchange)
    except asyncio.CancelledError:
        process.terminate()
        # Reading the exception keeps asyncio from logging it as never retrieved.
        exchange.add_done_callback(lambda done: done.cancelled() or done.exception())
        await asyncio.wait([exchange])
        raise
    return result


def _start() -> subprocess.Popen[bytes]:
    # The new process reads the caller's `sys.path` before the job, so that the job unpickles.
    start = "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer)"
    command = [sys.executable, "-P", "-c", f"{start}; import {__name__} as it; it.main()"]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)


def _exchange(process: subprocess.Popen[bytes], request: bytes) -> Any:
    """Send the request to the process, and wait for its result."""
    assert process.stdin is not None and process.stdout is not None
    with suppress(BrokenPipeError), process.stdin:
        process.stdin.write(request)
    if not (reply := process.stdout.read()):
        raise Ca3nonyError(f"the supervisor died with status {process.wait()}")
    if isinstance(result := pickle.loads(reply), Ca3nonyError):
        raise result
    return result


def _exchange_and_close(process: subprocess.Popen[bytes], request: bytes) -> Any:
    with process:
        return _exchange(process, request)


_CALLER = os.getppid()


def follow_caller(*_: object) -> None:
    """Stop this process if its caller has died. A job calls this now and then."""
    if os.getppid() != _CALLER:
        signal.raise_signal(signal.SIGTERM)


def main() -> None:
    """Run in the fresh interpreter: read a job from standard input, and write back its result."""
    reply = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What the job prints must not end up in the reply.
    try:
        result = pickle.load(sys.stdin.buffer)()
    except Ca3nonyError as error:
        result = error
    with suppress(BrokenPipeError), reply:
        pickle.dump(result, reply)
