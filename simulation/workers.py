"""Runs tasks on every core of this machine, or on a Dask cluster."""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    wait,
)
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import TypeVar

from ca3nony.agents.loading import pickled
from ca3nony.protocol.errors import Ca3nonyError, InputError
from ca3nony.protocol.scenario import Scenario
from ca3nony.simulation import installation

T = TypeVar("T")

_MAX_TASKS_IN_FLIGHT = 1_024
_CONNECT_TIMEOUT_S = 5


def runs_per_task(scenario: Scenario, engine: str) -> int:
    """How many runs make about a second of work, so that an interruption loses little."""
    agent_slots = scenario.slots * (scenario.seats + 10)
    return max(1, (50_000_000 if engine == "kernel" else 100_000) // agent_slots)


def results(tasks: Iterable[Callable[[], T]], scheduler: str | None = None) -> Iterator[T]:
    """Run the tasks, and yield their results in the order in which they finish.

    `scheduler` is the address of a Dask scheduler. Without one, the tasks run on this machine.
    """
    tasks = iter(tasks)
    pending: set[Future[T]] = set()
    with _cluster(scheduler) if scheduler else _pool() as executor:
        while True:
            for task in islice(tasks, _MAX_TASKS_IN_FLIGHT - len(pending)):
                payload = pickle.dumps(_RunOnUnpickling(pickled(task)))
                pending.add(executor.submit(pickle.loads, payload))
            if not pending:
                return
            done, pending = wait(pending, return_when=FIRST_COMPLETED)
            for future in done:
                yield future.result()


@dataclass
class _RunOnUnpickling:
    """Unpickling this runs the task. So a scheduler sees only bytes, and needs no ca3nony."""

    task: bytes

    def __reduce__(self) -> tuple[object, ...]:
        return _run_pickled, (self.task,)


def _run_pickled(task: bytes) -> T:  # type: ignore[type-var]
    result: T = pickle.loads(task)()
    return result


@contextmanager
def _pool() -> Iterator[Executor]:
    """A worker process for each core. On the way out the workers are killed, not waited for."""
    before = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(
        installation.cores(), multiprocessing.get_context("spawn"), _init_worker
    )
    try:
        yield pool
    except BrokenExecutor:
        raise Ca3nonyError("a worker process died, perhaps for want of memory") from None
    finally:
        for worker in set(multiprocessing.active_children()) - before:
            worker.kill()
        pool.shutdown(cancel_futures=True)


def _init_worker() -> None:
    """Make a worker leave Ctrl-C to its parent, and exit when its parent does."""

    def exit_with_parent() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    sys.stdout = sys.stderr  # A strategy's print() must not end up in the result.
    threading.Thread(target=exit_with_parent, daemon=True).start()


@contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    installation.require("cluster", "--scheduler")
    from distributed import Client

    try:
        client = Client(address, timeout=_CONNECT_TIMEOUT_S)
    except OSError:
        raise Ca3nonyError(f"--scheduler {address}: no Dask scheduler answers there") from None
    except ValueError as error:
        raise InputError(f"--scheduler {address}: {error}") from None
    with client:
        try:
            yield client.get_executor(pure=False)
        except ImportError as error:
            raise Ca3nonyError(
                f"a worker lacks {error.name}; install ca3nony and its lab extra there"
            ) from None
