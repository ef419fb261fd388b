"""The `parking` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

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
    TimeFormat,
    Timezone,
    Where,
    column_option,
    hints_from,
    playing,
    save,
    show_beside,
    tell_reading,
)
from ca3nony.cli.options import Json, Only, Out, option, tell
from ca3nony.cli.progress import progress
from ca3nony.protocol.scenario import Scenario

if TYPE_CHECKING:
    from ca3nony.applications.parking_answers import ParkingResult, ParkingStudy

# Each figure's label and format.
_FIGURES = {
    "need_met": ("need met", ".1%"),
    "served": ("vehicles served", ".1%"),
    "wait_median_minutes": ("first wait, median (min)", ",.1f"),
    "wait_p95_minutes": ("first wait, 95th (min)", ",.1f"),
    "utilization": ("utilization", ".1%"),
    "jain": ("Jain index", ".3f"),
}
_ENERGY_FIGURES = {"kwh_delivered": ("delivered (kWh)", ",.0f"), "peak_kw": ("peak (kW)", ",.1f")}


def parking(
    log: Annotated[Path, typer.Argument(metavar="LOG", help="Stays, as CSV, xlsx or JSON.")],
    scenario: Annotated[Scenario, Only("seed", "strategy", "backoff")],
    endpoint: Endpoint,
    bays: Annotated[
        str | None,
        option("--bays", "Bays or circuits: 4, 4,6,8 or 4..12. Default: a range.", metavar="N"),
    ] = None,
    turn: Annotated[
        str, option("--turn", "How long a round lasts, or stay: until it leaves.", metavar="TIME")
    ] = "30m",
    by: Annotated[
        str | None, option("--by", "Give a result for each site in it.", metavar="COLUMN")
    ] = None,
    power: Annotated[
        float | None, option("--power", "A bay's kW, to get the need from the energy.")
    ] = None,
    max_stay: Annotated[
        str | None, option("--max-stay", "Cut longer stays to this, such as 24h.", metavar="TIME")
    ] = None,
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
    direction: Annotated[
        str | None, column_option("--direction", "in or out, if each has a row")
    ] = None,
    charging: Annotated[str | None, column_option("--charging", "charging time, or none")] = None,
    energy: Annotated[str | None, column_option("--energy", "the energy, in kWh")] = None,
    time_format: TimeFormat = None,
    duration_format: Annotated[
        str | None, option("--duration-format", "Such as dd:hh:mm or hhmm.", **FILE_PANEL)
    ] = None,
    day_first: DayFirst = False,
    month_first: MonthFirst = False,
    timezone: Timezone = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
) -> None:
    """Let the vehicles in a log share bays by negotiation, beside central policies."""
    from ca3nony.applications import parking_answers as answers
    from ca3nony.applications.reading.stays import Choices, read_stays
    from ca3nony.results.folder import ResultFolder

    folder = ResultFolder(out, "parking")
    turn_ms = answers.turn_length_ms(turn)
    answers.counts_of(bays)  # This refuses a bad --bays before a long file is read.
    hints = hints_from(
        encoding, day_first, month_first, timezone, decimal, time_format, duration_format
    )
    cap_ms = None if max_stay is None else answers.milliseconds(max_stay, "--max-stay")
    choices = Choices(
        arrival=arrival,
        departure=departure,
        duration=duration,
        duration_unit=duration_unit,
        vehicle=vehicle,
        where=where or (),
        by=by,
        max_stay_ms=cap_ms,
        charging=charging,
        energy=energy,
        power=power,
        direction=direction,
    )
    read = read_stays(log, hints, choices)
    tell_reading(read.columns, read.notes, read.skipped)
    work = sum(len(site_log.stays) for site_log, _ in answers.plan(read, bays))
    with (
        playing(scenario, endpoint, run, max_slots) as setup,
        progress("stays", work) as advance,
    ):
        result = answers.parking(setup, read, bays, turn_ms, advance)
    path = save(result, folder)
    if as_json:
        if isinstance(result, answers.ParkingResult) and not result.cost["slots"]:
            tell(_uncontested(result))
        print(result.json())
    elif isinstance(result, answers.ParkingResult):
        _show(result)
        print(f"The results are in {path}")
    else:
        _show_study(result, answers.ENOUGH)
        print(f"The results are in {path}")


def _uncontested(result: "ParkingResult") -> str:
    """The sentence that says why a result needed no negotiation."""
    if result.peak_demand <= result.bays:
        return f"Demand never exceeds the {result.bays:,} bays, so there is nothing to negotiate."
    return "No two vehicles ever wait for the same turn, so there is nothing to negotiate."


def _show(result: "ParkingResult") -> None:
    print(
        f"{result.sessions:,} stays from {result.first_arrival} to {result.last_departure}, at "
        f"most {result.peak_demand:,} at once\n"
    )
    lines = _FIGURES | ({} if result.kwh_needed is None else _ENERGY_FIGURES)
    if result.negotiated.jain_vehicles is not None:
        lines["jain_vehicles"] = "Jain index of vehicles", ".3f"
    columns = {str(row["policy"]).replace("_", " "): row for row in result.policies}
    if result.peak_demand <= result.bays and result.negotiated == result.first_come_first_served:
        columns = {"any policy": columns["negotiated"]}
    show_beside(lines, columns)
    cost = "{negotiations:,} negotiations took {slots:,} slots and {messages:,} messages."
    print("\n" + (cost.format(**result.cost) if result.cost["slots"] else _uncontested(result)))
    _show_premises([result])


def _show_premises(results: list["ParkingResult"]) -> None:
    """Print the need that no bays can meet, and what the vehicles are taken to know."""
    for result in {result.site: result for result in results}.values():
        if not result.need_beyond_reach:
            continue
        site = "" if result.site is None else f"{result.site}: "
        energy = ""
        if result.kwh_needed is not None:
            energy = f" ({result.kwh_beyond_reach:,.0f} of {result.kwh_needed:,.0f} kWh)"
        print(
            f"{site}No number of bays can meet {result.need_beyond_reach:.1%} of the need{energy}, "
            "as those stays are too short. The need met is a share of the rest."
        )
    if any(result.cost["slots"] for result in results):
        print(results[0].assumes)


def _show_study(study: "ParkingStudy", enough: float) -> None:
    """Print a row for each result, and the fewest bays that meet the share `enough` of the need."""
    from ca3nony.cli import display

    by_site = study.results[0].site is not None
    figures = {key: _FIGURES[key] for key in ("need_met", "served", "wait_p95_minutes", "jain")}
    figures |= {} if study.results[0].kwh_needed is None else _ENERGY_FIGURES
    beyond_reach = any(result.need_beyond_reach for result in study.results)
    goal = f"{enough:.0%} of the need" + (" that can be met" if beyond_reach else "")
    header = ["site", "stays"] if by_site else []
    header += ["bays", *(label for label, _ in figures.values())]
    rows = []
    for result in study.results:
        row = [result.site, f"{result.sessions:,}"] if by_site else []
        row.append(f"{result.bays:,}")
        row += [format(getattr(result.negotiated, key), spec) for key, (_, spec) in figures.items()]
        rows.append(row)
    display.console().print(display.table(header, rows))
    print()
    if by_site:
        found = [[site, count or "more"] for site, count in study.enough.items()]
        display.console().print(display.table(["site", f"bays for {goal}"], found))
    elif count := study.enough[""]:
        print(f"Of these, {count:,} is the fewest that meets {goal}.")
    else:
        print(f"None of these meets {goal}.")
    _show_premises(study.results)
