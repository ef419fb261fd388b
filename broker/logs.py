"""Logs go to standard error: readable on a terminal, and JSON anywhere else."""

import importlib
import logging
import os
import sys
from collections.abc import Callable
from typing import Any, Literal, TextIO

Level = Literal["debug", "info", "warning", "error"]


def _structlog() -> Any:
    """Imported on first use, so that a program which embeds a role keeps its own as it is."""
    if "structlog" not in sys.modules and "rich" not in sys.modules:
        # It imports rich if it can, for tracebacks that we never log. That is a tenth of an agent.
        sys.modules["rich"] = None  # type: ignore[assignment]
        try:
            return importlib.import_module("structlog")
        finally:
            del sys.modules["rich"]
    return importlib.import_module("structlog")


def line(text: str) -> None:
    """One write for each line, so that the lines of several processes do not mix."""
    try:
        sys.stderr.write(f"{text}\n")
        sys.stderr.flush()
    except OSError:  # Nobody reads the log, or its disk is full. The game matters more.
        silence(sys.stderr)


class _LineLogger:
    debug = info = warning = error = staticmethod(line)


class Standard:
    """In place of `logger`, inside a user's program: it writes to that program's own logging."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, level: str) -> Callable[..., None]:
        def log(event: str, **fields: object) -> None:
            details = " ".join(f"{key}={value!r}" for key, value in fields.items())
            getattr(logging.getLogger("ca3nony"), level)("%s: %s (%s)", self._name, event, details)

        return log


def silence(stream: TextIO) -> None:
    """From now on, what is written to a stream that has failed goes nowhere."""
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
    return _structlog().get_logger().bind(**context)
