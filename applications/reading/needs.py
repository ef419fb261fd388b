"""How long each vehicle in a log needs to charge."""

import math
from collections.abc import Sequence

from ca3nony.applications.reading.moments import Calendar, kind_of
from ca3nony.applications.reading.numbers import digits, durations, numbers
from ca3nony.applications.reading.table import Column, Table
from ca3nony.protocol.errors import InputError

_CHARGING = [r"charg(e|ing)(time|duration|minutes|hours)|ladezeit|ladedauer|donecharging"]
_NOT_CHARGING = [r"start\w*|begin\w*|cost|fee|price|hrs?rate"]
_ENERGY = [r"kwh(delivered|total)|deliveredkwh|totalkwh|energy|energie\w*|consum\w*", r"k?wh"]

Needs = list[float | None]
"""In seconds, by row."""


def read_needs(
    table: Table,
    charging: str | None,
    energy: str | None,
    power: float | None,
    unit: str | None,
    starts: Sequence[float | None],
    used: Sequence[Column],
) -> tuple[str | None, Needs]:
    """With the name of the column that they are from. `used` are those of the stay's own times."""
    if energy and power is None:
        raise InputError("--energy needs --power, a bay's kW")
    if power is not None:
        if charging:
            raise InputError("give --charging or --power, not both")
        column, needs = _from_energy(table, energy, power)
    elif charging == "none" or not (found := _charging_column(table, charging, used)):
        return None, [None] * len(starts)
    else:
        try:
            column, needs = found, _from_time(table, found, unit, starts)
        except InputError as error:
            if charging:
                raise
            table.notes.append(f"{found.name!r} is not taken for the need: {error}")
            return None, [None] * len(starts)
    if not any(need and need > 0 for need in needs):
        table.fail(f"{column.name!r} gives no vehicle a need; pass --charging none, or a column")
    return column.name, [None if need is None or need < 0 else need for need in needs]


def _charging_column(table: Table, given: str | None, used: Sequence[Column]) -> Column | None:
    if given:
        return table.column(given, "--charging")
    others = [c for c in table.columns if c not in used and c.rank(_NOT_CHARGING) is None]
    return next((c for c in others if c.sample and c.rank(_CHARGING) is not None), None)


def _from_time(
    table: Table, column: Column, unit: str | None, starts: Sequence[float | None]
) -> Needs:
    """A length of time, or else the moment at which it was full."""
    if column.mostly(digits) or kind_of(column) != "moment":
        return durations(table, column, unit)
    pairs = zip(starts, Calendar(table, [column]).read(column), strict=True)
    return [None if start is None or full is None else full - start for start, full in pairs]


def _from_energy(table: Table, given: str | None, power: float) -> tuple[Column, Needs]:
    if not 0 < power < math.inf:
        raise InputError(f"--power: should be above 0 kW, not {power:g}")
    numeric = [column for column in table.columns if column.mostly(digits)]
    column = (
        table.column(given, "--energy")
        if given
        else table.best(numeric, _ENERGY, "energy", "--energy")
    )
    if column is None:
        table.fail(f"no column holds the energy; choose with --energy from {table.listing}")
    in_wh = "wh" in column.words and "kwh" not in "".join(column.words)
    table.notes.append(f"{column.name!r} is in {'Wh' if in_wh else 'kWh'}, at {power:g} kW")
    scale = 3_600 / power / (1_000 if in_wh else 1)
    return column, [None if kwh is None else kwh * scale for kwh in numbers(table, [column])[0]]
