"""Logs go to standard error: readable on a terminal, and JSON anywhere else."""

import importlib
import logging
import os
import sys
from collections.abc import Callable
from typing import Any, Literal, TextIO

Level = Literal["debug", "info", "warning", "error"]


def _structlog() -> Any:
    """Import structlog on first use, so that a program which embeds a role never loads it."""
    if "structlog" not in sys.modules and "rich" not in sys.modules:
        # structlog imports rich if it can, for tracebacks that we never log. rich would be a
        # tenth of an agent's memory, so it is hidden during the import.
        sys.modules["rich"] = None  # type: ignore[assignment]
        try:
            return importlib.import_module("structlog")
        finally:
            del sys.modules["rich"]
    return importlib.import_module("structlog")


def line(text: str) -> None:
    """Write a line to standard error in one call, so that processes do not mix their lines."""
    try:
        sys.stderr.write(f"{text}\n")
        sys.stderr.flush()
    except OSError:  # Nobody reads the log, or its disk is full. The game matters more.
        silence(sys.stderr)


class _LineLogger:
    """The sink to which structlog hands each rendered line."""

    debug = info = warning = error = staticmethod(line)


class StdlibLogger:
    """A stand-in for `logger` inside a user's program, which writes to Python's `logging`."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, level: str) -> Callable[..., None]:
        def log(event: str, **fields: object) -> None:
            details = " ".join(f"{key}={value!r}" for key, value in fields.items())
            getattr(logging.getLogger("ca3nony"), level)("%s: %s (%s)", self._name, event, details)

        return log


def silence(stream: TextIO) -> None:
    """Redirect a stream that has failed to the null device."""
    with open(os.devnull, "wb") as nowhere:  # noqa: PTH123
        os.dup2(nowhere.fileno(), stream.fileno())


def configure(level: Level) -> None:
    structlog = _structlog()
    structlog.configure(
        processors=[
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="iso"),
            structlog.dev.ConsoleRenderer()
            if sys.stderr.isatty()
            else structlog.processors.JSONRenderer(),
        ],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=lambda *_: _LineLogger(),
    )


def logger(**context: object) -> Any:
    """A structlog logger that adds `context` to every line."""
    return _structlog().get_logger().bind(**context)
