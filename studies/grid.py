"""A grid of scenarios: every combination of some values for some keys."""

import itertools
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from ca3nony.protocol.errors import InputError
from ca3nony.protocol.scenario import Scenario

MAX_POINTS = 100_000

_LIST_KEYS = "mix", "faults", "events"
_KEYS_SHOWN_AS_GIVEN = *_LIST_KEYS, "trace", "preferences", "resource_names", "topology"


Grid = Mapping[str, Sequence[Any]]


def parse_grid(axes: Sequence[str]) -> Grid:
    """Read axes of the form `KEY=A,B,C`.

    A key may be given again, and `;` separates values that hold commas.
    """
    grid: dict[str, list[str]] = {}
    for axis in axes:
        key, _, text = axis.partition("=")
        key = key.strip().replace("-", "_")
        if ";" in text or key == "events":
            separator = ";"
        elif key == "strategy":
            # In `exp4,experts=unrestricted,exp3`, only the last comma starts another strategy.
            separator = r",(?!\s*\w+=)"
        else:
            separator = ","
        values = [value.strip() for value in re.split(separator, text) if value.strip()]
        if not values:
            raise InputError(f"--vary {axis}: should be KEY=A,B,C, such as agents=4,16,64")
        grid[key] = list(dict.fromkeys([*grid.get(key, []), *values]))
    return grid


class Point(NamedTuple):
    """One combination of the grid's values."""

    scenario: Scenario
    values: dict[str, object]
    """The columns that identify the point in a table."""
    position: dict[str, int]
    """The index of its value on each axis."""


def size_of(grid: Grid) -> int:
    """The number of points. Raises InputError for a grid that cannot be played."""
    if "seed" in grid:
        raise InputError("--vary seed: each run gets a seed of its own; use --runs and --seed")
    if empty := [key for key, values in grid.items() if not values]:
        raise InputError(f"--vary {empty[0]}: it has no values")
    if (size := math.prod(map(len, grid.values()))) > MAX_POINTS:
        raise InputError(f"--vary: {size:,} points, and the limit is {MAX_POINTS:,}")
    return size


def points_of(
    base: Scenario, grid: Grid, playable: Callable[[Scenario], Scenario]
) -> Iterator[Point]:
    """Each point, with the last axis moving fastest. `playable` checks and completes a scenario."""
    size_of(grid)
    for indices in itertools.product(*(range(len(values)) for values in grid.values())):
        position = dict(zip(grid, indices, strict=True))
        given = {key: grid[key][index] for key, index in position.items()}
        values = {
            key: text.split() if key in _LIST_KEYS and isinstance(text, str) else text
            for key, text in given.items()
        }
        values = base.model_dump(exclude_unset=True) | values | {"seed": base.seed}
        scenario = playable(Scenario.of(values, lambda key: f"--vary {key}"))
        shown = {
            key: f"{given[key]!s:.1000}" if key in _KEYS_SHOWN_AS_GIVEN else getattr(scenario, key)
            for key in grid
        }
        yield Point(scenario, shown, position)
