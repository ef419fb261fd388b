"""Child processes that report to their parent, and never outlive it.

Children are forked where that is safe, so the parent imports once for all of them. The parent
must therefore have no threads and no event loop.
"""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any, NamedTuple

from ca3nony.agents.loading import pickled
from ca3nony.protocol.errors import Ca3nonyError

FORKS = sys.platform == "linux"
# How long a child has to end by itself before it is killed.
GRACE_S = 2.0

Tell = Callable[[object], None]
Job = Callable[[Tell], object]


class Exit(NamedTuple):
    status: int


@dataclass(eq=False)
class Child:
    name: str
    job: Job
    process: BaseProcess | None = None
    finished: bool = False
    deaths: list[float] = field(default_factory=list)


class Children:
    def __init__(self) -> None:
        self._context: Any = multiprocessing.get_context("fork" if FORKS else "spawn")
        # Nothing is ever written here. A child sees the end of the file when the parent is gone.
        self._lifeline = self._context.Pipe(duplex=False)
        self._running: dict[Connection, Child] = {}

    def start(self, child: Child) -> None:
        reader, writer = self._context.Pipe(duplex=False)
        job = child.job if FORKS else pickled(child.job)
        process = self._context.Process(
            target=_live, args=(job, writer, *self._lifeline), name=child.name
        )
        try:
            process.start()
        except OSError as error:
            raise Ca3nonyError(f"cannot start {child.name}: {error.strerror}") from None
        finally:
            writer.close()
        child.process = process
        self._running[reader] = child

    def events(self, timeout_s: float) -> Iterator[tuple[Child, object]]:
        """What children have told us: a value, a `Ca3nonyError`, and at last an `Exit`."""
        for reader in wait(list(self._running), timeout_s):
            assert isinstance(reader, Connection)
            child = self._running[reader]
            try:
                event = reader.recv()
            except (EOFError, OSError):
                event = self._reap(reader)
            yield child, event

    def stop(self) -> list[tuple[Child, object]]:
        """End every child, and return their last words."""
        for child in self._running.values():
            assert child.process is not None
            child.process.terminate()
        events: list[tuple[Child, object]] = []
        deadline = time.monotonic() + GRACE_S
        while self._running and (left_s := deadline - time.monotonic()) > 0:
            events += self.events(left_s)
        for reader in list(self._running):
            self._reap(reader)
        return events

    def _reap(self, reader: Connection) -> Exit:
        child = self._running.pop(reader)
        process, child.process = child.process, None
        assert process is not None
        # A child that has closed its pipe is as good as gone, and SIGKILL leaves its status be.
        process.kill()
        process.join()
        reader.close()
        return Exit(process.exitcode or 0)


def _live(
    job: Job | bytes, pipe: Connection, lifeline: Connection, parents_end: Connection
) -> None:
    parents_end.close()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_DFL)
    threading.Thread(target=_die_with_parent, args=(lifeline,), daemon=True).start()
    os.dup2(2, 1)  # A strategy's print() must not end up in the result.

    def tell(event: object) -> None:
        with suppress(OSError):
            pipe.send(event)

    try:
        tell((pickle.loads(job) if isinstance(job, bytes) else job)(tell))
    except Ca3nonyError as error:
        tell(error)
    with suppress(OSError):
        sys.stdout.flush()
    os._exit(0)


def _die_with_parent(lifeline: Connection) -> None:
    with suppress(EOFError, OSError):
        lifeline.recv_bytes()
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(GRACE_S)
    os._exit(1)
