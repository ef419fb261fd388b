"""Reads how long each vehicle in a log needs to charge."""

import math
import re
from collections.abc import Sequence

from ca3nony.applications.reading.moments import DAY_S, TimeParser, kind_of
from ca3nony.applications.reading.numbers import number_text, read_column, read_durations, unit_in
from ca3nony.applications.reading.table import Column, Table
from ca3nony.protocol.errors import InputError

_CHARGING = [r"charg(e|ing)(time|duration|minutes|hours)|ladezeit|ladedauer|donecharging"]
_NOT_CHARGING = [r"start\w*|begin\w*|cost|fee|price|rate|non|not|no|idle|after"]
_DONE = [r"done|end\w*|full|complete\w*|finish\w*"]
_ENERGY = [r"kwh(delivered|total)|deliveredkwh|totalkwh|energy|energie\w*|consum\w*", r"[km]?wh"]
_ENERGY_UNITS = {None: ("Wh", 1e-3), "k": ("kWh", 1), "m": ("MWh", 1e3)}  # By prefix, in kWh.

Needs = list[float | None]
"""Each row's charging time in seconds, or None where it is not known."""


def read_needs(
    table: Table,
    charging: str | None,
    energy: str | None,
    power: float | None,
    unit: str | None,
    starts: Sequence[float | None],
    used: Sequence[Column],
) -> tuple[str | None, Needs]:
    """The name of the column that gives the needs, or None if none does, and the needs.

    With `power` in kW, the needs come from a column of energy, and otherwise from one of charging
    times. `charging` and `energy` name those columns, and `unit` is `--duration-unit`. `starts` are
    the arrivals, and `used` are the columns that gave the stays' own times.
    """
    if energy and power is None:
        raise InputError("--energy needs --power, a bay's kW")
    if power is not None:
        if charging:
            raise InputError("give --charging or --power, not both")
        column, needs = _from_energy(table, energy, power)
    else:
        found = None if charging == "none" else charging_column(table, charging, used)
        if found is None:
            return None, [None] * len(starts)
        column = found
        try:
            needs = _from_time(table, column, unit, starts)
        except InputError as error:
            if charging:
                raise
            table.notes.append(f"{column.name!r} is not taken for the need: {error}")
            return None, [None] * len(starts)
    if not any(need and need > 0 for need in needs):
        table.fail(f"{column.name!r} gives no vehicle a need; pass --charging none, or a column")
    return column.name, [None if need is None or need < 0 else need for need in needs]


def charging_column(table: Table, given: str | None, used: Sequence[Column]) -> Column | None:
    """The column named `given`, or else the first unused one that is named like a charging time."""
    if given:
        return table.column(given, "--charging")
    others = [c for c in table.columns if c not in used and not c.fits(_NOT_CHARGING)]
    return next((c for c in others if c.sample and c.fits(_CHARGING)), None)


def _from_time(
    table: Table, column: Column, unit: str | None, starts: Sequence[float | None]
) -> Needs:
    """The needs in a column of durations, or of the times at which charging was done."""
    kind = "other" if column.mostly(number_text) else kind_of(column)
    if kind == "moment":
        pairs = zip(starts, TimeParser(table, [column]).read(column), strict=True)
        return [None if start is None or full is None else full - start for start, full in pairs]
    seconds = read_durations(table, column, None if unit_in(column) else unit)
    if kind == "time" and column.fits(_DONE):
        # These are times of day, so charging was done within a day of the arrival.
        return [
            None if start is None or full is None else (full - start) % DAY_S
            for start, full in zip(starts, seconds, strict=True)
        ]
    return seconds


def _from_energy(table: Table, given: str | None, power: float) -> tuple[Column, Needs]:
    """The column of energy, and the time that each row's energy takes to deliver at `power` kW."""
    if not 0 < power < math.inf:
        raise InputError(f"--power: should be above 0 kW, not {power:g}")
    numeric = [column for column in table.columns if column.mostly(number_text)]
    column = (
        table.column(given, "--energy")
        if given
        else table.best(numeric, _ENERGY, "energy", "--energy")
    )
    if column is None:
        table.fail(f"no column holds the energy; choose with --energy from {table.listing}")
    stated = re.search(r"(k|(?<![a-z])m)?wh", f"{column.sample[:1]} {column.name}".lower())
    unit, kwh_per_unit = _ENERGY_UNITS[stated[1] if stated else "k"]
    table.notes.append(f"{column.name!r} is in {unit}, at {power:g} kW")
    seconds_per_unit = 3_600 * kwh_per_unit / power
    energies = read_column(table, column)
    return column, [None if energy is None else energy * seconds_per_unit for energy in energies]
