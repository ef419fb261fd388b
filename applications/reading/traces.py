"""A measured trace: how busy each channel was, over time."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean, median

from ca3nony.applications.reading.moments import Calendar
from ca3nony.applications.reading.numbers import digits, numbers, rough, spelled_duration
from ca3nony.applications.reading.table import Column, Hints, Table, read_table
from ca3nony.applications.reading.times import TimeFinder, When
from ca3nony.protocol.limits import MAX_RESOURCES

_TIME = [r"timestamp|datetime|epoch|ts|utc", r"time|zeit|t|slot|sec(ond)?s|elapsed|date"]
_CHANNEL = [r"channel(id|no)?|chan|kanal|canal", r"freq\w*|[kmg]?hz|band", r"ch"]
_SHARE = [
    r"util\w*|occupan\w*|duty\w*|cbr|airtime|busy(share|ratio|fraction|pct|percent)",
    r"busy|load|share|occupied",
]
_LEVEL = [r"rssi|power|level|energy|signal|rss", r"dbm?", r"noise"]
_NO_SHARE = {"ns", "us", "ms", "s", "sec", "seconds", "count", "db", "dbm"}
_PERCENT = {"%", "pct", "percent", "percentage"}
# One hop of rtl_power with more bins than this is split into `_BANDS`, unless the user says.
_MOST_BINS, _BANDS = 32, 8

Sample = tuple[float | None, str, float | None]


@dataclass
class TraceChoices:
    time: str | None = None
    channel: str | None = None
    busy: str | None = None
    level: str | None = None
    threshold: float | None = None
    channels: int | None = None
    where: Sequence[str] = ()


@dataclass
class Trace:
    busy: dict[str, list[tuple[float, float]]]
    """For each channel, (seconds, share) in order of time."""
    skipped: dict[str, list[int]]
    columns: dict[str, str]
    notes: list[str]


def read_trace(path: Path, hints: Hints, choices: TraceChoices) -> Trace:
    table = read_table(path, hints)
    finder = TimeFinder(table)
    kinds = list(finder.kinds.values())
    columns: dict[str, str] = {}
    swept = not table.has_header and len(kinds) > 6 and kinds[:2] == ["date", "time"]
    rows = _rtl_power(table, choices, columns) if swept else _rows(table, finder, choices, columns)
    wanted = set(table.where(choices.where))
    shares: defaultdict[str, defaultdict[float, list[float]]] = defaultdict(
        lambda: defaultdict(list)
    )
    skipped: defaultdict[str, list[int]] = defaultdict(list)
    for row, (time, channel, share) in rows:
        if row not in wanted:
            continue
        if row in table.ragged or time is None or not channel or share is None:
            lacks = "time" if time is None else "channel" if not channel else "measurement"
            skipped["more cells than the header" if row in table.ragged else f"no {lacks}"].append(
                table.lines[row]
            )
        else:
            shares[channel][time].append(share)
    if not shares or sum(map(len, skipped.values())) > len(wanted) / 2:
        table.fail(
            f"most rows cannot be used ({', '.join(skipped)}); check --time, --channel and --busy"
        )
    if len(shares) > MAX_RESOURCES:
        table.fail(f"{len(shares):,} channels, and the limit is {MAX_RESOURCES:,}; check --channel")
    names = sorted(
        shares,
        key=lambda name: [
            (0, float(p), "") if p[0].isdigit() else (1, 0, p)
            for p in re.findall(r"\d+(?:\.\d+)?|\D+", name)
        ],
    )
    busy = {
        name: sorted((time, fmean(values)) for time, values in shares[name].items())
        for name in names
    }
    return Trace(busy, dict(skipped), columns, table.notes)


def _threshold(table: Table, choices: TraceChoices, levels: Sequence[float | None]) -> float:
    known = sorted(level for level in levels if level is not None) or [0]
    if choices.threshold is None:
        spread = f"from {known[0]:g} to {known[-1]:g}, with a median of {median(known):g}"
        table.fail(
            f"it holds levels ({spread}); say above which a channel is busy, with --threshold"
        )
    if not known[0] <= choices.threshold < known[-1]:
        table.notes.append(
            f"every level, {known[0]:g} to {known[-1]:g}, is on one side of --threshold"
        )
    return choices.threshold


def _rows(
    table: Table, finder: TimeFinder, choices: TraceChoices, taken: dict[str, str]
) -> Iterator[tuple[int, Sample]]:
    if choices.channels:
        table.fail("it names its own channels, so --channels does not apply")
    numeric = [column for column in table.columns if column.mostly(digits)]

    def pick(
        given: str | None, among: Sequence[Column], vocabulary: Sequence[str], what: str
    ) -> Column | None:
        return (
            table.column(given, f"--{what}")
            if given
            else table.best(among, vocabulary, what, f"--{what}")
        )

    def is_share(column: Column) -> bool:
        return _NO_SHARE.isdisjoint(column.words) and column.mostly(
            lambda cell: 0 <= rough(cell) < 110
        )

    busy = (
        None if choices.level else pick(choices.busy, [*filter(is_share, numeric)], _SHARE, "busy")
    )
    level = None if busy else pick(choices.level, numeric, _LEVEL, "level")
    measure = busy or level
    if measure is None:
        table.fail(
            "a trace has a row for each time and channel, and no column holds a busy share or a "
            "level as a number; choose with --busy or --level from "
            f"{table.listing}"
        )
    others = [
        c
        for c in table.columns
        if c is not measure and c.rank([*_SHARE, "width|bandwidth"]) is None
    ]
    channel = pick(choices.channel, others, _CHANNEL, "channel")
    if channel is None:
        table.fail(f"no column holds the channel; choose with --channel from {table.listing}")
    name, times = _times(
        table, finder, choices.time, [column for column in others if column is not channel]
    )
    taken |= {"time": name, "channel": channel.name, "busy" if busy else "level": measure.name}
    values = numbers(table, [measure])[0]
    if busy:
        if choices.threshold is not None:
            table.fail(
                f"{busy.name!r} is a busy share, so --threshold does not apply; name a level with "
                "--level"
            )
        shares = _shares(table, busy, values)
    else:
        threshold = _threshold(table, choices, values)
        shares = [None if value is None else float(value > threshold) for value in values]
    labels = channel.cells
    if channel.mostly(str.isdecimal) or channel.mostly(
        lambda cell: re.fullmatch(r"[\d.,\s]+", cell)
    ):
        labels = [
            "" if value is None else f"{value:.12g}" for value in numbers(table, [channel])[0]
        ]
    return enumerate(zip(times, labels, shares, strict=True))


def _times(
    table: Table, finder: TimeFinder, given: str | None, among: Sequence[Column]
) -> tuple[str, list[float | None]]:
    """Only the order and the spacing matter, so a count from any start will do."""
    column = table.find(given)[0] if given and table.find(given) else None
    if given and (column is None or finder.kinds[column] in ("moment", "date")):
        when: When | None = finder.given(given, _TIME, "--time")
    else:
        when = None if given else finder.named(_TIME, "time", "--time")
    if (
        not when
        and not given
        and len(moments := [c for c in finder.of_kind("moment") if c in among]) == 1
    ):
        when = None if table.best(among, _TIME, "time", "--time") else When(moments[0])
    if when and not (when.time is None and when.date.mostly(digits)):
        return str(when), Calendar(table, [when.date]).read(*when)
    column = when.date if when else column or table.best(among, _TIME, "time", "--time")
    if column is None:
        table.fail(f"no column holds the time; choose with --time from {table.listing}")
    if (
        when
        and finder.kinds[column] == "moment"
        and column.mostly(lambda cell: len(re.split("[.,]", cell)[0]) > 5)
    ):
        return column.name, Calendar(table, [column]).read(column)
    return column.name, numbers(table, [column])[0] if column.mostly(digits) else [
        *map(spelled_duration, column.cells)
    ]


def _shares(table: Table, column: Column, values: list[float | None]) -> list[float | None]:
    known = [value for value in values if value is not None]
    marked = _PERCENT & set(column.words) or column.mostly(lambda cell: "%" in cell)
    whole = 100 if marked or sum(value > 1.5 for value in known) > len(known) / 100 else 1
    table.notes.append(f"{column.name!r} is {'in per cent' if whole == 100 else 'a share of 1'}")
    if (outside := sum(not 0 <= value <= whole for value in known)) > len(known) / 2:
        table.fail(
            f"{column.name!r} is mostly outside 0 to {whole}, so it is no busy share; try --level"
        )
    if outside:
        table.notes.append(f"{outside:,} of its values were outside 0 to {whole}, and were clipped")
    return [None if value is None else min(max(value / whole, 0), 1) for value in values]


def _rtl_power(
    table: Table, choices: TraceChoices, taken: dict[str, str]
) -> Iterator[tuple[int, Sample]]:
    """A row is a date, a time, the lowest and highest Hz, a step, a count, and the levels."""
    times = Calendar(table, table.columns[:1]).read(*table.columns[:2])
    lows, highs, steps, _, *bins = numbers(table, table.columns[2:])
    threshold = _threshold(table, choices, [level for column in bins for level in column])
    hops = {
        (low, high)
        for low, high in zip(lows, highs, strict=True)
        if low is not None and high is not None and low < high
    }
    if not hops:
        table.fail("it has no header, and is not rtl_power's CSV either; add a header")
    bottom, top = min(hops)[0], max(high for _, high in hops)
    each = min(len(bins), round((top - bottom) / (next(filter(None, steps), None) or top - bottom)))
    count = choices.channels or (
        len(hops) if len(hops) > 1 else max(each, 1) if each <= _MOST_BINS else _BANDS
    )
    width = (top - bottom) / count
    taken["format"] = "rtl_power"
    table.notes.append(
        f"the span is split into {count} channels of {width / 1e6:g} MHz; --channels overrides"
    )
    for row, (time, low, high, step) in enumerate(zip(times, lows, highs, steps, strict=True)):
        if time is None or low is None or high is None or not step:
            yield row, (time, "", None)
            continue
        for index, column in enumerate(bins):
            # rtl_power repeats the last bin at the hop's upper edge.
            if (level := column[row]) is not None and (centre := low + (index + 0.5) * step) < high:
                band = min(int((centre - bottom) / width), count - 1)
                yield (
                    row,
                    (
                        time,
                        f"{(bottom + (band + 0.5) * width) / 1e6:.9g} MHz",
                        float(level > threshold),
                    ),
                )
