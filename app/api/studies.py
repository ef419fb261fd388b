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
from ca3nony.studies.compare import Comparison, Contest
from ca3nony.studies.grid import Grid
from ca3nony.studies.sweep import Sweep, SweepResult, with_logged_seed


def compare(
    strategies: Iterable[StrategyLike],
    scenario: ScenarioLike = None,
    *,
    runs: int = 100,
    engine: Engine = "auto",
    out: PathLike | None = None,
    vary: Mapping[str, Iterable[object]] | None = None,
    **options: object,
) -> Comparison:
    """Play several strategies on the same seeds. `options` are scenario keys.

    With `vary`, they play those seeds at each point of a grid, and the figure has curves.
    """
    if isinstance(strategies, str) or "strategy" in options:
        raise InputError("compare takes a list of strategies first, such as ['courteous', Mine]")
    if twice := options.keys() & (vary or {}).keys():
        raise InputError(f"vary: {min(twice)} is given a fixed value too; leave one out")
    registry = Strategies()
    folder = ResultFolder(path_of(out), "compare")
    specs = list(dict.fromkeys(map(registry.spec_of, strategies)))
    grid, base = _grid(vary, registry), playable.seeded(registry.resolve(scenario, options))
    contest = Contest(base, specs, grid, runs, engine, playable.completed, registry.ready)
    result = detached.call(partial(contest.play, detached.follow_caller))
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
    grid = _grid(vary, registry)
    base = with_logged_seed(playable.seeded(registry.resolve(scenario, options)), path_of(out))
    planned = Sweep(base, grid, runs, engine, playable.completed, registry.ready, path_of(out))
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch if out is None else out)
        result = detached.call(partial(planned.play, folder, scheduler, detached.follow_caller))
    if out is None:
        result.path = None  # The scratch folder is gone.
    return result


def _grid(vary: Mapping[str, Iterable[object]] | None, registry: Strategies) -> Grid:
    grid = {}
    for key, values in (vary or {}).items():
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise InputError(f"vary: {key} should have a list of values")
        grid[key] = [registry.plain_value(key, _from_numpy(value)) for value in values]
    return grid


def _from_numpy(value: object) -> object:
    """A NumPy scalar as a Python one. Any other value is returned as it is."""
    return value.item() if hasattr(value, "item") else value
