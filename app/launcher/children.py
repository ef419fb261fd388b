"""Child processes that report to their parent, and never outlive it.

A parent that forks imports once for all of them, and must have no threads and no event loop. One
that spawns pickles each job, so a job holds no socket: it is handed its child's `listener`.
"""

import gc
import math
import multiprocessing
import os
import pickle
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any, NamedTuple

from ca3nony.agents.loading import pickled
from ca3nony.broker.process import stop_signals
from ca3nony.protocol.errors import Ca3nonyError

# Windows can wait on no more than 63 handles in one call.
_MOST_AT_ONCE = 60 if sys.platform == "win32" else math.inf
_POLL_S = 0.01

# How long a child has to end by itself before it is killed.
_GRACE_S = 2.0

Tell = Callable[[object], None]
"""Sends an event from a child to its parent."""
Job = Callable[..., object]
"""A child's work. It takes a `Tell`, and then the listener if there is one. Its result is told."""


class Exit(NamedTuple):
    """The event that a child has ended. A negative status is the signal that killed it."""

    status: int


@dataclass(eq=False)
class Child:
    """A job, and the process that currently runs it, if any. It may be started many times."""

    name: str
    job: Job
    listener: socket.socket | None = None
    extra_s: float = 0  # The time that it may take to end, on top of `_GRACE_S`.
    process: BaseProcess | None = None
    finished: bool = False
    deaths: list[float] = field(default_factory=list)  # When it recently died.


class Children:
    """Starts children, gathers their events, and stops them."""

    def __init__(self, start_method: str) -> None:
        self._forks = start_method == "fork"
        self._context: Any = multiprocessing.get_context(start_method)
        # Nothing is ever written here. A child sees the end of the file when the parent is gone.
        self._lifeline_reader, self._lifeline_writer = self._context.Pipe(duplex=False)
        self._running: dict[Any, Child] = {}  # Each child, by the pipe that its events come from.

    def start(self, child: Child) -> None:
        reader, writer = self._context.Pipe(duplex=False)
        job = child.job if self._forks else pickled(child.job)
        grace_s = _GRACE_S + child.extra_s
        given = job, child.listener, grace_s, writer, self._lifeline_reader, self._lifeline_writer
        process = self._context.Process(target=_child_main, args=given, name=child.name)
        if self._forks:
            gc.freeze()  # Otherwise the child's garbage collector would copy every shared page.
        try:
            with _holding_ctrl_c(spawning=not self._forks):
                process.start()
        except OSError as error:
            raise Ca3nonyError(f"cannot start {child.name}: {error.strerror}") from None
        finally:
            writer.close()
        child.process = process
        self._running[reader] = child

    def events(self, timeout_s: float) -> Iterator[tuple[Child, object]]:
        """Wait up to `timeout_s`, and yield one event from each child that has one.

        An event is a value that the child told, a `Ca3nonyError` that it raised, or at last an
        `Exit`.
        """
        # The pipes are typed `Any`, since on Windows they are not `Connection`s.
        ready: list[Any] = wait_for_any(list(self._running), timeout_s)
        for reader in ready:
            child = self._running[reader]
            try:
                event = reader.recv()
            except (EOFError, OSError):
                event = self._reap(reader)
            yield child, event

    def stop(self, first: Child | None = None) -> list[tuple[Child, object]]:
        """End every child, and return their last events. `first` ends before the others."""
        events: list[tuple[Child, object]] = []
        if first and sys.platform != "win32":
            events += self._end([first])
        self._lifeline_writer.close()
        events += self._end(list(self._running.values()))
        for reader in list(self._running):
            self._reap(reader)
        return events

    def _end(self, children: list[Child]) -> Iterator[tuple[Child, object]]:
        """Ask children to end, and yield events until they have or their time is up."""
        if sys.platform != "win32":  # On Windows, this would kill a child before its last events.
            for child in children:
                if child.process:
                    child.process.terminate()
        extra_s = max((child.extra_s for child in children), default=0)
        deadline = time.monotonic() + _GRACE_S + extra_s
        while any(child.process for child in children):
            left_s = deadline - time.monotonic()
            if left_s <= 0:
                return
            yield from self.events(left_s)

    def _reap(self, reader: Connection) -> Exit:
        child = self._running.pop(reader)
        process, child.process = child.process, None
        assert process is not None
        # A child that has closed its pipe is as good as gone, and SIGKILL keeps its status.
        process.kill()
        process.join()
        reader.close()
        return Exit(process.exitcode or 0)


@contextmanager
def _holding_ctrl_c(spawning: bool) -> Iterator[None]:
    """Block SIGINT while a child starts.

    The child inherits the block, so Ctrl-C gives no traceback while it is still importing.
    """
    if sys.platform == "win32":
        yield
        return
    if spawning:
        resource_tracker.ensure_running()  # Starting the tracker later would unblock SIGINT.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _child_main(
    job: Job | bytes,
    listener: socket.socket | None,
    grace_s: float,
    pipe: Connection,
    lifeline: Connection,
    parents_end: Connection,
) -> None:
    """Run a job in the child, send its result or its error to the parent, and exit."""
    parents_end.close()
    for number in stop_signals():
        signal.signal(number, signal.SIG_DFL)
    if sys.platform != "win32":
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
    threading.Thread(target=_die_with_parent, args=(lifeline, grace_s), daemon=True).start()
    os.dup2(2, 1)  # A strategy's print() must not end up in the result.

    def tell(event: object) -> None:
        with suppress(OSError):
            pipe.send(event)

    try:
        work = pickle.loads(job) if isinstance(job, bytes) else job
        tell(work(tell, listener) if listener else work(tell))
    except Ca3nonyError as error:
        tell(error)
    with suppress(OSError):
        sys.stdout.flush()
    os._exit(0)


def _die_with_parent(lifeline: Connection, grace_s: float) -> None:
    """Once the parent closes the lifeline or dies, stop this process, by force after `grace_s`."""
    with suppress(EOFError, OSError):
        lifeline.recv_bytes()
    if sys.platform == "win32":
        signal.raise_signal(signal.SIGTERM)
    else:
        os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(grace_s)
    os._exit(1)


def wait_for_any(pipes: list[Any], timeout_s: float, most: float = _MOST_AT_ONCE) -> list[Any]:
    """The pipes that can be read. If there are more than `most`, they are polled in groups."""
    if len(pipes) <= most:
        return wait(pipes, timeout_s)
    groups = [pipes[first : first + int(most)] for first in range(0, len(pipes), int(most))]
    give_up_at = time.monotonic() + timeout_s
    while not (ready := [pipe for group in groups for pipe in wait(group, 0)]):
        if time.monotonic() >= give_up_at:
            break
        time.sleep(_POLL_S)
    return ready
