"""Reads samples from a table of times and channels.

A long table has a row for each time and channel. A wide table has a column for each channel, or a
column for each time.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

from ca3nony.applications.reading.moments import TimeParser, kind_of
from ca3nony.applications.reading.numbers import (
    number_text,
    read_column,
    read_levels,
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
"""A pattern for the first cell of a wide table's header."""
# The heading of one channel's column, such as `ch 11` or `2412 MHz (%)`.
_A_CHANNEL = re.compile(
    r"(?:(?:channel|chan|ch|kanal|f|freq)[ _.#-]*)?(\d+(?:[.,]\d+)?)[ _]?([kmg]?hz)?"
    r"(?:[ _]*[(\[]?(?:%|dbm?|busy|util\w*|rssi)[)\]]?)*"
)
# The heading of one time's column, such as `t0`, `sample 3` or `09:00`.
_A_SAMPLE = re.compile(r"(?:sample|t|time|s)?[ _#-]*\d[\d\s:.,/et+z-]*s?")


def samples_of(table: Table, choices: TraceChoices, taken: dict[str, str]) -> list[Sample]:
    """The samples of a long or wide table. `taken` is filled with the column used for each role."""
    if choices.channels or choices.any_bin:
        flag = "--channels" if choices.channels else "--any-bin"
        table.fail(f"it names its own channels, so {flag} does not apply")
    named = choices.busy or choices.level or choices.delivery or choices.active
    if table.has_header and not named:
        first, *rest = table.columns
        if re.match(_BY_CHANNEL, folded(first.name)):
            time_columns = _headed(rest, _A_SAMPLE)
            if len(time_columns) > 1:
                return _channel_to_a_row(table, choices, first, time_columns, taken)
        if not choices.channel:
            channel_columns = _headed(table.columns, _A_CHANNEL)
            if len(channel_columns) > 1:
                return _channel_to_a_column(table, choices, channel_columns, taken)
    return _long(table, choices, taken)


def _headed(columns: Sequence[Column], pattern: re.Pattern[str]) -> list[Column]:
    """The numeric columns whose headings match the pattern."""
    numeric = (
        c for c in columns if c.mostly(lambda cell: number_text(cell) or "inf" in cell.lower())
    )
    return [column for column in numeric if pattern.fullmatch(folded(column.name))]


def _long(table: Table, choices: TraceChoices, taken: dict[str, str]) -> list[Sample]:
    """The samples of a table that has a row for each time and channel."""
    measure = Measure(table, choices)
    rest = [column for column in table.columns if column not in measure.columns.values()]
    others = [column for column in rest if not column.fits(MEASURE_WORDS)]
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
    each_channel_once = len({*labels}) == len(labels)
    candidates = [column for column in others if column is not channel]
    name, times = _times(table, choices.time, candidates, optional=each_channel_once)
    taken |= {"time": name, "channel": channel.name}
    taken |= {role: column.name for role, column in measure.columns.items()}
    cells = zip(times, labels, measure.shares(times, labels), strict=True)
    return [Sample(row, *values) for row, values in enumerate(cells)]


def _channel_to_a_column(
    table: Table, choices: TraceChoices, columns: list[Column], taken: dict[str, str]
) -> list[Sample]:
    """The samples of a wide table in which each of `columns` is a channel, and each row a time."""
    others = [column for column in table.columns if column not in columns]
    time = choices.time or (others[0].name if len(others) == 1 else None)
    taken["time"], times = _times(table, time, others, optional=len(table.lines) == 1)
    taken["format"] = "a channel to a column"
    return [
        Sample(row, times[row], column.name, share)
        for column, shares in zip(columns, _grid(table, choices, columns), strict=True)
        for row, share in enumerate(shares)
    ]


def _channel_to_a_row(
    table: Table, choices: TraceChoices, first: Column, columns: list[Column], taken: dict[str, str]
) -> list[Sample]:
    """The samples of a wide table in which `first` names the channels, and `columns` are times."""
    if choices.time:
        table.fail("its columns are the times, so --time does not apply")
    taken |= {"channel": first.name, "format": "a channel to a row"}
    headings = Column("time", [column.name for column in columns])
    times: Values = [*range(len(columns))]
    if kind_of(headings) == "moment" or headings.mostly(number_text):
        # The headings are read as the one column of a table of their own.
        transposed = replace(table, columns=[headings], lines=[1] * len(times))
        _, times = _times(transposed, "time", [], optional=False)
    labels = _labels(table, first)
    return [
        Sample(row, time, labels[row], share)
        for time, shares in zip(times, _grid(table, choices, columns), strict=True)
        for row, share in enumerate(shares)
    ]


def _grid(table: Table, choices: TraceChoices, columns: list[Column]) -> list[Values]:
    """Each column's busy shares in a wide table.

    The cells are levels if there is a threshold, or if most cannot be shares or percentages.
    """
    values = [value for column in read_levels(table, columns) for value in column]
    name = "the table (%)" if any("%" in column.name for column in columns) else "the table"
    whole = Column(name, [cell for column in columns for cell in column.sample])
    if choices.threshold is not None or whole.mostly(lambda cell: not 0 <= rough_value(cell) < 110):
        shares = from_levels(table, choices.threshold, values)
    else:
        shares = from_shares(table, whole, values)
    return [shares[at : at + len(table.lines)] for at in range(0, len(shares), len(table.lines))]


def _labels(table: Table, channel: Column) -> list[str]:
    """Each row's channel name. Numbers are normalized, so that `11` and `11.0` are one channel."""
    if not channel.mostly(lambda cell: re.fullmatch(r"[\d.,\s]+", cell)):
        return channel.cells
    return ["" if value is None else f"{value:.12g}" for value in read_column(table, channel)]


def _times(
    table: Table, given: str | None, among: Sequence[Column], *, optional: bool
) -> tuple[str, Values]:
    """The name of the column of times, and each row's time in seconds from any origin.

    The column is the one named `given`, or else is guessed, with `among` as the candidates that
    hold no dates. If the time is `optional` and no column holds it, every row is at time 0.
    """
    finder = TimeFinder(table)
    column = None
    dated = None
    if given:
        column = next(iter(table.find(given)), None)
        if column is None or finder.kinds[column] in ("moment", "date"):
            dated = finder.given(given, _TIME, "--time")
    else:
        dated = finder.named(_TIME, "time", "--time") or _only_moments(table, finder, among)
    if dated:
        if dated.time or not dated.date.mostly(number_text):
            return str(dated), TimeParser(table, [dated.date]).read(*dated)
        column = dated.date
    column = column or table.best(among, _TIME, "time", "--time")
    if column is None:
        if optional:
            return "none, so all is at one time", [0.0] * len(table.lines)
        table.fail(f"no column holds the time; choose with --time from {table.listing}")
    if column.mostly(number_text) and (unit := unit_in(column)):
        values = read_column(table, column)
        return column.name, [None if value is None else value * unit for value in values]
    # A number of five digits looks like one of Excel's dates, but is read as a count of seconds.
    long_numbers = column.mostly(lambda cell: len(re.split("[.,]", cell)[0]) > 5)
    if dated and finder.kinds[column] == "moment" and long_numbers:
        return column.name, TimeParser(table, [column]).read(column)
    if column.mostly(number_text):
        return column.name, read_column(table, column)
    if not column.mostly(lambda cell: spelled_duration(cell) is not None):
        table.fail(
            f"the times in {column.name!r}, such as {''.join(column.sample[:1])[:40]!r}, cannot be "
            "read; pass --time-format, such as '%d.%m.%Y %H:%M:%S', or another column by --time"
        )
    return column.name, [*map(spelled_duration, column.cells)]


def _only_moments(table: Table, finder: TimeFinder, among: Sequence[Column]) -> TimeColumns | None:
    """The only column of moments in `among`, unless one of `among` is named like a time."""
    moments = [column for column in finder.of_kind("moment") if column in among]
    if len(moments) == 1 and not table.best(among, _TIME, "time", "--time"):
        return TimeColumns(moments[0])
    return None
