"""Reads PrefLib's files of orders: strict or with ties, and complete or not.

A line such as `4: 1,{2,3}` says that four voters put alternative 1 first, and 2 and 3 next.
"""

import re

from ca3nony.applications.reading.preferences.found import (
    RANKED,
    Found,
    require_small,
    utility_of_rank,
)
from ca3nony.applications.reading.table import Table

_NUMBER = r"\d{1,9}"
_PLACE = rf"\s*(?:{_NUMBER}|\{{\s*(?:{_NUMBER}\s*,?\s*)*\}})\s*"
_ORDER = re.compile(rf"({_NUMBER})\s*:((?>{_PLACE})(?:,(?>{_PLACE}))*)")
_HEADING = re.compile(r"#\s*([A-Z ]+?)(?: (\d{1,9}))?\s*:\s*(.*)")


def in_todays_format(lines: list[str]) -> list[str]:
    """Rewrite PrefLib's older format line by line, and leave any other text as it is.

    That has the number of alternatives, a line for each, a line of totals, and then the orders.
    """
    count = int(lines[0]) if re.fullmatch(_NUMBER, lines[0]) else 0
    names = [line.partition(",") for line in lines[1 : count + 1]]
    is_numbered = [number for number, _, _ in names] == [*map(str, range(1, len(names) + 1))]
    if not (count and is_numbered and len(lines) > count + 2):
        return lines
    return [
        f"# NUMBER ALTERNATIVES: {count}",
        *(f"# ALTERNATIVE NAME {number}: {name.strip()}" for number, _, name in names),
        f"# NUMBER VOTERS: {lines[count + 1].partition(',')[0]}",
        *(line.replace(",", ":", 1) for line in lines[count + 2 :]),
    ]


def is_preflib(lines: list[str]) -> bool:
    return any(re.match(r"#\s*(NUMBER ALTERNATIVES|ALTERNATIVE NAME)", line) for line in lines)


def read_preflib(table: Table) -> Found:
    """The table has one column, with the file's lines."""
    (lines,) = (column.cells for column in table.columns)
    table.used.update(table.columns)
    headings = [found.groups() for line in lines if (found := _HEADING.fullmatch(line))]
    stated = {key: value for key, _, value in headings}
    if (kind := stated.get("DATA TYPE", "soc")) not in ("soc", "soi", "toc", "toi"):
        table.fail(f"PrefLib's type {kind} holds no orders; soc, soi, toc and toi are read")
    names = {int(at): name for key, at, name in headings if key == "ALTERNATIVE NAME" and at}
    if not names:
        table.fail("it names no alternatives; add a line `# ALTERNATIVE NAME 1: ...` for each")
    utilities: list[list[float]] = []
    for row, line in enumerate(lines):
        if line.startswith("#"):
            continue
        if not (found := _ORDER.fullmatch(line)):
            table.fail("it should be a count and an order, such as `4: 1,{2,3}`", row)
        require_small(table, len(utilities) + int(found[1]), len(names))
        utilities += [_utilities(table, row, found[2], [*names])] * int(found[1])
    if stated.get("NUMBER VOTERS", str(len(utilities))) != str(len(utilities)):
        table.fail(
            f"it says that it has {stated['NUMBER VOTERS']} voters, and has {len(utilities)}"
        )
    table.notes.append(
        f"read as PrefLib's orders, of {len(utilities):,} voters: {RANKED}; a tie shares its "
        "places, and one that is left out is worth 0"
    )
    return Found([], [*names.values()], utilities)


def _utilities(table: Table, row: int, order: str, alternatives: list[int]) -> list[float]:
    ranks: dict[int, float] = {}
    for place in re.findall(r"\{.*?\}|\d+", order):
        tied = [int(number) for number in re.findall(r"\d+", place)]
        rank = len(ranks) + (len(tied) + 1) / 2
        for number in tied:
            if number in ranks or number not in alternatives:
                table.fail(f"alternative {number} is unknown, or ranked twice", row)
            ranks[number] = rank
    count = len(alternatives)
    return [utility_of_rank(ranks[it], count) if it in ranks else 0.0 for it in alternatives]
