"""Plays several runs of each scenario in a grid, and gives one tidy table."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from ca3nony.agents.loading import Recipe, load_all
from ca3nony.protocol.errors import InputError, writing
from ca3nony.protocol.scenario import Scenario
from ca3nony.results.summary import as_text
from ca3nony.results.tables import Row, Tabular, write_table
from ca3nony.simulation import engines, workers
from ca3nony.studies.grid import Grid, points_of, size_of
from ca3nony.studies.result_log import open_result_log, stored_subject

RESULTS, LOG = "results.csv", "sweep.jsonl"
_MEASURES = (
    *("contexts", "slots", "converged_at", "utilization", "jain", "paid_utilization", "paid_jain"),
    *("collisions", "over_quota", "payoff", "missed", "outages", "digest", "engine"),
    *("jammed", "delay_mean", "delay_p95", "overflow", "welfare", "welfare_loss"),
    *("agreed_at", "disagreed", "throughput", "backlog", "abandoned", "no_kernel"),
    *("served", "colours"),
)
# Points that differ only in these keys play the same seeds, and so meet the same world.
_PLAYERS_KEYS = "strategy", "mix"
# In version 1 of the log, every run had a seed of its own, and was stored under that seed. That
# is still so, unless the grid has one of those keys.
_SHARED_SEEDS_VERSION = 2


@dataclass
class _Batch:
    """The runs of one point."""

    scenario: Scenario
    """Its seed is that of the first run."""
    values: dict[str, object]
    """The columns that identify the point in the table."""
    engine: engines.Choice
    prefix: str
    """A run's key in the log is this, and then its seed."""


@dataclass(repr=False)
class SweepResult(Tabular):
    """The table of a sweep."""

    results: list[Row]
    """A row for each run."""
    path: Path | None
    """The path of `results.csv`."""

    @property
    def rows(self) -> list[Row]:
        return self.results


def with_logged_seed(base: Scenario, folder: Path | None) -> Scenario:
    """A seed that is made up must stay the same when the sweep in a folder is resumed."""
    stored = stored_subject(folder / LOG).get("scenario") if folder else None
    if base.lacks_secret_seed and isinstance(stored, dict):
        seed = stored.get("seed", 0)
        return base.with_unset_seed(seed) if isinstance(seed, int) else base
    return base


class Sweep:
    """The runs of every point of a grid. Only points that differ in who plays share seeds."""

    def __init__(
        self,
        base: Scenario,
        grid: Grid,
        runs: int,
        engine: engines.Engine,
        playable: Callable[[Scenario], Scenario],
        recipes: Mapping[str, Recipe] | None = None,
        folder: Path | None = None,
    ) -> None:
        """Check every point, before any is played.

        `playable` checks a point's scenario, and returns the scenario to play. `recipes` has any
        strategies that cannot be loaded from their spec. A sweep that was begun in `folder` keeps
        the seeds that it had.
        """
        self.total = len(engines.seeds_for(base, size_of(grid) * runs))
        stored_version = stored_subject(folder / LOG).get("version") if folder else None
        shares = stored_version != 1 and any(len(grid.get(key, ())) > 1 for key in _PLAYERS_KEYS)
        self._subject: dict[str, object] = {
            "scenario": base.model_dump(exclude_defaults=True),
            "grid": list(grid.items()),
            "runs": runs,
        }
        if shares:
            self._subject["version"] = _SHARED_SEEDS_VERSION
        self._runs = runs
        self._recipes = dict(recipes or {})
        self._batches = []
        worlds: dict[tuple[int, ...], int] = {}  # Each gets the next block of seeds.
        for index, (scenario, values, position) in enumerate(points_of(base, grid, playable)):
            world = tuple(
                at for key, at in position.items() if not (shares and key in _PLAYERS_KEYS)
            )
            first_seed = base.seed + worlds.setdefault(world, len(worlds)) * runs
            scenario = scenario.model_copy(update={"seed": first_seed})
            engines.seeds_for(scenario, runs)
            self._recipes |= load_all(set(scenario.strategies) - self._recipes.keys())
            columns = values | {"agents": scenario.agents, "resources": scenario.resources}
            choice = engines.choose(engine, scenario, self._recipes, self.total)
            self._batches.append(_Batch(scenario, columns, choice, f"{index}:" if shares else ""))

    def play(
        self, folder: Path, scheduler: str | None, on_progress: Callable[[int], None]
    ) -> SweepResult:
        """Play the runs that the folder's log lacks, and write the table.

        `scheduler` is the address of a Dask scheduler, and `on_progress` is given the runs that are
        done.
        """
        if (folder / RESULTS).exists() and not (folder / LOG).exists():
            raise InputError(f"--out {folder} already holds a {RESULTS}; choose another folder")
        with writing(folder), open_result_log(folder / LOG, self._subject) as log:
            for measured in workers.results(self._tasks(set(log.results)), scheduler):
                for key, row in measured.items():
                    log.write(key, row)
                on_progress(len(log.results))
            rows: list[Row] = [
                {**batch.values, "run": run, "seed": seed, **log.results[f"{batch.prefix}{seed}"]}
                for batch in self._batches
                for run, seed in enumerate(engines.seeds_for(batch.scenario, self._runs))
            ]
            write_table(folder / RESULTS, rows)
        return SweepResult(rows, folder / RESULTS)

    def _tasks(self, done: set[str]) -> Iterator[Callable[[], dict[str, Any]]]:
        """The workers' tasks, for all the runs whose keys are not `done`."""
        for batch in self._batches:
            scenario = batch.scenario
            all_seeds = engines.seeds_for(scenario, self._runs)
            seeds = [seed for seed in all_seeds if f"{batch.prefix}{seed}" not in done]
            size = workers.runs_per_task(scenario, batch.engine.engine)
            recipes = {spec: self._recipes[spec] for spec in scenario.strategies}
            for first in range(0, len(seeds), size):
                yield partial(_measure, batch, recipes, seeds[first : first + size])


def _measure(batch: _Batch, recipes: Mapping[str, Recipe], seeds: list[int]) -> dict[str, Any]:
    """A worker's task: play some seeds of one point, and return the measures by the runs' keys."""
    measured = {}
    for summary in engines.summaries(batch.engine, batch.scenario, recipes, seeds, threads=1):
        figures = {key: getattr(summary, key) for key in _MEASURES} | summary.recoveries()
        measured[f"{batch.prefix}{summary.seed}"] = figures | {
            "undefined": as_text(summary.undefined)
        }
    return measured
