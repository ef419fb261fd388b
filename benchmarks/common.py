"""Processes that end with the benchmark that started them."""

import os
import resource
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.resources import files
from pathlib import Path
from statistics import median
from typing import Any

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
def mosquitto() -> Iterator[str]:
    """The shipped configuration, on a free port of loopback. Gives its URL."""
    program = shutil.which("mosquitto", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
    if program is None:
        sys.exit("this benchmark needs Mosquitto")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    shipped = files("ca3nony.broker").joinpath("mosquitto.conf").read_text()
    with tempfile.NamedTemporaryFile("w", suffix=".conf") as config:
        config.write(shipped.replace("listener 1883", f"listener {port} 127.0.0.1"))
        config.flush()
        with running([program, "-c", config.name], stderr=subprocess.DEVNULL) as process:
            while not _listening(port):
                if process.poll() is not None:
                    sys.exit("Mosquitto did not start")
                time.sleep(0.02)
            yield f"mqtt://127.0.0.1:{port}"


def _listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
