"""A user's command that plays a role: how it is told where to play, and how it is ended."""

import os
import re
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import IO

import psutil

from ca3nony.broker.endpoint import Endpoint
from ca3nony.protocol.errors import InputError


def start(
    command: Sequence[str],
    endpoint: Endpoint,
    values: Mapping[str, str],
    output: IO[bytes] | None = None,
) -> subprocess.Popen[bytes]:
    """Start a user's command, and tell it where to play.

    Each of `values`, and the broker's URL, is put in a `CA3NONY_*` variable and replaces its
    `{key}` in the command. The login and the TLS files are passed only in variables. What it
    prints goes to `output`, or else to standard error.
    """
    values = {"broker": endpoint.address.with_query, **values}
    pattern = re.compile("|".join(f"\\{{{key}\\}}" for key in values))
    words = [pattern.sub(lambda found: values[found[0][1:-1]], word) for word in command]
    login = {"username": endpoint.user, "password": endpoint.read_password()}
    given = {**values, **login, **endpoint.model_dump(include={"ca", "cert", "key"})}
    replaced = {f"CA3NONY_{key.upper()}" for key in (*given, "password_file")}
    env = {key: value for key, value in os.environ.items() if key not in replaced}
    env |= {f"CA3NONY_{key.upper()}": str(value) for key, value in given.items() if value}
    try:
        # asyncio's subprocesses do not work on the loop that MQTT needs on Windows. The command
        # gets its own session, so that Ctrl-C reaches it through us, after the clock has stopped.
        return subprocess.Popen(
            words,
            env=env,
            stdin=subprocess.DEVNULL,
            stdout=output or sys.stderr,
            stderr=output,
            start_new_session=True,
        )
    except OSError as error:
        raise InputError(f"cannot start {words[0]}: {error.strerror}") from None


def end(process: psutil.Process, grace_s: float = 0) -> None:
    """Kill a command's process and all that it started, since the command may be a wrapper.

    With `grace_s`, they are first asked to terminate, and given that long to do so.
    """
    family = _family(process)
    if grace_s:
        ask_to_end(process)
        give_up_at = time.monotonic() + grace_s
        while any(map(_running, family)) and time.monotonic() < give_up_at:
            time.sleep(0.02)
    for relative in family:
        with suppress(psutil.Error):
            relative.kill()


def ask_to_end(process: psutil.Process) -> None:
    for relative in _family(process):
        with suppress(psutil.Error):
            relative.terminate()


def set_frozen(process: psutil.Process, frozen: bool) -> None:
    """Suspend a command's process and all that it started, or let them go on."""
    for relative in _family(process):
        with suppress(psutil.Error):
            (relative.suspend if frozen else relative.resume)()


def still_runs(process: psutil.Process) -> bool:
    """Whether a command's process, or any that it started, is running."""
    return any(map(_running, _family(process)))


def _family(process: psutil.Process) -> list[psutil.Process]:
    family = [process]
    with suppress(psutil.Error):
        family += process.children(recursive=True)
    # The children of a wrapper that has died are no longer its descendants. But they are still in
    # the process group that has its id, unless that id has since been given to another process.
    id_reused = not process.is_running() and psutil.pid_exists(process.pid)
    if sys.platform != "win32" and not id_reused:
        for pid in psutil.pids():
            with suppress(OSError, psutil.Error):
                if os.getpgid(pid) == process.pid:
                    family.append(psutil.Process(pid))
    return list(dict.fromkeys(family))


def _running(process: psutil.Process) -> bool:
    with suppress(psutil.Error):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False
