"""A measured trace: how busy each channel was, over time."""

import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean

from ca3nony.applications.reading.radio import spectrum
from ca3nony.applications.reading.radio.choices import TraceChoices
from ca3nony.applications.reading.radio.rows import HEADER_START, samples_of
from ca3nony.applications.reading.table import Hints, read_table
from ca3nony.protocol.limits import MAX_RESOURCES

__all__ = ["Trace", "TraceChoices", "read_trace"]


@dataclass
class Trace:
    busy: dict[str, list[tuple[float, float]]]
    """For each channel, (seconds, share) in order of time."""
    skipped: dict[str, list[int]]
    columns: dict[str, str]
    notes: list[str]


def read_trace(path: Path, hints: Hints, choices: TraceChoices) -> Trace:
    table, columns = read_table(path, hints, HEADER_START), dict[str, str]()
    samples = spectrum.samples_of(table, choices, columns) or samples_of(table, choices, columns)
    wanted, usable = {*table.where(choices.where)}, set[int]()
    shares: defaultdict[str, defaultdict[float, list[float]]] = defaultdict(
        lambda: defaultdict(list)
    )
    lacking: dict[int, str] = {}
    for row, time, channel, share in (sample for sample in samples if sample.row in wanted):
        if row in table.ragged:
            lacking[row] = "more cells than the header"
        elif time is None or not channel or share is None:
            lacking[row] = (
                f"no {'time' if time is None else 'measurement' if channel else 'channel'}"
            )
        else:
            shares[channel][time].append(share)
            usable.add(row)
    skipped: defaultdict[str, list[int]] = defaultdict(list)
    for row in sorted(lacking.keys() - usable):
        skipped[lacking[row]].append(table.lines[row])
    if sum(map(len, skipped.values())) >= len(usable) + bool(usable):
        table.fail(
            f"most rows cannot be used ({', '.join(skipped) or 'no measurement'}); check --time, "
            "--channel and --busy"
        )
    if len(shares) > MAX_RESOURCES:
        table.fail(f"{len(shares):,} channels, and the limit is {MAX_RESOURCES:,}; check --channel")
    busy = {
        name: sorted((time, fmean(values)) for time, values in shares[name].items())
        for name in sorted(shares, key=_natural)
    }
    if (mean := fmean(share for series in busy.values() for _, share in series)) > 0.95:
        table.notes.append(f"warning: the channels are {mean:.0%} busy; check how it was read")
    return Trace(busy, dict(skipped), columns, table.notes)


def _natural(name: str) -> list[tuple[int, float, str]]:
    parts = re.findall(r"\d+(?:\.\d+)?|\D+", name)
    return [(0, float(part), "") if part[0].isdigit() else (1, 0, part) for part in parts]
