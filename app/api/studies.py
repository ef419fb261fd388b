"""The functions `compare` and `sweep`, which each play many games."""

import tempfile
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path

from ca3nony.agents.loading import StrategyLike
from ca3nony.api import playable
from ca3nony.api.preparing import PathLike, ScenarioLike, Strategies, path_of
from ca3nony.launcher import detached
from ca3nony.protocol.errors import InputError
from ca3nony.results.folder import ResultFolder
from ca3nony.simulation.engines import Engine
from ca3nony.studies.compare import Comparison
from ca3nony.studies.compare import compare as play_each
from ca3nony.studies.sweep import Sweep, SweepResult, with_logged_seed


def compare(
    strategies: Iterable[StrategyLike],
    scenario: ScenarioLike = None,
    *,
    runs: int = 100,
    engine: Engine = "auto",
    out: PathLike | None = None,
    **options: object,
) -> Comparison:
    """Play several strategies on the same seeds. `options` are scenario keys."""
    if isinstance(strategies, str) or "strategy" in options:
        raise InputError("compare takes a list of strategies first, such as ['courteous', Mine]")
    registry = Strategies()
    folder = ResultFolder(path_of(out), "compare")
    specs = list(dict.fromkeys(map(registry.spec_of, strategies)))
    game = playable.checked(registry.resolve(scenario, options))
    recipes = registry.load([*game.mix, *specs])
    job = partial(play_each, game, specs, recipes, runs, engine, detached.follow_caller)
    result = detached.call(job)
    if out is not None:
        result.save(folder)
    return result


def sweep(
    scenario: ScenarioLike = None,
    *,
    vary: Mapping[str, Iterable[object]] | None = None,
    runs: int = 1,
    engine: Engine = "auto",
    out: PathLike | None = None,
    scheduler: str | None = None,
    **options: object,
) -> SweepResult:
    """Play a grid of scenarios on all cores. With the same `out`, it resumes."""
    registry = Strategies()
    grid = {}
    for key, values in (vary or {}).items():
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise InputError(f"vary: {key} should have a list of values")
        grid[key] = [registry.plain_value(key, _from_numpy(value)) for value in values]
    base = with_logged_seed(playable.seeded(registry.resolve(scenario, options)), path_of(out))
    planned = Sweep(base, grid, runs, engine, playable.completed, registry.ready)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch if out is None else out)
        result = detached.call(partial(planned.play, folder, scheduler, detached.follow_caller))
    if out is None:
        result.path = None  # The scratch folder is gone.
    return result


def _from_numpy(value: object) -> object:
    """A NumPy scalar as a Python one. Any other value is returned as it is."""
    return value.item() if hasattr(value, "item") else value
