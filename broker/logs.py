"""Logs go to standard error: readable on a terminal, and JSON anywhere else."""

import sys
from typing import Any, Literal

# structlog imports rich if it can, for tracebacks that we never log. That is a tenth of an agent.
_hide_rich = "rich" not in sys.modules
if _hide_rich:
    sys.modules["rich"] = None  # type: ignore[assignment]
import structlog  # noqa: E402

if _hide_rich:
    del sys.modules["rich"]

Level = Literal["debug", "info", "warning", "error"]


def configure(level: Level) -> None:
    structlog.configure(
        processors=[
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="iso"),
            structlog.dev.ConsoleRenderer()
            if sys.stderr.isatty()
            else structlog.processors.JSONRenderer(),
        ],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        # One write for each line, so that the lines of several processes do not mix.
        logger_factory=structlog.WriteLoggerFactory(sys.stderr),
    )


def logger(**context: object) -> Any:
    return structlog.get_logger().bind(**context)
