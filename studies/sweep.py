"""Plays several runs of each scenario in a grid, and gives one tidy table."""

import itertools
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from ca3nony.agents.loading import Recipe, load_all
from ca3nony.protocol.errors import InputError
from ca3nony.protocol.scenario import Scenario
from ca3nony.results.folder import writing
from ca3nony.results.tables import Row, Tabular, write_table
from ca3nony.simulation import engines, workers
from ca3nony.studies.result_log import open_result_log, stored_subject

MAX_POINTS = 100_000
RESULTS, LOG = "results.csv", "sweep.jsonl"
_MEASURES = (
    *("contexts", "slots", "converged_at", "utilization", "jain", "paid_utilization", "paid_jain"),
    *("collisions", "over_quota", "payoff", "missed", "outages", "digest", "engine"),
    *("jammed", "delay_mean", "delay_p95", "overflow", "welfare", "welfare_loss"),
    *("agreed_at", "disagreed"),
)

_LIST_KEYS = "mix", "faults", "events"
_KEYS_SHOWN_AS_GIVEN = *_LIST_KEYS, "trace", "preferences", "resource_names"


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


@dataclass
class Point:
    """One combination of the grid's values."""

    scenario: Scenario
    """The point's scenario, whose seed is that of the point's first run."""
    values: dict[str, object]
    """The columns that identify the point in the table."""
    engine: engines.Engine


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
    """The runs of every point of a grid. No two of them share a seed."""

    def __init__(
        self,
        base: Scenario,
        grid: Grid,
        runs: int,
        engine: engines.Engine,
        playable: Callable[[Scenario], Scenario],
        recipes: Mapping[str, Recipe] | None = None,
    ) -> None:
        """Check every point, before any is played.

        `playable` checks a point's scenario, and returns the scenario to play. `recipes` has any
        strategies that cannot be loaded from their spec.
        """
        if "seed" in grid:
            raise InputError("--vary seed: each run gets a seed of its own; use --runs and --seed")
        if (size := math.prod(map(len, grid.values()))) > MAX_POINTS:
            raise InputError(f"--vary: {size:,} points, and the limit is {MAX_POINTS:,}")
        self.total = len(engines.seeds_for(base, size * runs))
        self._subject = {
            "scenario": base.model_dump(exclude_defaults=True),
            "grid": list(grid.items()),
            "runs": runs,
        }
        self._runs = runs
        self._recipes = dict(recipes or {})
        self._points = []
        for index, texts in enumerate(itertools.product(*grid.values())):
            given = dict(zip(grid, texts, strict=True))
            values = {
                key: text.split() if key in _LIST_KEYS and isinstance(text, str) else text
                for key, text in given.items()
            }
            first_seed = {"seed": base.seed + index * runs}
            scenario = Scenario.of(
                base.model_dump(exclude_unset=True) | values | first_seed,
                lambda key: f"--vary {key}",
            )
            scenario = playable(scenario)
            engines.seeds_for(scenario, runs)
            self._recipes |= load_all(set(scenario.strategies) - self._recipes.keys())
            shown = {
                key: str(given[key]) if key in _KEYS_SHOWN_AS_GIVEN else getattr(scenario, key)
                for key in grid
            }
            sizes = {"agents": scenario.agents, "resources": scenario.resources}
            self._points.append(
                Point(
                    scenario,
                    shown | sizes,
                    engines.choose(engine, scenario, self._recipes, self.total),
                )
            )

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
                for seed, row in measured.items():
                    log.write(str(seed), row)
                on_progress(len(log.results))
            rows: list[Row] = [
                {**point.values, "run": run, "seed": seed, **log.results[str(seed)]}
                for point in self._points
                for run, seed in enumerate(engines.seeds_for(point.scenario, self._runs))
            ]
            write_table(folder / RESULTS, rows)
        return SweepResult(rows, folder / RESULTS)

    def _tasks(self, done: set[str]) -> Iterator[Callable[[], dict[int, Any]]]:
        """The workers' tasks, for all the seeds that are not `done`."""
        for point in self._points:
            scenario = point.scenario
            seeds = [
                seed for seed in engines.seeds_for(scenario, self._runs) if str(seed) not in done
            ]
            size = workers.runs_per_task(scenario, point.engine)
            recipes = {spec: self._recipes[spec] for spec in scenario.strategies}
            for first in range(0, len(seeds), size):
                yield partial(
                    _measure, point.engine, scenario, recipes, seeds[first : first + size]
                )


def _measure(
    engine: engines.Engine, scenario: Scenario, recipes: Mapping[str, Recipe], seeds: list[int]
) -> dict[int, Any]:
    """A worker's task: play some seeds of one point, and return each seed's measures."""
    summaries = engines.summaries(engine, scenario, recipes, seeds, threads=1)
    return {
        summary.seed: {key: getattr(summary, key) for key in _MEASURES} | summary.recoveries()
        for summary in summaries
    }
