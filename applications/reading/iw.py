"""Reads the output of `iw dev DEVICE survey dump`, from one dump or many, as a table."""

import re
from collections import Counter
from unicodedata import normalize

_START = re.compile(r"\s*Survey data from\s+(\w[\w.-]*)")
_FIELD = re.compile(r"\s*([a-z ]+):\s*(-?\d+(?:\.\d+)?)")
_COLUMNS = "frequency", "channel active time", "channel busy time"


def lines_of(text: str) -> list[tuple[int, list[str]]] | None:
    """The survey's rows under a header, or None if the text is not a survey.

    A dump has no timestamp, so a row's time is the count of its channel's rows so far. A channel
    that the radio has not listened to is left out.
    """
    if not _START.search(normalize("NFKC", text[:5_000])):
        return None
    entries: list[tuple[int, dict[str, str]]] = []
    for number, line in enumerate(normalize("NFKC", text).split("\n"), 1):
        if start := _START.match(line):
            entries.append((number, {"interface": start[1]}))
        elif entries and (field := _FIELD.match(line)):
            _, entry = entries[-1]
            name, value = field.groups()
            entry[name] = value
    lines = [(0, ["time", "interface", *_COLUMNS])]
    dumps: Counter[tuple[str, str]] = Counter()
    for number, entry in entries:
        if entry.keys() >= {*_COLUMNS} and float(entry["channel active time"]):
            channel = entry["interface"], entry["frequency"]
            dumps[channel] += 1
            values = [entry[name] for name in _COLUMNS]
            lines.append((number, [str(dumps[channel]), entry["interface"], *values]))
    return lines
