"""What the user says of a trace, and how numbers become busy shares."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median
from typing import NamedTuple

from ca3nony.applications.reading.table import Column, Table

_PERCENT = {"%", "pct", "percent", "percentage"}

Values = list[float | None]


@dataclass
class TraceChoices:
    time: str | None = None
    channel: str | None = None
    busy: str | None = None
    level: str | None = None
    threshold: float | None = None
    channels: int | None = None
    where: Sequence[str] = ()
    active: str | None = None
    delivery: str | None = None
    any_bin: bool = False


class Sample(NamedTuple):
    row: int
    time: float | None
    channel: str
    share: float | None


def in_per_cent(column: Column) -> bool:
    return bool(_PERCENT & {*column.words}) or column.mostly(lambda cell: "%" in cell)


def from_levels(table: Table, threshold: float | None, levels: Values) -> Values:
    known = sorted(level for level in levels if level is not None and level > -1e99) or [0]
    if threshold is None:
        spread = f"from {known[0]:g} to {known[-1]:g}, with a median of {median(known):g}"
        table.fail(
            f"it holds levels ({spread}); say above which a channel is busy, with --threshold"
        )
    if not known[0] <= threshold < known[-1]:
        table.notes.append(
            f"every level, {known[0]:g} to {known[-1]:g}, is on one side of --threshold"
        )
    return [None if level is None else float(level > threshold) for level in levels]


def from_shares(table: Table, column: Column, values: Values) -> Values:
    known = [value for value in values if value is not None]
    many = sum(value > 1.5 for value in known) > len(known) / 100
    whole = 100 if in_per_cent(column) or many else 1
    table.notes.append(f"{column.name!r} is {'in per cent' if whole == 100 else 'a share of 1'}")
    if (outside := sum(not 0 <= value <= whole for value in known)) > len(known) / 2:
        table.fail(
            f"{column.name!r} is mostly outside 0 to {whole}, so it is no share; a level needs "
            "--level and --threshold, and a busy time needs --active"
        )
    if outside:
        table.notes.append(f"{outside:,} of its values were outside 0 to {whole}, and were clipped")
    return [None if value is None else min(max(value / whole, 0), 1) for value in values]
