"""Splits the lines of a table whose cells are separated by spaces."""

import re
from collections import Counter

_QUOTED = r'"[^"]*"'
_WITH_UNIT = r"\S+(?: [\[(][^\])]*[\])])?"  # Such as `level [dB]`.
# These are ways to find a line's cells, from the one that keeps the most together.
_CELLS = (
    re.compile(rf"{_QUOTED}|\S+(?: \S+)*"),  # Columns are aligned, and two spaces apart at least.
    re.compile(rf"{_QUOTED}|\d[\d./-]{{5,}} \d\d?:\S+|{_WITH_UNIT}"),  # A date keeps its time.
    re.compile(rf"{_QUOTED}|{_WITH_UNIT}"),
)
_COMMENT = re.compile(r"[#%]\s*")
_SAMPLED_LINES = 200


def split(text: str, *, always: bool = False) -> list[tuple[int, list[str]]] | None:
    """Each line's number and cells, or None if the lines do not look like a table.

    With `always`, any text is split. A comment stays one cell, unless it serves as the header.
    """
    # NetworkX writes each link's data, such as {}, after it.
    stripped = (re.sub(r"\s\{.*\}$", "", line.strip()) for line in text.split("\n"))
    lines = [(number, line) for number, line in enumerate(stripped, 1) if line]
    data = [line for _, line in lines if not _COMMENT.match(line)][:_SAMPLED_LINES]
    if not data:
        return None
    # Where numbers are one space apart, the columns are not aligned after all.
    has_close_numbers = any(re.search(r"(^|\s)[-\d.,]+ [-\d.,]+(\s|$)", line) for line in data)
    pattern = max(
        _CELLS[1:] if has_close_numbers else _CELLS, key=lambda pattern: _regularity(pattern, data)
    )
    share, width = _regularity(pattern, data), len(pattern.findall(data[-1]))
    if not always and (share < 0.75 or len(lines) < 2):
        return None
    pattern = pattern if share else _CELLS[-1]

    def cells_of(line: str) -> list[str]:
        return [cell.strip('"') for cell in pattern.findall(line.replace("\t", "  "))]

    rows = [(n, [f"# {line}"] if _COMMENT.match(line) else cells_of(line)) for n, line in lines]
    first = next(at for at, (_, line) in enumerate(lines) if not _COMMENT.match(line))
    if first and re.search(r"(^|\s)[-+]?\d", data[0]):
        number, comment = lines[first - 1]
        if len(header := cells_of(_COMMENT.sub("", comment, count=1))) == width:
            rows[first - 1] = number, header
    return rows


def _regularity(pattern: re.Pattern[str], lines: list[str]) -> float:
    """The share of the lines that have the commonest number of cells, or 0 if that is one."""
    ((cells, count),) = Counter(len(pattern.findall(line)) for line in lines).most_common(1)
    return count / len(lines) if cells > 1 else 0
