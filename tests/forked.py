"""Starts the command as a real process, but forked from a server that has done the importing.

Importing takes half a second, and the tests start the command hundreds of times. `make test` and
`make test-long` ask for this with FORK_COMMANDS=1. The others start the installed command.
"""

import multiprocessing
import os
import subprocess
import sys
from multiprocessing import forkserver, resource_tracker
from pathlib import Path

WANTED = bool(os.environ.get("FORK_COMMANDS"))
_CONTEXT = multiprocessing.get_context("forkserver")


def start_server():
    before = dict(os.environ)
    os.environ["PYTHONPATH"] = os.pathsep.join(
        filter(None, [str(Path(__file__).parent), before.get("PYTHONPATH")])
    )
    _CONTEXT.set_forkserver_preload(["forked", "preloaded"])
    forkserver.ensure_running()
    os.environ.clear()
    os.environ.update(before)


class ForkedCommand:
    """It has the members of `subprocess.Popen` that the tests use, and a session of its own."""

    def __init__(self, args, cwd, env, stdout, stderr):
        self.args = args
        ready, telling = _CONTEXT.Pipe(duplex=False)
        given = args, os.fspath(cwd or Path.cwd()), env, stdout, stderr, telling
        self._process = _CONTEXT.Process(target=_run, args=given)
        self._process.start()
        self.pid = self._process.pid
        with ready:
            telling.close()
            ready.recv()

    @property
    def returncode(self):
        return self._process.exitcode

    def poll(self):
        return self.returncode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.returncode is None:
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.returncode

    def send_signal(self, number):
        if self.returncode is None:
            os.kill(self.pid, number)


def _run(args, cwd, env, stdout, stderr, telling):
    from ca3nony.__main__ import main

    os.setsid()
    resource_tracker._resource_tracker.__init__()  # A command has its own, and not the tests'.
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)
    for number, path in ((1, stdout), (2, stderr)):
        with path.open("a") as file:
            os.dup2(file.fileno(), number)
    sys.argv = args
    with telling:
        telling.send(None)
    main()
