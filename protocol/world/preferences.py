"""What each resource is worth to each agent."""

import importlib.util
import math
from collections.abc import Collection, Sequence
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ca3nony.protocol.draws import UTILITY, Draw, seat_key
from ca3nony.protocol.settings import Settings

Drawn = Literal["uniform", "distance"]
Point = tuple[float, float]


class Utilities(Settings):
    """A row for each seat, and a column for each resource."""

    rows: list[list[Annotated[float, Field(ge=0, le=1e100)]]] = Field(min_length=1)
    positions: tuple[list[Point], list[Point]] | None = None
    """Of the agents and of the resources, if the rows come from those."""

    @model_validator(mode="after")
    def _check_rectangular(self) -> Self:
        if len({len(row) for row in self.rows}) > 1:
            raise ValueError("every agent needs a utility for each resource")
        return self


def nearness(agent: Point, resource: Point, unit: float = 1) -> float:
    """One over the Manhattan distance, which counts as one `unit` at the least."""
    return unit / max(unit, abs(agent[0] - resource[0]) + abs(agent[1] - resource[1]))


class Preferences:
    def __init__(self, source: Drawn | Utilities, seed: int, agents: int, resources: int) -> None:
        self._source, self._seed, self._resources = source, seed, resources
        self._grid_side = math.ceil(math.sqrt(4 * agents))
        self._rows: dict[int, Sequence[float]] = {}
        self._resource_positions = [
            self._position(r, 1) for r in range(resources * (source == "distance"))
        ]

    def of(self, seat: int) -> Sequence[float]:
        """To a seat that a table does not have, everything is worth nothing."""
        if isinstance(source := self._source, Utilities):
            return source.rows[seat] if seat < len(source.rows) else [0.0] * self._resources
        if seat not in self._rows:
            draw, home = Draw(seat_key(self._seed, seat), 2, UTILITY), self._position(seat, 0)
            near = tuple(nearness(home, site) for site in self._resource_positions)
            self._rows[seat] = near or tuple(draw.uniform() for _ in range(self._resources))
        return self._rows[seat]

    def positions(self, seats: int) -> tuple[list[Point], list[Point]] | None:
        if isinstance(self._source, Utilities):
            return self._source.positions
        return (
            ([self._position(s, 0) for s in range(seats)], self._resource_positions)
            if self._resource_positions
            else None
        )

    def optimum(self, seats: Collection[int], resources: Sequence[int], turns: int) -> float | None:
        """The most that an episode can be worth, with `turns` on each resource. It needs SciPy."""
        if not (seats and resources and importlib.util.find_spec("scipy")):
            return None
        import numpy as np
        from scipy.optimize import linear_sum_assignment

        worth = np.array([self.of(seat) for seat in seats])[:, resources].repeat(turns, axis=1)
        return float(worth[linear_sum_assignment(worth, maximize=True)].sum())

    def _position(self, number: int, kind: int) -> Point:
        """A cell of a square grid with four cells to an agent."""
        draw = Draw(seat_key(self._seed, number), kind, UTILITY)
        return draw.below(self._grid_side), draw.below(self._grid_side)
