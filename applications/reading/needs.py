"""Reads how long each vehicle in a log needs to charge."""

import math
import re
import shlex
from collections.abc import Sequence

from ca3nony.applications.reading import vocabulary
from ca3nony.applications.reading.moments import DAY_S, TimeParser, kind_of
from ca3nony.applications.reading.numbers import (
    number_text,
    read_column,
    read_durations,
    spelled_duration,
    unit_in,
)
from ca3nony.applications.reading.stay_options import Choices
from ca3nony.applications.reading.table import Column, Table
from ca3nony.protocol.errors import InputError

_CHARGING = [r"charg(e|ing)(time|duration|minutes|hours)|ladezeit|ladedauer", "donecharging"]
_NOT_CHARGING = [r"start\w*|begin\w*|cost|fee|price|rate|non|not|no|idle|after"]
_DONE = [r"done|end\w*|full|complete\w*|finish\w*"]
_ENERGY = [r"kwh(delivered|total)|deliveredkwh|totalkwh|energy|energie\w*|consum\w*", r"[km]?wh"]
_ENERGY_UNITS = {None: ("Wh", 1e-3), "k": ("kWh", 1), "m": ("MWh", 1e3)}  # By prefix, in kWh.
_ROUNDING_S = 60

Needs = list[float | None]
"""Each row's charging time in seconds, or None where it is not known."""


def read_needs(
    table: Table, choices: Choices, starts: Sequence[float | None], ends: Sequence[float | None]
) -> tuple[Column | None, Needs]:
    """The column that gives the needs, or None if none does, and the needs.

    With a `power`, the needs come from a column of energy, and otherwise from one of times.
    """
    if choices.energy and choices.power is None:
        raise InputError("--energy needs --power, a bay's kW")
    unknown: Needs = [None] * len(starts)
    if choices.power is not None:
        if choices.charging:
            raise InputError("give --charging or --power, not both")
        column, needs = _from_energy(table, choices.energy, choices.power)
    else:
        named = charging_column(table, choices)
        found = named or (None if choices.charging else _spare_duration(table))
        if found is None:
            return None, unknown
        column = found
        try:
            needs = _from_time(table, column, choices.duration_unit, starts)
        except InputError as error:
            if choices.charging:
                raise
            table.notes.append(f"{column.name!r} is not taken for the need: {error}")
            return None, unknown
        if not (named or _is_charging_time(table, column, needs, starts, ends)):
            return None, unknown
    if not any(need and need > 0 for need in needs):
        table.fail(f"{column.name!r} gives no vehicle a need; pass --charging none, or a column")
    table.take("need", column)
    return column, [None if need is None or need < 0 else need for need in needs]


def charging_column(table: Table, choices: Choices) -> Column | None:
    """The column that the user has named, or else the unused one that is named like a need."""
    if choices.charging:
        return None if choices.charging == "none" else table.column(choices.charging, "--charging")
    others = [column for column in table.unused if not column.fits(_NOT_CHARGING)]
    return table.best(others, _CHARGING, "charging time", "--charging")


def _spare_duration(table: Table) -> Column | None:
    """A column that is named like any duration, and that did not give the stay's length."""
    readable = [
        column
        for column in table.unused
        if column.fits(vocabulary.DURATION[1:2]) and not column.fits(_NOT_CHARGING)
        if column.mostly(spelled_duration) or unit_in(column)
    ]
    return readable[0] if len(readable) == 1 else None


def _is_charging_time(
    table: Table,
    column: Column,
    lengths: Needs,
    starts: Sequence[float | None],
    ends: Sequence[float | None],
) -> bool:
    """In a log of charging, a duration that is often well short of the stay is the need."""
    rows = zip(lengths, starts, ends, strict=True)
    known = [(length, end - start) for length, start, end in rows if length and start and end]
    short = sum(length < 0.9 * stay - _ROUNDING_S for length, stay in known)
    if short <= len(known) / 4:
        return False
    is_of_charging = any(it.fits(_ENERGY) for it in table.columns)
    cure = "it is taken for the need; --charging none overrides"
    if not is_of_charging:
        cure = f"--charging {shlex.quote(column.name)} would take it for the need"
    table.notes.append(f"{column.name!r} is shorter than the stay, so {cure}")
    return is_of_charging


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
    column = table.choose("need", given, _ENERGY, "--energy", numeric)
    if column is None:
        table.fail(f"no column holds the energy; choose with --energy from {table.listing}")
    stated = re.search(r"(k|(?<![a-z])m)?wh", f"{column.sample[:1]} {column.name}".lower())
    unit, kwh_per_unit = _ENERGY_UNITS[stated[1] if stated else "k"]
    table.notes.append(f"{column.name!r} is in {unit}, at {power:g} kW")
    seconds_per_unit = 3_600 * kwh_per_unit / power
    energies = read_column(table, column)
    return column, [None if energy is None else energy * seconds_per_unit for energy in energies]
