"""Reads samples from a table of times and channels.

A long table has a row for each time and channel. A wide table has a column for each channel, or a
column for each time, or is one channel's with a row for each day and a column for each hour.
"""

import re
from collections import defaultdict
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
from ca3nony.applications.reading.radio.measures import CLEAR_WORDS, MEASURE_WORDS, Measure
from ca3nony.applications.reading.table import Column, Table, folded, natural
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
_MOST_WIFI_CHANNELS = 14
_AN_HOUR = re.compile(r"(?:h|hour[ _]?)?([0-2]?\d)(?::([0-5]\d)(?::00)?|h|\.0)?")
# The heading of one time's column, such as `t0`, `sample 3` or `09:00`.
_A_SAMPLE = re.compile(r"(?:sample|t|time|s)?[ _#-]*\d[\d\s:.,/et+z-]*s?")


def samples_of(table: Table, choices: TraceChoices) -> list[Sample]:
    """The samples of a long or wide table."""
    if choices.channels or choices.any_bin:
        flag = "--channels" if choices.channels else "--any-bin"
        table.fail(f"it names its own channels, so {flag} does not apply")
    named = choices.busy or choices.level or choices.delivery or choices.active
    if choices.layout in ("channels", "hours"):
        if named or choices.channel:
            table.fail(f"with layout={choices.layout}, no one column is the channel or its measure")
        return _wide_by_choice(table, choices)
    if table.has_header and not named and not choices.layout:
        first = next((it for it in table.columns if re.match(_BY_CHANNEL, folded(it.name))), None)
        time_columns = _headed(table.columns, _A_SAMPLE)
        if first and not _A_CHANNEL.fullmatch(folded(first.name)) and len(time_columns) > 1:
            return _channel_to_a_row(table, choices, first, time_columns)
        if hours := _hour_columns(table):
            return _day_to_a_row(table, choices, hours)
        if not choices.channel and len(columns := _channel_columns(table)) > 1:
            return _channel_to_a_column(table, choices, columns)
    return _long(table, choices)


def _wide_by_choice(table: Table, choices: TraceChoices) -> list[Sample]:
    """Every column of numbers is then a channel or an hour, except for the time."""
    numeric = _headed(table.columns, re.compile(".*"))
    columns = [it for it in numeric if it.name != choices.time and not it.fits(_TIME)]
    if not columns:
        table.fail(f"layout={choices.layout}: no column holds numbers")
    read = _day_to_a_row if choices.layout == "hours" else _channel_to_a_column
    return read(table, choices, columns)


def _channel_columns(table: Table) -> list[Column]:
    """Those that are headed like channels, or else whose headings differ only by a number."""
    if len(headed := _headed(table.columns, _A_CHANNEL)) > 1:
        return headed
    stems = defaultdict(list)
    for column in _headed(table.columns, re.compile(r"\D+\d[\d.]*\D*")):
        stems[re.sub(r"[\d.]+", "", folded(column.name))].append(column)
    groups = [group for group in stems.values() if len(group) > 1]
    others = [it for it in table.columns if not any(it in group for group in groups)]
    if any(column.fits(_CHANNEL) for column in others):
        return []
    if len(groups) > 1:
        both = " and ".join(repr(group[0].name) for group in groups[:2])
        table.fail(
            f"both {both} could be a channel's measure; drop one kind with FILE,ignore=NAME*"
        )
    return groups[0] if groups else []


def _hour_columns(table: Table) -> list[Column]:
    """The columns of a table that has a row for each date, if they are the times of a day."""
    if not TimeFinder(table).of_kind("date"):
        return []
    columns = _headed(table.columns, _AN_HOUR)
    numbers = sorted(rough_value(it.name) for it in columns if number_text(it.name))
    if numbers in ([], [*range(24)]):
        return columns if len(columns) > 1 else []
    if len(numbers) > _MOST_WIFI_CHANNELS and numbers[-1] <= 24:
        table.fail(
            f"its columns {numbers[0]:g} to {numbers[-1]:g} may be hours or channels; say which, "
            "with FILE,layout=hours or FILE,layout=channels"
        )
    return []


def _day_to_a_row(table: Table, choices: TraceChoices, columns: list[Column]) -> list[Sample]:
    """The samples of one channel, of which each row is a day and each of `columns` an hour."""
    table.used.update(columns)
    dates = TimeFinder(table).of_kind("date")
    date = table.choose("time", choices.time, [*_TIME, r"^.*"], "--time", dates)
    if date is None:
        table.fail(f"no column holds the dates; choose with --time from {table.listing}")
    days = TimeParser(table, [date]).read(date)
    table.roles["format"] = "one channel, with a day to a row"
    table.notes.append("its columns are the times of a day; FILE,layout=channels overrides")
    offsets = []
    for column in columns:
        if not (found := _AN_HOUR.fullmatch(folded(column.name))):
            table.fail(f"{column.name!r} is no hour; drop it with FILE,ignore=COLUMN")
        offsets.append(3_600 * int(found[1]) + 60 * int(found[2] or 0))
    return [
        Sample(row, None if (day := days[row]) is None else day + offset, "channel", share)
        for offset, shares in zip(offsets, _grid(table, choices, columns), strict=True)
        for row, share in enumerate(shares)
    ]


def _headed(columns: Sequence[Column], pattern: re.Pattern[str]) -> list[Column]:
    """The numeric columns whose headings match the pattern."""
    numeric = (
        c for c in columns if c.mostly(lambda cell: number_text(cell) or "inf" in cell.lower())
    )
    return [column for column in numeric if pattern.fullmatch(folded(column.name))]


def _long(table: Table, choices: TraceChoices) -> list[Sample]:
    """The samples of a table that has a row for each time and channel."""
    measure = Measure(table, choices)
    rest = [column for column in table.columns if column not in measure.columns.values()]
    others = [column for column in rest if not column.fits(MEASURE_WORDS)]
    timeless = [column for column in others if "time" not in column.words]
    channel = table.choose("channel", choices.channel, _CHANNEL, "--channel", timeless)
    if channel is None:
        table.fail(f"no column holds the channel; choose with --channel from {table.listing}")
    labels = _labels(table, channel)
    each_channel_once = len({*labels}) == len(labels)
    candidates = [column for column in others if column is not channel]
    times = _times(table, choices.time, candidates, optional=each_channel_once)
    for role, column in measure.columns.items():
        table.take(role, column)
    cells = zip(times, labels, measure.shares(times, labels), strict=True)
    return [Sample(row, *values) for row, values in enumerate(cells)]


def _channel_to_a_column(
    table: Table, choices: TraceChoices, columns: list[Column]
) -> list[Sample]:
    """The samples of a wide table in which each of `columns` is a channel, and each row a time."""
    others = [column for column in table.columns if column not in columns]
    time = choices.time or (others[0].name if len(others) == 1 else None)
    times = _times(table, time, others, optional=len(table.lines) == 1)
    table.roles["format"] = "a channel to a column"
    return [
        Sample(row, times[row], column.name, share)
        for column, shares in zip(columns, _grid(table, choices, columns), strict=True)
        for row, share in enumerate(shares)
    ]


def _channel_to_a_row(
    table: Table, choices: TraceChoices, first: Column, columns: list[Column]
) -> list[Sample]:
    """The samples of a wide table in which `first` names the channels, and `columns` are times."""
    if choices.time:
        table.fail("its columns are the times, so --time does not apply")
    table.take("channel", first)
    table.roles["format"] = "a channel to a row"
    if not any(re.search(r"\d[:/-]\d", column.name) for column in columns):  # They are numbered.
        columns = sorted(columns, key=lambda column: natural(column.name))
    headings = Column("time", [column.name for column in columns])
    times: Values = [*range(len(columns))]
    if kind_of(headings) == "moment" or headings.mostly(number_text):
        # The headings are read as the one column of a table of their own.
        transposed = replace(table, columns=[headings], lines=[1] * len(times), roles={})
        times = _times(transposed, "time", [], optional=False)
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
    table.used.update(columns)
    values = [value for column in read_levels(table, columns) for value in column]
    name = "the table (%)" if any("%" in column.name for column in columns) else "the table"
    whole = Column(name, [cell for column in columns for cell in column.sample])
    if choices.threshold is not None or whole.mostly(lambda cell: not 0 <= rough_value(cell) < 110):
        shares = from_levels(table, choices.threshold, values)
    else:
        shares = from_shares(table, whole, values, choices.unit)
        are_clear = [column.fits(CLEAR_WORDS) for column in columns]
        if any(are_clear) and not all(are_clear):
            table.fail(
                "some columns are busy shares and some idle; drop one kind with FILE,ignore="
            )
        if all(are_clear):
            shares = [None if share is None else 1 - share for share in shares]
        table.notes.append(
            f"its cells say how {'clear' if all(are_clear) else 'busy'} a channel is"
        )
    return [shares[at : at + len(table.lines)] for at in range(0, len(shares), len(table.lines))]


def _labels(table: Table, channel: Column) -> list[str]:
    """Each row's channel name. Numbers are normalized, so that `11` and `11.0` are one channel."""
    if not channel.mostly(lambda cell: re.fullmatch(r"[\d.,\s]+", cell)):
        return channel.cells
    return ["" if value is None else f"{value:.12g}" for value in read_column(table, channel)]


def _times(table: Table, given: str | None, among: Sequence[Column], *, optional: bool) -> Values:
    """Each row's time in seconds from any origin.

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
            table.take("time", *dated.columns)
            return TimeParser(table, [dated.date]).read(*dated)
        column = dated.date
    column = column or table.best(among, _TIME, "time", "--time")
    if column is None:
        if optional:
            table.roles["time"] = "none, so all is at one time"
            return [0.0] * len(table.lines)
        table.fail(f"no column holds the time; choose with --time from {table.listing}")
    table.take("time", column)
    if column.mostly(number_text) and (unit := unit_in(column)):
        values = read_column(table, column)
        return [None if value is None else value * unit for value in values]
    # A number of five digits looks like one of Excel's dates, but is read as a count of seconds.
    long_numbers = column.mostly(lambda cell: len(re.split("[.,]", cell)[0]) > 5)
    if dated and finder.kinds[column] == "moment" and long_numbers:
        return TimeParser(table, [column]).read(column)
    if column.mostly(number_text):
        return read_column(table, column)
    if not column.mostly(lambda cell: spelled_duration(cell) is not None):
        table.fail(
            f"the times in {column.name!r}, such as {''.join(column.sample[:1])[:40]!r}, cannot be "
            "read; pass --time-format, such as '%d.%m.%Y %H:%M:%S', or another column by --time"
        )
    return [*map(spelled_duration, column.cells)]


def _only_moments(table: Table, finder: TimeFinder, among: Sequence[Column]) -> TimeColumns | None:
    """The only column of moments in `among`, unless one of `among` is named like a time."""
    moments = [column for column in finder.of_kind("moment") if column in among]
    if len(moments) == 1 and not table.best(among, _TIME, "time", "--time"):
        return TimeColumns(moments[0])
    return None
