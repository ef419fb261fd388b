"""Runs the supervisor in a fresh interpreter.

A caller of `ca3nony.run` may have threads, an event loop, or a script with no `__main__` guard.
Forking from there is unsafe, so the plan goes through a pipe to a process that has none of these.
"""

import os
import pickle
import signal
import subprocess
import sys
from contextlib import suppress

from ca3nony.agents.loading import pickled
from ca3nony.broker import logs
from ca3nony.launcher.plan import Plan
from ca3nony.launcher.supervisor import Supervisor
from ca3nony.protocol.errors import Ca3nonyError
from ca3nony.results.summary import Summary


def supervise(plan: Plan) -> Summary:
    # The caller's path comes first, so that its modules unpickle. Then the plan.
    start = "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer)"
    command = [sys.executable, "-P", "-c", f"{start}; import {__name__} as it; it.main()"]
    request = pickle.dumps(sys.path) + pickled(plan)
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        assert process.stdin is not None and process.stdout is not None
        try:
            process.stdin.write(request)
            process.stdin.flush()
            reply = process.stdout.read()
        finally:
            process.terminate()
    if not reply:
        raise Ca3nonyError(f"the supervisor died with status {process.returncode}")
    result = pickle.loads(reply)
    if isinstance(result, Ca3nonyError):
        raise result
    assert isinstance(result, Summary)
    return result


def main() -> None:
    reply = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    plan: Plan = pickle.load(sys.stdin.buffer)
    logs.configure(plan.log_level)
    caller = os.getppid()

    def follow_caller() -> None:
        if os.getppid() != caller:
            signal.raise_signal(signal.SIGTERM)

    result: Summary | Ca3nonyError
    try:
        result = Supervisor(plan, lambda _: follow_caller()).run()
    except Ca3nonyError as error:
        result = error
    with suppress(BrokenPipeError), reply:
        pickle.dump(result, reply)
