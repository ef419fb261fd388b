"""Reads the layout in which each row lists resources, from best to worst."""

import re
from collections import Counter

from ca3nony.applications.reading import vocabulary
from ca3nony.applications.reading.moments import kind_of
from ca3nony.applications.reading.numbers import number_text
from ca3nony.applications.reading.preferences.found import (
    RANKED,
    SHAPES,
    Choices,
    Found,
    Game,
    count_of,
    flag,
    names_in,
    require_small,
    some,
    utility_of_rank,
)
from ca3nony.applications.reading.table import Column, Table, folded, natural

_ORDINALS = "first second third fourth fifth sixth seventh eighth ninth tenth"
_PLACES = {word: place for place, word in enumerate(_ORDINALS.split(), 1)}
_PLACES |= {"best": 1, "top": 1, "worst": 10**6, "last": 10**6}
_CHOICE = r"(?:choice|pref|preference|pick|option|rank|wish|priority)"
_ORDINAL = rf"({'|'.join(_PLACES)}|\d{{1,6}}(?:st|nd|rd|th))"
_PLACE = re.compile(
    rf"{_ORDINAL}|(?:.*[ _-])?{_ORDINAL}[ _-]?{_CHOICE}(?:[ _?:-].*)?"
    rf"|(?:.*[ _-])?{_CHOICE}[ _#.-]*(?:no[ ._]*)?(\d{{1,6}})|(\d{{1,6}})\.? {_CHOICE}"
)
_NO_CHOICE = re.compile(r"|any|either|no (preference|choice|other)|don['’]t (care|mind)")
_SEPARATOR = re.compile(r"[>;,|]")


def place_in(text: str) -> int | None:
    """The place in a ranking that a text names, such as 2 for `second` or `Choice 2`, or None."""
    if not (found := _PLACE.fullmatch(folded(text))):
        return None
    word = next(filter(None, found.groups()))
    return _PLACES.get(word) or int(word.rstrip("stndrh"))


def read_rankings(table: Table, choices: Choices, game: Game, agent: Column | None) -> Found:
    columns = _choice_columns(table, choices, game)
    if not columns:
        table.fail(f"no column holds utilities or choices; {SHAPES}")
    table.take("choices", *columns)
    rankings = [_ranking_in(row) for row in zip(*(it.cells for it in columns), strict=True)]
    repeating = [it for it in rankings if len({*map(folded, it)}) < len(it)]
    if len(repeating) > max(1, len(rankings) / 2):
        table.fail(
            f"its cells are words such as {repeating[0][0]!r}, and words are not utilities; put a "
            "number in place of each, or list the resources from best to worst"
        )
    resources = [*names_in(game.resources)] or _all_ranked(table, rankings, game)
    require_small(table, len(rankings), len(resources))
    indices = {folded(name): at for at, name in enumerate(resources)}
    utilities = [[0.0] * len(resources) for _ in rankings]
    for row, ranking in enumerate(rankings):
        for rank, name in enumerate(ranking, 1):
            if (at := indices.get(folded(name))) is None:
                cause = f"{name!r} is not one of the resources ({some(resources)})"
                table.fail(cause if name else "there is a gap in this ranking", row)
            if utilities[row][at]:
                table.fail(f"{name!r} is ranked twice", row)
            utilities[row][at] = utility_of_rank(rank, len(resources))
    left_out = ", and one that is left out 0" if any(0 in row for row in utilities) else ""
    table.notes.append(f"read as rankings of {some(resources)}: {RANKED}{left_out}")
    return Found(agent.cells if agent else [], resources, utilities)


def _choice_columns(table: Table, choices: Choices, game: Game) -> list[Column]:
    """The columns of choices, with the best first."""
    if choices.keep:
        return [table.column(name, flag("keep")) for name in choices.keep]
    if not table.has_header:
        return table.unused
    for place_of in (place_in, lambda name: int(name) if re.fullmatch(r"\d{1,6}", name) else 0):
        if places := {it: place for it in table.unused if (place := place_of(it.name))}:
            if len({*places.values()}) < len(places):
                table.fail(f"two columns are for one place; drop one with {flag('ignore=COLUMN')}")
            return sorted(places, key=places.__getitem__)
    plain = [it for it in table.unused if not it.fits(vocabulary.ID + vocabulary.REMARK)]
    plain = [column for column in plain if kind_of(column) == "other"]
    if lists := [*filter(holds_lists, plain)]:
        best = table.best(lists, [r"rank\w*|order|pref\w*", r"^.*"], "ranking", flag("keep=COLUMN"))
        return [best] if best else []
    ranked = _sharing_values(table, plain, {*map(folded, names_in(game.resources))})
    if len(ranked) > 1:
        table.notes.append(f"the best is on the left; {flag('keep=BEST,keep=NEXT')} overrides")
    return ranked


def holds_lists(column: Column) -> bool:
    """Rankings name the same resources again and again, and remarks with commas do not."""
    pieces = [folded(piece) for cell in column.sample for piece in _SEPARATOR.split(cell)]
    has_repeats = len(column.sample) == 1 or len({*pieces}) < len(pieces)
    return has_repeats and column.mostly(_SEPARATOR.search) and not column.mostly(number_text)


def _sharing_values(table: Table, columns: list[Column], known: set[str]) -> list[Column]:
    """The columns that name known resources, or else that have a value in common with another."""
    values = {column: {*map(folded, column.cells)} - {""} for column in columns}
    if known:
        return [column for column in columns if values[column] & known] or columns
    times = Counter(value for each in values.values() for value in each)
    sharing = [it for it in columns if any(times[value] > 1 for value in values[it])]
    for column in columns if sharing else ():
        if column not in sharing and column.is_constant and not column.mostly(number_text):
            table.fail(
                f"{column.name!r} may be a remark, or a choice that all share; drop it with "
                f"{flag('ignore=COLUMN')}, or list the choices with keep=COLUMN for each"
            )
    return sharing or columns


def _ranking_in(row: tuple[str, ...]) -> list[str]:
    """A row's resources, which have a cell each or share one, as in `a > b`."""
    cells = [name.strip() for name in _SEPARATOR.split(row[0])] if len(row) == 1 else [*row]
    while cells and _NO_CHOICE.fullmatch(folded(cells[-1])):
        cells.pop()
    return cells


def _all_ranked(table: Table, rankings: list[list[str]], game: Game) -> list[str]:
    """Every resource that any row names, in natural order."""
    counts = Counter(name for ranking in rankings for name in ranking if name)
    spellings = {folded(name): name for name, _ in counts.most_common()[::-1]}
    if odd := [
        name for plain, name in spellings.items() if plain[:-1] in spellings and plain[-1] in ".!"
    ]:
        table.fail(f"it has both {odd[0]!r} and {odd[0][:-1]!r}; spell each resource in one way")
    usual, times = Counter(frozenset(map(folded, it)) for it in rankings).most_common(1)[0]
    # If nearly all rank the very same resources, any other name is likely to be a slip.
    if times > 0.75 * len(rankings) and count_of(game.resources) != len(spellings):
        for row, ranking in enumerate(rankings):
            if odd := [name for name in ranking if name and folded(name) not in usual]:
                cure = f"if it is one, give the resources' names, or their number, {len(spellings)}"
                table.fail(f"{odd[0]!r} is not one of the resources that most rank; {cure}", row)
    return sorted(spellings.values(), key=natural)
