"""What `negotiate`, `parking` and `wireless` share."""

import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from ca3nony.agents.loading import load_all
from ca3nony.broker import logs
from ca3nony.broker.endpoint import Endpoint
from ca3nony.cli.options import BROKER_FLAGS, name_option, option, refuse_flags
from ca3nony.protocol.errors import InputError
from ca3nony.protocol.scenario import Scenario

if TYPE_CHECKING:
    from ca3nony.applications.answers import ApplicationResult
    from ca3nony.applications.negotiation import Setup
    from ca3nony.applications.reading.options import Hints
    from ca3nony.results.folder import ResultFolder

FILE_PANEL = {"rich_help_panel": "Reading the file"}
_SHOWN_LINES = 5

Run = Annotated[
    str | None, name_option("--run", "The run's name on the broker; random by default.")
]
MaxSlots = Annotated[
    int | None,
    option(
        "--max-slots", "Give up on an agreement after this many. Default: 100·K·(R + 10).", min=1
    ),
]
Encoding = Annotated[str | None, option("--encoding", "Such as cp1250.", **FILE_PANEL)]
DayFirst = Annotated[bool, option("--day-first", "03/04 is in April.", **FILE_PANEL)]
MonthFirst = Annotated[bool, option("--month-first", "03/04 is in March.", **FILE_PANEL)]
Timezone = Annotated[
    str | None,
    option("--timezone", "Of times with no offset, such as Europe/London.", **FILE_PANEL),
]
Decimal = Annotated[
    Literal["point", "comma"] | None, option("--decimal", "The decimal mark.", **FILE_PANEL)
]
TimeFormat = Annotated[
    str | None,
    option("--time-format", "As for strptime, such as '%d.%m.%y %Hh%M'.", **FILE_PANEL),
]
Where = Annotated[
    list[str] | None,
    option(
        "--where",
        "Keep only these rows; * and ? are wildcards.",
        metavar="COLUMN=VALUE",
        **FILE_PANEL,
    ),
]


def column_option(flag: str, holding: str) -> Any:
    return option(flag, f"The column with {holding}.", metavar="COLUMN", **FILE_PANEL)


def hints_from(
    encoding: str | None,
    day_first: bool = False,
    month_first: bool = False,
    timezone: str | None = None,
    decimal: Literal["point", "comma"] | None = None,
    time_format: str | None = None,
    duration_format: str | None = None,
) -> "Hints":
    """The hints for reading a file, from the flags of the same names."""
    from ca3nony.applications.reading.options import Hints

    if day_first and month_first:
        raise InputError("give --day-first or --month-first, not both")
    order = day_first if day_first or month_first else None  # None leaves the order to the reader.
    return Hints(encoding, order, timezone, decimal, time_format, duration_format)


@contextmanager
def playing(
    scenario: Scenario, endpoint: Endpoint, run: str | None, max_slots: int | None
) -> "Iterator[Setup]":
    """Yield the setup for playing. Meanwhile, what a strategy prints goes to standard error."""
    from ca3nony.applications.negotiation import Setup

    if not endpoint.if_named():
        refuse_flags(["--run", *BROKER_FLAGS], "needs --broker")
    logs.configure("warning")
    with redirect_stdout(sys.stderr):
        yield Setup(
            scenario,
            load_all(scenario.strategies),
            endpoint.if_named(),
            run,
            max_slots,
        )


def tell_reading(
    columns: Mapping[str, str], notes: Sequence[str], skipped: Mapping[str, list[int]]
) -> None:
    """Say on standard error which columns of a file were used, and which lines were skipped."""
    lines = [", ".join(f"{role}: {name!r}" for role, name in columns.items()), *notes]
    for cause, numbers in skipped.items():
        shown = ", ".join(map(str, numbers[:_SHOWN_LINES]))
        if len(numbers) > _SHOWN_LINES:
            shown += ", ..."
        lines.append(f"skipped {len(numbers):,} with {cause}: line {shown}")
    for line in filter(None, lines):
        print(line, file=sys.stderr)


def save(answer: "ApplicationResult", folder: "ResultFolder") -> Path:
    """Save an answer, with a warning if its plot needs an extra that is not installed."""
    from ca3nony.simulation import installation

    try:
        if answer.plot_name:
            installation.require("lab", "the plot")
    except InputError as error:
        print(error, file=sys.stderr)
    return answer.save(folder)


def show_beside(
    lines: Mapping[str, tuple[str, str]], columns: Mapping[str, Mapping[str, Any]]
) -> None:
    """Print results side by side.

    `lines` gives each figure's label and format by its key. `columns` gives each result's figures
    by the column's title.
    """
    from ca3nony.cli import display

    rows = []
    for key, (label, spec) in lines.items():
        values = [figures[key] for figures in columns.values()]
        rows.append([label, *("–" if value is None else f"{value:{spec}}" for value in values)])
    display.console().print(display.table(["", *columns], rows))
