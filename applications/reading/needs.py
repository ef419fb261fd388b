"""How long each vehicle in a log needs to charge."""

import math
import re
from collections.abc import Sequence

from ca3nony.applications.reading.moments import DAY_S, TimeParser, kind_of
from ca3nony.applications.reading.numbers import number_text, read_durations, read_numbers, unit_in
from ca3nony.applications.reading.table import Column, Table
from ca3nony.protocol.errors import InputError

_CHARGING = [r"charg(e|ing)(time|duration|minutes|hours)|ladezeit|ladedauer|donecharging"]
_NOT_CHARGING = [r"start\w*|begin\w*|cost|fee|price|rate|non|not|no|idle|after"]
_ENERGY = [r"kwh(delivered|total)|deliveredkwh|totalkwh|energy|energie\w*|consum\w*", r"[km]?wh"]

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
    elif charging == "none" or not (found := charging_column(table, charging, used)):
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


def charging_column(table: Table, given: str | None, used: Sequence[Column]) -> Column | None:
    if given:
        return table.column(given, "--charging")
    others = [c for c in table.columns if c not in used and c.rank(_NOT_CHARGING) is None]
    return next((c for c in others if c.sample and c.rank(_CHARGING) is not None), None)


def _from_time(
    table: Table, column: Column, unit: str | None, starts: Sequence[float | None]
) -> Needs:
    """A length of time, or else the moment at which it was full."""
    kind = "other" if column.mostly(number_text) else kind_of(column)
    if kind != "moment":
        lengths = read_durations(table, column, None if unit_in(column) else unit)
        if kind != "time" or column.rank([r"done|end\w*|full|complete\w*|finish\w*"]) is None:
            return lengths
        clocks = zip(starts, lengths, strict=True)  # Times of day.
        return [None if a is None or b is None else (b - a) % DAY_S for a, b in clocks]
    pairs = zip(starts, TimeParser(table, [column]).read(column), strict=True)
    return [None if start is None or full is None else full - start for start, full in pairs]


def _from_energy(table: Table, given: str | None, power: float) -> tuple[Column, Needs]:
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
    said = re.search(r"(k|(?<![a-z])m)?wh", f"{column.sample[:1]} {column.name}".lower())
    unit, size = {None: ("Wh", 1e-3), "k": ("kWh", 1), "m": ("MWh", 1e3)}[said[1] if said else "k"]
    table.notes.append(f"{column.name!r} is in {unit}, at {power:g} kW")
    scale = 3_600 * size / power
    return column, [
        None if kwh is None else kwh * scale for kwh in read_numbers(table, [column])[0]
    ]
