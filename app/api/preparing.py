"""Turns the arguments of an API function into a scenario, its strategies and an endpoint."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ca3nony.agents.loading import Recipe, load, recipe_for
from ca3nony.api import playable
from ca3nony.broker.endpoint import Endpoint
from ca3nony.protocol.scenario import Scenario
from ca3nony.results import scenario_file

PathLike = str | os.PathLike[str]
ScenarioLike = Scenario | PathLike | None


class Strategies:
    """Gives each strategy class or instance a spec: the string by which a scenario names it."""

    def __init__(self) -> None:
        self.ready: dict[str, Recipe] = {}  # The recipes of those classes and instances, by spec.
        self._specs: list[tuple[object, str]] = []

    def spec_of(self, strategy: Any) -> str:
        """The spec of a strategy. A class or an instance is given one when it is first seen."""
        if isinstance(strategy, str):
            return strategy
        for given, spec in self._specs:
            if given is strategy:
                return spec
        recipe = recipe_for(strategy, self.ready)
        self.ready[recipe.spec] = recipe
        self._specs.append((strategy, recipe.spec))
        return recipe.spec

    def plain_value(self, key: str, value: object) -> object:
        """The value of a scenario key, with strategies as specs and paths as strings."""
        if key == "mix" and isinstance(value, Mapping):
            return {self.spec_of(strategy): count for strategy, count in value.items()}
        if isinstance(value, os.PathLike):
            return os.fspath(value)
        return self.spec_of(value) if key == "strategy" else value

    def resolve(self, base: ScenarioLike, options: Mapping[str, object]) -> Scenario:
        """The scenario that `base`, a scenario or its file, gives when `options` override it."""
        values = {key: self.plain_value(key, value) for key, value in options.items()}
        if isinstance(base, Scenario):
            return Scenario.of(base.model_dump(exclude_unset=True) | values)
        return scenario_file.resolve(path_of(base), values)

    def load(self, specs: Iterable[str]) -> dict[str, Recipe]:
        return {spec: self.ready.get(spec) or load(spec) for spec in specs}


def prepare(
    base: ScenarioLike, options: Mapping[str, object]
) -> tuple[Scenario, dict[str, Recipe]]:
    """A playable scenario, and the recipe of each of its strategies by spec."""
    strategies = Strategies()
    scenario = playable.checked(strategies.resolve(base, options))
    return scenario, strategies.load(scenario.strategies)


def take_endpoint(broker: str | None, options: dict[str, object]) -> Endpoint:
    """Remove the connection settings from `options`, and make an endpoint of them."""
    given = {key: options.pop(key, None) for key in Endpoint.model_fields} | {"broker": broker}
    return Endpoint.of({key: value for key, value in given.items() if value is not None})


def path_of(path: PathLike | None) -> Path | None:
    return None if path is None else Path(path)
