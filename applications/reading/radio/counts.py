"""Computes busy shares from what a radio counts: its busy and active time, or its packets."""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

from ca3nony.applications.reading.numbers import read_durations, read_numbers
from ca3nony.applications.reading.radio.choices import Values
from ca3nony.applications.reading.table import Column, Table

_RADIO = [r"mac|addr\w*|device|ap|interface|radio|host|node|router|src|dst"]
_GATEWAY = [r"gateway\w*|gw\w*|receiver|sniffer"]


class _Counts(NamedTuple):
    """Two counters, such as the busy time and the active time, or the growth in both."""

    part: float
    whole: float

    @property
    def is_growth(self) -> bool:
        return self.part >= 0 and self.whole > 0


def rows_by(times: Values, keys: Sequence[object]) -> list[list[int]]:
    """The rows grouped by their key, in order of time. A row with no time is left out."""
    found = defaultdict(list)
    for _, row in sorted((time, row) for row, time in enumerate(times) if time is not None):
        found[keys[row]].append(row)
    return [*found.values()]


def from_counters(
    table: Table, part: Column, whole: Column, times: Values, channels: Sequence[str]
) -> Values:
    """Each row's ratio of the counter `part` to the counter `whole`.

    Some drivers count from when they started. For such a series, the ratio is that of the growth
    since the previous row.
    """
    parts, wholes = read_numbers(table, [part, whole])
    radios = [column.cells for column in table.columns if column.fits(_RADIO)]
    table.used.update(column for column in table.columns if column.fits(_RADIO))
    complete_times = [
        None if some is None or total is None else time
        for time, some, total in zip(times, parts, wholes, strict=True)
    ]
    counts: dict[int, _Counts] = {}
    cumulative_series = 0
    for rows in rows_by(complete_times, [*zip(channels, *radios, strict=True)]):
        series = [_Counts(parts[row] or 0, wholes[row] or 0) for row in rows]
        if growth := _growth_if_cumulative(series):
            series = growth
            cumulative_series += 1
        counts.update(zip(rows, series, strict=True))
    if cumulative_series:
        table.notes.append(
            f"{cumulative_series:,} series of counters only grow, so their growth is taken"
        )
    ratios = {row: each.part / each.whole for row, each in counts.items() if each.whole > 0}
    if sum(not 0 <= ratio <= 1.1 for ratio in ratios.values()) > len(ratios) / 2:
        table.fail(f"{part.name!r} is mostly more than {whole.name!r}; check their units")
    return [min(max(ratios[row], 0), 1) if row in ratios else None for row in range(len(parts))]


def _growth_if_cumulative(series: list[_Counts]) -> list[_Counts] | None:
    """Each reading's growth since the one before, or None if the counters do not accumulate."""
    steps = [
        _Counts(after.part - before.part, after.whole - before.whole)
        for before, after in itertools.pairwise(series)
    ]
    grown = [step.whole for step in steps if step.is_growth]
    if len(grown) <= 0.75 * len(steps):
        return None
    # A scan's dwell time may creep up too, but it is short and changes little.
    if series[0].whole < 1_000 and median(grown) <= 5:
        return None
    # A reading that did not grow is taken as it is, since the counters may have been reset.
    later = [
        step if step.is_growth else reading for step, reading in zip(steps, series[1:], strict=True)
    ]
    return [later[0], *later]  # The first reading has none before it, so it copies the second.


def from_airtime(table: Table, column: Column, times: Values, channels: Sequence[str]) -> Values:
    """For each packet, its channel's total airtime as a share of the whole log's length."""
    lengths = read_durations(table, column, None)
    known = [time for time in times if time is not None]
    span_s = max(known) - min(known) if known else 0
    if not span_s:
        table.fail("its packets are all at one time, so no busy share follows")
    named = sorted((it for it in table.columns if it.fits(_GATEWAY)), key=lambda it: it.name)[:1]
    table.used.update(named)
    gateways = named[0].cells if named else [""] * len(times)
    heard: defaultdict[str, defaultdict[str, float]] = defaultdict(lambda: defaultdict(float))
    for channel, gateway, length in zip(channels, gateways, lengths, strict=True):
        heard[channel][gateway] += max(length or 0, 0)
    note = f"a log of packets over {span_s:,.6g} s: each channel is busy for their airtime"
    if len({*gateways}) > 1:
        note += ", as its busiest gateway heard it"
    table.notes.append(note)
    shares = {channel: min(1, max(each.values()) / span_s) for channel, each in heard.items()}
    return [shares[channel] for channel in channels]
