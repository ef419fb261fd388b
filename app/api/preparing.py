"""From a function's arguments to a scenario, its strategies and a broker."""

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
    """Gives each class or instance a spec, under which a scenario can name it."""

    def __init__(self) -> None:
        self.ready: dict[str, Recipe] = {}
        self._specs: list[tuple[object, str]] = []

    def named(self, strategy: Any) -> str:
        if isinstance(strategy, str):
            return strategy
        if not any(given is strategy for given, _ in self._specs):
            recipe = recipe_for(strategy, self.ready)
            self.ready[recipe.spec] = recipe
            self._specs.append((strategy, recipe.spec))
        return next(spec for given, spec in self._specs if given is strategy)

    def in_key(self, key: str, value: object) -> object:
        if key == "mix" and isinstance(value, Mapping):
            return {self.named(strategy): count for strategy, count in value.items()}
        if isinstance(value, os.PathLike):
            return os.fspath(value)
        return self.named(value) if key == "strategy" else value

    def resolve(self, base: ScenarioLike, options: Mapping[str, object]) -> Scenario:
        values = {key: self.in_key(key, value) for key, value in options.items()}
        if isinstance(base, Scenario):
            return Scenario.of(base.model_dump(exclude_unset=True) | values)
        return scenario_file.resolve(path_of(base), values)

    def load(self, specs: Iterable[str]) -> dict[str, Recipe]:
        return {spec: self.ready.get(spec) or load(spec) for spec in specs}


def prepare(
    base: ScenarioLike, options: Mapping[str, object]
) -> tuple[Scenario, dict[str, Recipe]]:
    strategies = Strategies()
    scenario = playable.checked(strategies.resolve(base, options))
    return scenario, strategies.load(scenario.strategies)


def take_endpoint(broker: str | None, options: dict[str, object]) -> Endpoint:
    """Takes the keys of a connection out of `options`."""
    given = {key: options.pop(key, None) for key in Endpoint.model_fields} | {"broker": broker}
    return Endpoint.of({key: value for key, value in given.items() if value is not None})


def path_of(path: PathLike | None) -> Path | None:
    return None if path is None else Path(path)
