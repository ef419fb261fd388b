"""Processes that end with the benchmark that started them."""

import json
import multiprocessing
import os
import queue
import resource
import secrets
import shutil
import socket
import sqlite3
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from importlib.resources import files
from pathlib import Path
from statistics import median
from typing import Any

import psutil

COMMAND = str(Path(sys.executable).with_name("ca3nony"))


def spread(values: Sequence[float]) -> str:
    """The median, and the range."""
    digits = 0 if median(values) >= 100 else 1 if median(values) >= 10 else 2
    return f"{median(values):,.{digits}f} ({min(values):,.{digits}f} to {max(values):,.{digits}f})"


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )


@contextmanager
def running(command: Sequence[str], **options: Any) -> Iterator[subprocess.Popen[bytes]]:
    with subprocess.Popen(command, **options) as process:
        try:
            yield process
        finally:
            process.terminate()


@contextmanager
def mosquitto(tuned: bool = True) -> Iterator[str]:
    """The shipped configuration, or the default one, on a free loopback port. Gives its URL."""
    program = shutil.which("mosquitto", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
    if program is None:
        sys.exit("this benchmark needs Mosquitto")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    shipped = files("ca3nony.broker").joinpath("mosquitto.conf").read_text()
    shipped = shipped if tuned else shipped.partition("\n\n")[0] + "\n"
    with tempfile.NamedTemporaryFile("w", suffix=".conf") as config:
        config.write(shipped.replace("listener 1883", f"listener {port} 127.0.0.1"))
        config.write("sys_interval 1\n")
        config.flush()
        with running([program, "-c", config.name], stderr=subprocess.DEVNULL) as process:
            while not _listening(port):
                if process.poll() is not None:
                    sys.exit("Mosquitto did not start")
                time.sleep(0.02)
            yield f"mqtt://127.0.0.1:{port}"


def install_release(commit: str, folder: Path) -> str:
    """Install an earlier commit of this project. Returns the PYTHONPATH under which it is used."""
    archive = ["git", "archive", "--prefix=source/", "-o", str(folder / "source.zip"), commit]
    subprocess.run(archive, cwd=Path(__file__).parent.parent, check=True)
    pip = sys.executable, "-m", "pip", "-q", "install", "--no-deps", "--no-build-isolation"
    subprocess.run([*pip, "--target", folder / "site", folder / "source.zip"], check=True)
    return str(folder / "site")


def play(
    url: str, *more: str, program: Sequence[str] = (COMMAND,), **flags: object
) -> dict[str, Any]:
    """`ca3nony run`, with its journal, as a user would start it.

    If it converged, the summary also has the slots per second while `cold`, and once `settled`.
    """
    words = [f"--{key.replace('_', '-')}={value}" for key, value in flags.items()]
    with tempfile.TemporaryDirectory() as folder:
        command = [*program, "run", "--broker", url, "--out", folder, "--json", *words, *more]
        done = subprocess.run(command, capture_output=True, text=True)
        if done.returncode:
            sys.exit(done.stderr)
        with closing(sqlite3.connect(Path(folder, "journal.sqlite"))) as journal:
            times = dict(journal.execute("SELECT slot, at FROM signals"))
    summary = json.loads(done.stdout)
    turn, last = summary["converged_at"], summary["slots"]
    if turn and turn < last:
        summary["cold"] = turn / (times[turn] - times[0])
        summary["settled"] = (last - turn) / (times[last] - times[turn])
    return summary


def with_peak_memory(url: str, every_s: float = 3, **flags: int) -> tuple[dict, float]:
    """The proportional set size of all the run's processes, which counts a shared page once."""
    done, peak = threading.Event(), 0

    def sample() -> None:
        nonlocal peak
        while not done.wait(every_s):
            with suppress(psutil.Error):
                peak = max(
                    peak,
                    sum(
                        p.memory_full_info().pss for p in psutil.Process().children(recursive=True)
                    ),
                )

    threading.Thread(target=sample, daemon=True).start()
    try:
        return play(url, **flags), peak / 1e6
    finally:
        done.set()


def in_processes(
    function: Callable[..., float], url: str, agents: int, resources: int, slots: int
) -> float:
    """Run a peer's hub and its agents, a process each. Gives the hub's result."""
    forks = multiprocessing.get_context("fork")
    ready, result = forks.Barrier(agents + 1), forks.Queue()
    port, topic = int(url.rpartition(":")[2]), f"peer/{secrets.token_hex(3)}"

    def job(number: int) -> None:
        value = function(port, topic, number, agents, resources, slots, ready)
        if number < 0:
            result.put(value)

    processes = [forks.Process(target=job, args=[number]) for number in range(-1, agents)]
    try:
        for process in processes:
            process.start()
        while not any(process.exitcode for process in processes):
            with suppress(queue.Empty):
                return result.get(timeout=1)
        sys.exit("a peer's process failed")
    finally:
        for process in processes:
            process.kill()
            process.join()


def _listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
