"""Reads levels by frequency: the CSV of rtl_power and hackrf_sweep, or a single sweep.

A *bin* is one frequency's level. A *hop* is the range of bins that the receiver measures at once.
"""

import itertools
import math
from collections import defaultdict
from statistics import fmean

from ca3nony.applications.reading.moments import TimeParser, kind_of
from ca3nony.applications.reading.numbers import number_text, read_column, read_levels, rough_value
from ca3nony.applications.reading.radio.choices import Sample, TraceChoices, Values, from_levels
from ca3nony.applications.reading.table import Column, Table

# Unless the user gives --channels, a lone sweep or hop has a channel for each bin. If it has more
# than `_MOST_BINS`, they are grouped into `_BANDS` channels.
_MOST_BINS = 32
_BANDS = 8
_UNITS_HZ = {"g": 1e9, "ghz": 1e9, "k": 1e3, "khz": 1e3}

Bin = tuple[int, float, float]
"""A bin's row, its time and its frequency in Hz."""


def samples_of(table: Table, choices: TraceChoices) -> list[Sample] | None:
    """The samples of a spectrum, or None if the table is not one."""
    if choices.layout:
        return None
    kinds = [kind_of(column) for column in table.columns[:2]]
    if not table.has_header and len(table.columns) > 6 and kinds == ["date", "time"]:
        table.roles["format"] = "rtl_power"
        table.used.update(table.columns)
        return _hops(table, choices)
    if _is_one_sweep(table) and not (choices.time or choices.busy):
        table.roles["format"] = "one sweep, of frequencies and levels"
        table.used.update(table.columns)
        return _one_sweep(table, choices)
    return None


def _is_one_sweep(table: Table) -> bool:
    """Whether the table is two columns, of frequencies and levels.

    With no header, the first column could as well be times. But times start near 0, or are Unix
    times that rise in small steps.
    """
    if len(table.columns) != 2 or not all(column.mostly(number_text) for column in table.columns):
        return False
    first, second = table.columns
    if table.has_header:
        named = first.fits([r"freq\w*|[kmg]?hz"])
        return named and second.mostly(lambda cell: rough_value(cell) < 0)
    values = [rough_value(cell) for cell in first.cells if number_text(cell)]
    steps = [b - a for a, b in itertools.pairwise(values)]
    rises_from_afar = bool(steps) and min(steps) > 0 and values[0] >= 20
    if not rises_from_afar:
        return False
    return (values[0] < 1e8 or min(steps) >= 1_000) and not first.mostly(_is_count)


def _is_count(cell: str) -> bool:
    return cell.isdecimal() and int(cell) < 50


def _one_sweep(table: Table, choices: TraceChoices) -> list[Sample]:
    first, second = table.columns
    frequencies = read_column(table, first)
    (values,) = read_levels(table, [second])
    rows = {row: frequency for row, frequency in enumerate(frequencies) if frequency is not None}
    unit = _frequency_unit(first, max(rows.values()))
    bins = [(row, 0.0, frequency * unit) for row, frequency in rows.items()]
    return _banded(table, choices, bins, [values[row] for row in rows], hops=1)


def _frequency_unit(column: Column, highest: float) -> float:
    """A column's unit in Hz: GHz or kHz if its name says so, or else what its values suggest."""
    for word in column.words:
        if word in _UNITS_HZ:
            return _UNITS_HZ[word]
    if highest < 1e5:
        return 1e6
    return 1e3 if highest < 1e7 else 1


def _hops(table: Table, choices: TraceChoices) -> list[Sample]:
    """The samples of rtl_power's CSV, in which each row is a hop.

    A row has a date, a time, the lowest and highest Hz, a step in Hz, a count, and the levels.
    """
    times = TimeParser(table, table.columns[:1]).read(*table.columns[:2])
    lows, highs, steps, _, *columns = read_levels(table, table.columns[2:])
    bins: list[Bin] = []
    values: Values = []
    unusable = []
    hops = set()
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
    """Group the bins into channels of equally many frequencies, and give a sample for each bin.

    `values` are the bins' levels. A channel is named by the mean of its frequencies.
    """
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
    samples = [
        Sample(row, time, names[frequency], share)
        for (row, time, frequency), share in zip(bins, shares, strict=True)
    ]
    if choices.any_bin:
        busy = {(sample.time, sample.channel) for sample in samples if sample.share}
        return [s._replace(share=1.0) if (s.time, s.channel) in busy else s for s in samples]
    if count < len(frequencies):
        table.notes.append(
            "a channel's busy share is the share of its bins above --threshold; with --any-bin, "
            "one bin makes it busy"
        )
    return samples
