"""Reads a file of radio measurements into a trace: how busy each channel was, over time."""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean

from ca3nony.applications.reading.headers import read_table
from ca3nony.applications.reading.options import Hints, with_options
from ca3nony.applications.reading.radio import spectrum
from ca3nony.applications.reading.radio.choices import TraceChoices
from ca3nony.applications.reading.radio.rows import HEADER_START, samples_of
from ca3nony.applications.reading.table import natural
from ca3nony.protocol.limits import MAX_RESOURCES

__all__ = ["Trace", "TraceChoices", "read_trace"]


@dataclass
class Trace:
    """A file's busy shares, and how the file was read."""

    busy: dict[str, list[tuple[float, float]]]
    """Each channel's pairs of (seconds, busy share), in order of time."""
    skipped: dict[str, list[int]]
    """The line numbers of the rows that were skipped, by cause."""
    columns: dict[str, str]
    """The name of the column that was taken for each role, such as `time`, and any `format`."""
    notes: list[str]


def read_trace(path: Path, hints: Hints, choices: TraceChoices) -> Trace:
    """Read a trace. Several samples of one channel at one time are averaged."""
    path, hints, choices = with_options(path, hints, choices)
    table = read_table(path, hints, HEADER_START)
    samples = spectrum.samples_of(table, choices) or samples_of(table, choices)
    wanted = set(table.where(choices.where))
    usable: set[int] = set()
    shares: defaultdict[str, defaultdict[float, list[float]]] = defaultdict(
        lambda: defaultdict(list)
    )
    lacking: dict[int, str] = {}
    for row, time, channel, share in (sample for sample in samples if sample.row in wanted):
        if row in table.ragged:
            lacking[row] = "more cells than the header"
        elif time is None:
            lacking[row] = "no time"
        elif not channel:
            lacking[row] = "no channel"
        elif share is None:
            lacking[row] = "no measurement"
        else:
            shares[channel][time].append(share)
            usable.add(row)
    skipped: defaultdict[str, list[int]] = defaultdict(list)
    for row in sorted(lacking.keys() - usable):
        skipped[lacking[row]].append(table.lines[row])
    if not usable or sum(map(len, skipped.values())) > len(usable):
        table.fail(
            f"most rows cannot be used ({', '.join(skipped) or 'no measurement'}); check --time, "
            "--channel and --busy"
        )
    if len(shares) > MAX_RESOURCES:
        table.fail(f"{len(shares):,} channels, and the limit is {MAX_RESOURCES:,}; check --channel")
    busy = {
        name: sorted((time, fmean(values)) for time, values in shares[name].items())
        for name in sorted(shares, key=natural)
    }
    mean = fmean(share for series in busy.values() for _, share in series)
    if mean > 0.95:
        table.notes.append(f"warning: the channels are {mean:.0%} busy; check how it was read")
    return Trace(busy, dict(skipped), table.roles, table.final_notes())
