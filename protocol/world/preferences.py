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

# These stand in place of the slot in a draw, so that the three kinds of draw are independent.
_AGENT_POSITION, _RESOURCE_POSITION, _UNIFORM_ROW = 0, 1, 2


class Utilities(Settings):
    """A table of utilities, with a row for each seat and a column for each resource."""

    rows: list[list[Annotated[float, Field(ge=0, le=1e100)]]] = Field(min_length=1)
    positions: tuple[list[Point], list[Point]] | None = None
    """The agents' and the resources' positions, if the rows were computed from them."""

    @model_validator(mode="after")
    def _check_rectangular(self) -> Self:
        if len({len(row) for row in self.rows}) > 1:
            raise ValueError("every agent needs a utility for each resource")
        return self


def nearness(agent: Point, resource: Point, unit: float = 1) -> float:
    """One over the Manhattan distance, which counts as one `unit` at the least."""
    return unit / max(unit, abs(agent[0] - resource[0]) + abs(agent[1] - resource[1]))


class Preferences:
    """Each seat's utilities: from a table, drawn uniformly, or by drawn distances."""

    def __init__(self, source: Drawn | Utilities, seed: int, agents: int, resources: int) -> None:
        self._source = source
        self._seed = seed
        self._resources = resources
        self._grid_side = math.ceil(math.sqrt(4 * agents))
        self._rows: dict[int, Sequence[float]] = {}
        self._resource_positions: list[Point] = []
        if source == "distance":
            self._resource_positions = [
                self._position(resource, _RESOURCE_POSITION) for resource in range(resources)
            ]

    def of(self, seat: int) -> Sequence[float]:
        """What each resource is worth to a seat. A seat that a table lacks gets zeros."""
        if isinstance(source := self._source, Utilities):
            return source.rows[seat] if seat < len(source.rows) else [0.0] * self._resources
        if seat not in self._rows:
            self._rows[seat] = self._draw_row(seat)
        return self._rows[seat]

    def positions(self, seats: int) -> tuple[list[Point], list[Point]] | None:
        """The agents' and the resources' positions, or None if utilities are not by distance."""
        if isinstance(self._source, Utilities):
            return self._source.positions
        if not self._resource_positions:
            return None
        agents = [self._position(seat, _AGENT_POSITION) for seat in range(seats)]
        return agents, self._resource_positions

    def optimum(self, seats: Collection[int], resources: Sequence[int], turns: int) -> float | None:
        """The most that an episode can be worth, with `turns` on each resource. It needs SciPy."""
        if not (seats and resources and importlib.util.find_spec("scipy")):
            return None
        import numpy as np
        from scipy.optimize import linear_sum_assignment

        worth = np.array([self.of(seat) for seat in seats])[:, resources].repeat(turns, axis=1)
        return float(worth[linear_sum_assignment(worth, maximize=True)].sum())

    def _draw_row(self, seat: int) -> tuple[float, ...]:
        if self._resource_positions:
            home = self._position(seat, _AGENT_POSITION)
            return tuple(nearness(home, position) for position in self._resource_positions)
        draw = Draw(seat_key(self._seed, seat), _UNIFORM_ROW, UTILITY)
        return tuple(draw.uniform() for _ in range(self._resources))

    def _position(self, number: int, kind: int) -> Point:
        """Draw an agent's or a resource's cell, on a square grid with four cells to an agent."""
        draw = Draw(seat_key(self._seed, number), kind, UTILITY)
        return draw.below(self._grid_side), draw.below(self._grid_side)
