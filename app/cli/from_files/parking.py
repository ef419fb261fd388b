"""The `parking` command."""

import json
from dataclasses import asdict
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
    plotted,
    show_beside,
    tell_reading,
)
from ca3nony.cli.options import Json, Only, Out, option
from ca3nony.protocol import limits
from ca3nony.protocol.errors import InputError
from ca3nony.protocol.scenario import Scenario
from ca3nony.protocol.settings import seconds
from ca3nony.results.tables import Verbatim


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
    from ca3nony.applications.parking import park
    from ca3nony.applications.reading.moments import text_of
    from ca3nony.applications.reading.stays import Choices, read_stays
    from ca3nony.cli import display
    from ca3nony.results.folder import ResultFolder

    scenario.refuse(["agents", "episodes"], "the log decides who plays, and for how long")
    folder, turn_ms = ResultFolder(out, "parking"), _milliseconds(turn)
    hints = hints_from(encoding, day_first, month_first, timezone, decimal)
    read = read_stays(
        log, hints, Choices(arrival, departure, duration, duration_unit, vehicle, where or ())
    )
    tell_reading(read.columns, read.notes, read.skipped)
    with (
        playing(scenario, endpoint, run, max_slots, resources=bays) as setup,
        display.progress("stays", len(read.stays)) as advance,
    ):
        parked = park(read.stays, turn_ms, setup, advance)

    def when(ms: int) -> str:
        return text_of(ms / 1_000) + "Z" * read.in_utc

    services = {name: asdict(service) for name, service in parked.services.items()}
    result = {
        "version": 1,
        "sessions": len(read.stays),
        "skipped": sum(map(len, read.skipped.values())),
    }
    result |= {"peak_demand": parked.peak_demand, "bays": bays}
    span = {
        "first_arrival": when(parked.demand[0][0]),
        "last_departure": when(parked.demand[-1][0]),
    }
    reading = {"columns": read.columns, "notes": read.notes, "skipped_lines": read.skipped}
    text = json.dumps(
        {
            **result,
            "turn_minutes": turn_ms / 60_000,
            **span,
            **services,
            "cost": parked.cost,
            "input": reading,
        }
    )
    schedule = [
        {
            "stay": s.stay,
            "line": read.stays[s.stay].line,
            "vehicle": read.stays[s.stay].vehicle,
            "bay": s.bay,
            "start": Verbatim(when(s.start)),
            "end": Verbatim(when(s.end)),
        }
        for s in parked.spells
    ]
    figures = plotted(
        "timeline", lambda charts: charts.timeline(parked, bays, turn_ms, read.in_utc)
    )
    path = folder.save({"schedule": schedule}, figures, text)
    if as_json:
        print(text)
        return
    print(
        f"{len(read.stays):,} stays from {span['first_arrival']} to {span['last_departure']}, at "
        f"most {parked.peak_demand:,} at once\n"
    )
    lines = {
        "served": ("vehicles served", ".1%"),
        "wait_median_minutes": ("first wait, median (min)", ",.1f"),
        "wait_p95_minutes": ("first wait, 95th (min)", ",.1f"),
        "utilization": ("utilization", ".1%"),
        "jain": ("Jain index", ".3f"),
    }
    show_beside(lines, {name.replace("_", " "): values for name, values in services.items()})
    print(
        "\n{negotiations:,} negotiations took {slots:,} slots and {messages:,} messages.".format(
            **parked.cost
        )
    )
    print(f"The schedule and the timeline are in {path}")


def _milliseconds(turn: str) -> int:
    try:
        length_s = seconds(turn)
    except ValueError as error:
        raise InputError(f"--turn: {error}, not {turn!r}") from None
    # A bare 30 would be seconds, and nobody means that.
    if (
        not turn.strip()[-1].isalpha()
        or not isinstance(length_s, float)
        or not 1 <= length_s <= 1e9
    ):
        raise InputError(
            f"--turn: should be a second or more, with its unit, such as 30m, not {turn!r}"
        )
    return round(1_000 * length_s)
