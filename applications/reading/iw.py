"""The output of `iw dev DEVICE survey dump`, once or many times over, as a table."""

import re
from collections import Counter
from unicodedata import normalize

_START = re.compile(r"\s*Survey data from\s+(\w[\w.-]*)")
_FIELD = re.compile(r"\s*([a-z ]+):\s*(-?\d+(?:\.\d+)?)")
_TAKEN = "frequency", "channel active time", "channel busy time"


def lines_of(text: str) -> list[tuple[int, list[str]]] | None:
    """None if it is no survey. A channel that the radio has not listened to is left out."""
    if not _START.search(normalize("NFKC", text[:5_000])):
        return None
    entries: list[tuple[int, dict[str, str]]] = []
    for number, line in enumerate(normalize("NFKC", text).split("\n"), 1):
        if start := _START.match(line):
            entries.append((number, {"interface": start[1]}))
        elif entries and (field := _FIELD.match(line)):
            entries[-1][1][field[1]] = field[2]
    lines, dumps = [(0, ["time", "interface", *_TAKEN])], Counter[tuple[str, str]]()
    for number, entry in entries:
        if entry.keys() >= {*_TAKEN} and float(entry["channel active time"]):
            dumps[key := (entry["interface"], entry["frequency"])] += 1
            lines.append((number, [str(dumps[key]), key[0], *(entry[name] for name in _TAKEN)]))
    return lines
