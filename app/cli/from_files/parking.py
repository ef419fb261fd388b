"""The `parking` command."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from ca3nony.broker.endpoint import Endpoint
from ca3nony.cli.from_files.shared import (
    FILE_PANEL,
    DayFirst,
    Decimal,
    Encoding,
    MaxSlots,
    MonthFirst,
    Run,
    Timezone,
    Where,
    column_option,
    hints_from,
    playing,
    save,
    show_beside,
    tell_reading,
)
from ca3nony.cli.options import Json, Only, Out, option
from ca3nony.protocol import limits
from ca3nony.protocol.scenario import Scenario


def parking(
    log: Annotated[Path, typer.Argument(metavar="LOG", help="Stays, as CSV, xlsx or JSON.")],
    bays: Annotated[
        int, option("--bays", "Bays or charging circuits.", min=1, max=limits.MAX_RESOURCES)
    ],
    scenario: Annotated[Scenario, Only("seed", "strategy", "backoff")],
    endpoint: Endpoint,
    turn: Annotated[str, option("--turn", "How long a turn lasts.", metavar="TIME")] = "30m",
    max_slots: MaxSlots = None,
    run: Run = None,
    out: Out = None,
    as_json: Json = False,
    where: Where = None,
    arrival: Annotated[str | None, column_option("--arrival", "the arrival, or DATE+TIME")] = None,
    departure: Annotated[
        str | None, column_option("--departure", "the departure, or DATE+TIME")
    ] = None,
    duration: Annotated[str | None, column_option("--duration", "the stay's length")] = None,
    duration_unit: Annotated[
        Literal["ms", "s", "min", "h", "d"] | None,
        option("--duration-unit", "Of bare numbers.", **FILE_PANEL),
    ] = None,
    vehicle: Annotated[str | None, column_option("--vehicle", "the vehicle")] = None,
    day_first: DayFirst = False,
    month_first: MonthFirst = False,
    timezone: Timezone = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
) -> None:
    """Let the vehicles in a log share bays by negotiation, beside two central policies."""
    from ca3nony.applications import answers
    from ca3nony.applications.reading.stays import Choices, read_stays
    from ca3nony.cli import display
    from ca3nony.results.folder import ResultFolder

    folder, turn_ms = ResultFolder(out, "parking"), answers.milliseconds(turn)
    hints = hints_from(encoding, day_first, month_first, timezone, decimal)
    read = read_stays(
        log, hints, Choices(arrival, departure, duration, duration_unit, vehicle, where or ())
    )
    tell_reading(read.columns, read.notes, read.skipped)
    with (
        playing(scenario, endpoint, run, max_slots) as setup,
        display.progress("stays", len(read.stays)) as advance,
    ):
        result = answers.parking(setup, read, bays, turn_ms, advance)
    path = save(result, folder)
    if as_json:
        print(result.json())
        return
    print(
        f"{result.sessions:,} stays from {result.first_arrival} to {result.last_departure}, at "
        f"most {result.peak_demand:,} at once\n"
    )
    lines = {
        "served": ("vehicles served", ".1%"),
        "wait_median_minutes": ("first wait, median (min)", ",.1f"),
        "wait_p95_minutes": ("first wait, 95th (min)", ",.1f"),
        "utilization": ("utilization", ".1%"),
        "jain": ("Jain index", ".3f"),
    }
    show_beside(lines, {str(row["policy"]).replace("_", " "): row for row in result.policies})
    print(
        "\n{negotiations:,} negotiations took {slots:,} slots and {messages:,} messages.".format(
            **result.cost
        )
    )
    print(f"The schedule and the timeline are in {path}")
