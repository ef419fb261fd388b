"""Busy shares from what a radio counts: its busy and active time, or its packets."""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from statistics import median

from ca3nony.applications.reading.numbers import read_durations, read_numbers
from ca3nony.applications.reading.radio.choices import Values
from ca3nony.applications.reading.table import Column, Table

_RADIO = [r"mac|addr\w*|device|ap|interface|radio|host|node|router|src|dst"]
_GATEWAY = [r"gateway\w*|gw\w*|receiver|sniffer"]


def rows_by(times: Values, keys: Sequence[object]) -> list[list[int]]:
    """The rows of each key, in order of time."""
    found = defaultdict(list)
    for _, row in sorted((time, row) for row, time in enumerate(times) if time is not None):
        found[keys[row]].append(row)
    return [*found.values()]


def from_counters(
    table: Table, part: Column, whole: Column, times: Values, channels: Sequence[str]
) -> Values:
    """A driver may count from its start, and then only the growth since the last row tells."""
    parts, wholes = read_numbers(table, [part, whole])
    radios = [column.cells for column in table.columns if column.rank(_RADIO) == 0]
    counted = [None if None in row else row[0] for row in zip(times, parts, wholes, strict=True)]
    now = [(some or 0, every or 0) for some, every in zip(parts, wholes, strict=True)]
    spans, growing = dict[int, tuple[float, float]](), 0
    for rows in rows_by(counted, [*zip(channels, *radios, strict=True)]):
        own = [now[row] for row in rows]
        steps = [(b[0] - a[0], b[1] - a[1]) for a, b in itertools.pairwise(own)]
        grown = [every for some, every in steps if some >= 0 < every]
        # A scan's dwell time may creep up too, but it is short and changes little.
        if len(grown) > 0.75 * len(steps) and (own[0][1] >= 1_000 or median(grown) > 5):
            later = [s if s[0] >= 0 < s[1] else o for s, o in zip(steps, own[1:], strict=True)]
            own, growing = [later[0], *later], growing + 1
        spans |= dict(zip(rows, own, strict=True))
    if growing:
        table.notes.append(f"{growing:,} series of counters only grow, so their growth is taken")
    ratios = {row: some / every for row, (some, every) in spans.items() if every > 0}
    if sum(not 0 <= ratio <= 1.1 for ratio in ratios.values()) > len(ratios) / 2:
        table.fail(f"{part.name!r} is mostly more than {whole.name!r}; check their units")
    return [min(max(ratios[row], 0), 1) if row in ratios else None for row in range(len(now))]


def from_airtime(table: Table, column: Column, times: Values, channels: Sequence[str]) -> Values:
    """Each packet's channel gets its airtime's share of the whole log."""
    known, lengths = (
        [time for time in times if time is not None],
        read_durations(table, column, None),
    )
    if not known or not (span_s := max(known) - min(known)):
        table.fail("its packets are all at one time, so no busy share follows")
    gateways = next((c.cells for c in table.columns if c.rank(_GATEWAY) == 0), [""] * len(times))
    heard: defaultdict[str, defaultdict[str, float]] = defaultdict(lambda: defaultdict(float))
    for channel, gateway, length in zip(channels, gateways, lengths, strict=True):
        heard[channel][gateway] += max(length or 0, 0)
    table.notes.append(
        f"a log of packets over {span_s:,.6g} s: each channel is busy for their airtime"
        + ", as its busiest gateway heard it" * (len({*gateways}) > 1)
    )
    shares = {channel: min(1, max(each.values()) / span_s) for channel, each in heard.items()}
    return [shares[channel] for channel in channels]
