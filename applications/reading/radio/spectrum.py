"""Levels by frequency: the CSV of rtl_power and hackrf_sweep, or a single sweep."""

import itertools
import math
from collections import defaultdict
from statistics import fmean

from ca3nony.applications.reading.moments import TimeParser, kind_of
from ca3nony.applications.reading.numbers import number_text, read_levels, read_numbers, rough_value
from ca3nony.applications.reading.radio.choices import Sample, TraceChoices, Values, from_levels
from ca3nony.applications.reading.table import Table

# One sweep or hop with more bins than this is split into `_BANDS`, unless the user says.
_MOST_BINS, _BANDS = 32, 8

Bin = tuple[int, float, float]
"""A row, a time and a frequency in Hz."""


def samples_of(table: Table, choices: TraceChoices, taken: dict[str, str]) -> list[Sample] | None:
    """None if it is neither."""
    kinds = [kind_of(column) for column in table.columns[:2]]
    if not table.has_header and len(table.columns) > 6 and kinds == ["date", "time"]:
        taken["format"] = "rtl_power"
        return _hops(table, choices)
    if _is_one_sweep(table) and not (choices.time or choices.busy):
        taken["format"] = "one sweep, of frequencies and levels"
        return _one_sweep(table, choices)
    return None


def _is_one_sweep(table: Table) -> bool:
    """Two bare columns could as well be times and levels, but those start near 0, or tick fast."""
    if len(table.columns) != 2 or not all(column.mostly(number_text) for column in table.columns):
        return False
    first, second = table.columns
    if table.has_header:
        named = first.rank([r"freq\w*|[kmg]?hz"]) is not None
        return named and second.mostly(lambda cell: rough_value(cell) < 0)
    rising = [rough_value(cell) for cell in first.cells if number_text(cell)]
    steps = [b - a for a, b in itertools.pairwise(rising)]
    spaced = bool(steps) and min(steps) > 0 and rising[0] >= 20
    return spaced and (rising[0] < 1e8 or min(steps) >= 1_000) and not first.mostly(_is_count)


def _is_count(cell: str) -> bool:
    return cell.isdecimal() and int(cell) < 50


def _one_sweep(table: Table, choices: TraceChoices) -> list[Sample]:
    (frequencies,), (values,) = (
        read_numbers(table, table.columns[:1]),
        read_levels(table, table.columns[1:]),
    )
    rows = {row: frequency for row, frequency in enumerate(frequencies) if frequency is not None}
    top, words = max(rows.values()), table.columns[0].words
    named = {"g": 1e9, "ghz": 1e9, "k": 1e3, "khz": 1e3}
    unit = next(
        (named[w] for w in words if w in named), 1e6 if top < 1e5 else 1e3 if top < 1e7 else 1
    )
    bins = [(row, 0.0, frequency * unit) for row, frequency in rows.items()]
    return _banded(table, choices, bins, [values[row] for row in rows], hops=1)


def _hops(table: Table, choices: TraceChoices) -> list[Sample]:
    """A row is a date, a time, the lowest and highest Hz, a step, a count, and the levels."""
    times = TimeParser(table, table.columns[:1]).read(*table.columns[:2])
    lows, highs, steps, _, *columns = read_levels(table, table.columns[2:])
    bins, values, unusable, hops = list[Bin](), Values(), [], set()
    for row, (time, low, high, step) in enumerate(zip(times, lows, highs, steps, strict=True)):
        if time is None or low is None or high is None or not step or not -math.inf < low < high:
            unusable.append(Sample(row, time, "", None))
            continue
        hops.add((low, high))
        # rtl_power repeats the last bin at the hop's upper edge. A lone bin is the whole hop.
        count = max(1, min(len(columns), round((high - low) / step)))
        for index, column in enumerate(columns[:count]):
            bins.append((row, time, low + index * step if count > 1 else (low + high) / 2))
            values.append(column[row])
    if not hops:
        table.fail("it has no header, and is not rtl_power's CSV either; add a header")
    return unusable + _banded(table, choices, bins, values, len(hops))


def _banded(
    table: Table,
    choices: TraceChoices,
    bins: list[Bin],
    values: Values,
    hops: int,
) -> list[Sample]:
    """Each channel has as many bins, and is named by the mean of their frequencies."""
    frequencies = sorted({frequency for _, _, frequency in bins})
    usual = len(frequencies) if len(frequencies) <= _MOST_BINS else _BANDS
    count = choices.channels or (hops if hops > 1 else usual)
    if count > len(frequencies):
        table.fail(f"--channels is {count}, but it has only {len(frequencies)} frequencies")
    bands = defaultdict(list)
    for at, frequency in enumerate(frequencies):
        bands[at * count // len(frequencies)].append(frequency)
    names: dict[float, str] = {}
    for band in bands.values():
        names |= dict.fromkeys(band, f"{fmean(band) / 1e6:.9g} MHz")
    table.notes.append(
        f"its {len(frequencies):,} frequencies make {count} channels; --channels overrides"
    )
    shares = from_levels(table, choices.threshold, values)
    samples = [Sample(row, t, names[f], s) for (row, t, f), s in zip(bins, shares, strict=True)]
    if choices.any_bin:
        busy = {(sample.time, sample.channel) for sample in samples if sample.share}
        return [s._replace(share=1.0) if (s.time, s.channel) in busy else s for s in samples]
    if count < len(frequencies):
        table.notes.append(
            "a channel's busy share is the share of its bins above --threshold; with --any-bin, "
            "one bin makes it busy"
        )
    return samples
