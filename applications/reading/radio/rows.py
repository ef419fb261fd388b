"""A table's times and channels: a row for each pair, or a column for each of either."""

import re
from collections.abc import Sequence
from dataclasses import replace

from ca3nony.applications.reading.moments import TimeParser, kind_of
from ca3nony.applications.reading.numbers import (
    number_text,
    read_levels,
    read_numbers,
    rough_value,
    spelled_duration,
    unit_in,
)
from ca3nony.applications.reading.radio.choices import (
    Sample,
    TraceChoices,
    Values,
    from_levels,
    from_shares,
)
from ca3nony.applications.reading.radio.measures import MEASURE_WORDS, Measure
from ca3nony.applications.reading.table import Column, Table, folded
from ca3nony.applications.reading.times import TimeColumns, TimeFinder

_TIME = [r"timestamp|datetime|epoch|ts|utc", r"time|zeit|t|slot|sec(ond)?s|elapsed|date", "sample"]
_CHANNEL = [r"channel(id|no)?|chan|kanal|canal", r"freq\w*|[kmg]?hz|band", r"ch"]
_BY_CHANNEL = r"(channel|chan|ch|kanal|canal|freq\w*|[kmg]?hz)\b"
HEADER_START = rf"$|{_BY_CHANNEL}|(time\w*|date\w*|t|sec\w*|sample|slot|zeit)\b"
"""How the header of a wide table may start."""
_A_CHANNEL = re.compile(
    r"(?:(?:channel|chan|ch|kanal|f|freq)[ _.#-]*)?(\d+(?:[.,]\d+)?)[ _]?([kmg]?hz)?"
    r"(?:[ _]*[(\[]?(?:%|dbm?|busy|util\w*|rssi)[)\]]?)*"
)
_A_SAMPLE = re.compile(r"(?:sample|t|time|s)?[ _#-]*\d[\d\s:.,/et+z-]*s?")


def samples_of(table: Table, choices: TraceChoices, taken: dict[str, str]) -> list[Sample]:
    if choices.channels or choices.any_bin:
        flag = "--channels" if choices.channels else "--any-bin"
        table.fail(f"it names its own channels, so {flag} does not apply")
    named = choices.busy or choices.level or choices.delivery or choices.active
    if table.has_header and not named:
        first, *rest = table.columns
        if re.match(_BY_CHANNEL, folded(first.name)) and len(found := _headed(rest, _A_SAMPLE)) > 1:
            return _channel_to_a_row(table, choices, first, found, taken)
        if not choices.channel and len(found := _headed(table.columns, _A_CHANNEL)) > 1:
            return _channel_to_a_column(table, choices, found, taken)
    return _long(table, choices, taken)


def _headed(columns: Sequence[Column], pattern: re.Pattern[str]) -> list[Column]:
    numeric = (
        c for c in columns if c.mostly(lambda cell: number_text(cell) or "inf" in cell.lower())
    )
    return [column for column in numeric if pattern.fullmatch(folded(column.name))]


def _long(table: Table, choices: TraceChoices, taken: dict[str, str]) -> list[Sample]:
    measure = Measure(table, choices)
    rest = [column for column in table.columns if column not in measure.columns.values()]
    others = [column for column in rest if column.rank(MEASURE_WORDS) is None]
    channel = (
        table.column(choices.channel, "--channel")
        if choices.channel
        else table.best(
            [c for c in others if "time" not in c.words], _CHANNEL, "channel", "--channel"
        )
    )
    if channel is None:
        table.fail(f"no column holds the channel; choose with --channel from {table.listing}")
    labels = _labels(table, channel)
    once = len({*labels}) == len(labels)
    name, times = _times(table, choices.time, [c for c in others if c is not channel], once)
    taken |= {"time": name, "channel": channel.name}
    taken |= {role: column.name for role, column in measure.columns.items()}
    cells = zip(times, labels, measure.shares(times, labels), strict=True)
    return [Sample(row, *values) for row, values in enumerate(cells)]


def _channel_to_a_column(
    table: Table, choices: TraceChoices, columns: list[Column], taken: dict[str, str]
) -> list[Sample]:
    others = [column for column in table.columns if column not in columns]
    time = choices.time or (others[0].name if len(others) == 1 else None)
    taken["time"], times = _times(table, time, others, len(table.lines) == 1)
    taken["format"] = "a channel to a column"
    return [
        Sample(row, times[row], column.name, share)
        for column, shares in zip(columns, _grid(table, choices, columns), strict=True)
        for row, share in enumerate(shares)
    ]


def _channel_to_a_row(
    table: Table, choices: TraceChoices, first: Column, columns: list[Column], taken: dict[str, str]
) -> list[Sample]:
    if choices.time:
        table.fail("its columns are the times, so --time does not apply")
    taken |= {"channel": first.name, "format": "a channel to a row"}
    heads = Column("time", [column.name for column in columns])
    times: Values = [*range(len(columns))]
    if kind_of(heads) == "moment" or heads.mostly(number_text):
        times = _times(replace(table, columns=[heads], lines=[1] * len(times)), "time", [], False)[
            1
        ]
    labels = _labels(table, first)
    return [
        Sample(row, time, labels[row], share)
        for time, shares in zip(times, _grid(table, choices, columns), strict=True)
        for row, share in enumerate(shares)
    ]


def _grid(table: Table, choices: TraceChoices, columns: list[Column]) -> list[Values]:
    """Levels if the user says so or they are negative, and else shares."""
    values = [value for column in read_levels(table, columns) for value in column]
    marked = any("%" in column.name for column in columns)
    whole = Column("the table" + " (%)" * marked, [c for each in columns for c in each.sample])
    if choices.threshold is not None or whole.mostly(lambda cell: not 0 <= rough_value(cell) < 110):
        shares = from_levels(table, choices.threshold, values)
    else:
        shares = from_shares(table, whole, values)
    return [shares[at : at + len(table.lines)] for at in range(0, len(shares), len(table.lines))]


def _labels(table: Table, channel: Column) -> list[str]:
    if not channel.mostly(lambda cell: re.fullmatch(r"[\d.,\s]+", cell)):
        return channel.cells
    return ["" if value is None else f"{value:.12g}" for value in read_numbers(table, [channel])[0]]


def _times(
    table: Table, given: str | None, among: Sequence[Column], at_once: bool
) -> tuple[str, Values]:
    """Only the order and the spacing matter, so a count from any start will do."""
    finder = TimeFinder(table)
    column = table.find(given)[0] if given and table.find(given) else None
    if given and (column is None or finder.kinds[column] in ("moment", "date")):
        when: TimeColumns | None = finder.given(given, _TIME, "--time")
    else:
        when = None if given else finder.named(_TIME, "time", "--time")
    moments = [c for c in finder.of_kind("moment") if c in among]
    if not when and not given and len(moments) == 1:
        when = None if table.best(among, _TIME, "time", "--time") else TimeColumns(moments[0])
    if when and not (when.time is None and when.date.mostly(number_text)):
        return str(when), TimeParser(table, [when.date]).read(*when)
    column = when.date if when else column or table.best(among, _TIME, "time", "--time")
    if column is None:
        if at_once:
            return "none, so all is at one time", [0.0] * len(table.lines)
        table.fail(f"no column holds the time; choose with --time from {table.listing}")
    if column.mostly(number_text) and (unit := unit_in(column)):
        return column.name, [value and value * unit for value in read_numbers(table, [column])[0]]
    long_numbers = column.mostly(lambda cell: len(re.split("[.,]", cell)[0]) > 5)
    if when and finder.kinds[column] == "moment" and long_numbers:
        return column.name, TimeParser(table, [column]).read(column)
    if column.mostly(number_text):
        return column.name, read_numbers(table, [column])[0]
    if not column.mostly(lambda cell: spelled_duration(cell) is not None):
        table.fail(
            f"the times in {column.name!r}, such as {''.join(column.sample[:1])[:40]!r}, cannot be "
            "read; pass --time-format, such as '%d.%m.%Y %H:%M:%S', or another column by --time"
        )
    return column.name, [*map(spelled_duration, column.cells)]
