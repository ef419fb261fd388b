"""The user's flags for reading a trace, and the conversion of numbers into busy shares.

A busy share is the fraction of the time, from 0 to 1, for which a channel was in use."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median
from typing import Literal, NamedTuple

from ca3nony.applications.reading.table import Column, Table

_PERCENT = {"%", "pct", "percent", "percentage"}

Values = list[float | None]
"""A number for each row or sample, or None where it has none."""


@dataclass
class TraceChoices:
    """The user's flags for reading a trace. Each field of text is the name of a column."""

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
    layout: Literal["long", "channels", "hours"] | None = None
    """Whether a row is one sample, or has a column for each channel, or for each hour of a day."""
    unit: Literal["percent", "share"] | None = None


class Sample(NamedTuple):
    """One channel's busy share at one time, from a row of the table. It may be incomplete."""

    row: int
    time: float | None
    channel: str
    share: float | None


def in_per_cent(column: Column) -> bool:
    return bool(_PERCENT & {*column.words}) or column.mostly(lambda cell: "%" in cell)


def from_levels(table: Table, threshold: float | None, levels: Values) -> Values:
    """Busy shares from signal levels: 1 for a level above the threshold, and otherwise 0."""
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


def from_shares(table: Table, column: Column, values: Values, unit: str | None) -> Values:
    """Busy shares from a column's values in per cent or out of 1. Outliers are clipped."""
    known = [value for value in values if value is not None]
    often_above_one = sum(value > 1.5 for value in known) > len(known) / 100
    is_percent = unit == "percent" if unit else in_per_cent(column) or often_above_one
    whole, other = (100, "share") if is_percent else (1, "percent")
    how = "in per cent" if is_percent else "a share of 1"
    table.notes.append(f"{column.name!r} is {how}; FILE,unit={other} overrides")
    outside = sum(not 0 <= value <= whole for value in known)
    if outside > len(known) / 2:
        table.fail(
            f"{column.name!r} is mostly outside 0 to {whole}, so it is no share; a level needs "
            "--level and --threshold, and a busy time needs --active"
        )
    if outside:
        table.notes.append(f"{outside:,} of its values were outside 0 to {whole}, and were clipped")
    return [None if value is None else min(max(value / whole, 0), 1) for value in values]
