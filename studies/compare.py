"""Compares several strategies by playing each on the same seeds."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from ca3nony.agents.loading import Recipe
from ca3nony.protocol.errors import InputError
from ca3nony.protocol.scenario import Scenario
from ca3nony.results.folder import ResultFolder
from ca3nony.results.summary import Summary
from ca3nony.results.tables import Row, Tabular
from ca3nony.simulation import engines, installation, workers
from ca3nony.studies.statistics import Estimate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The measures that every comparison shows, each with its label and its format.
MEASURES = {
    "converged_at": ("slots to converge", ",.0f"),
    "payoff": ("payoff per agent", ",.2f"),
    "collisions_per_agent": ("collisions per agent", ",.2f"),
    "paid_utilization": ("paid utilization (share of turns)", ".3f"),
    "paid_jain": ("Jain index of paid successes", ".3f"),
}


def measures_of(scenario: Scenario) -> dict[str, tuple[str, str]]:
    """`MEASURES`, and those for any interference, events, peers, load or preferences."""
    shown = dict(MEASURES)
    if scenario.loss or scenario.burst_share or scenario.trace:
        shown["jammed"] = "accesses lost to interference", ",.1f"
    for number, event in enumerate(scenario.events, 1):
        shown[f"reconverged_{number}"] = f"slots to converge after {event}", ",.0f"
    if scenario.peers:
        shown["agreed_at"] = "slots to agree", ",.0f"
        shown["disagreed"] = "slots out of step", ",.0f"
    if scenario.load:
        shown["delay_mean"] = "mean delay (slots)", ",.1f"
        shown["delay_p95"] = "delay, 95th percentile (slots)", ",.1f"
        shown["overflow"] = "packets lost to a full queue", ",.1f"
    if scenario.preferences:
        shown["welfare"] = "welfare per episode", ",.2f"
        shown["welfare_loss"] = "welfare lost (share of optimum)", ".3f"
    return shown


@dataclass
class Standing:
    """One strategy's results: an estimate of each measure."""

    strategy: str
    engine: str
    runs: int
    measures: dict[str, Estimate]

    @property
    def row(self) -> Row:
        head = {"strategy": self.strategy, "engine": self.engine, "runs": self.runs}
        columns: dict[str, float | None] = {}
        for name, estimate in self.measures.items():
            columns |= estimate.columns(name)
        return {**head, "converged_runs": self.measures["converged_at"].runs, **columns}


@dataclass
class Comparison(Tabular):
    """Means with 95% intervals: a row for each strategy."""

    standings: list[Standing]
    shown: dict[str, tuple[str, str]] = field(repr=False)
    """Each measure's label and format."""

    @property
    def rows(self) -> list[Row]:
        return [standing.row for standing in self.standings]

    @property
    def figure(self) -> "Figure":
        installation.require("lab", "the plot")
        from ca3nony.studies.compare_plot import plot

        first = self.standings[0]
        measures = {
            self.shown[key][0]: [s.measures[key] for s in self.standings] for key in first.measures
        }
        return plot([standing.strategy for standing in self.standings], measures, first.runs)

    def save(self, folder: ResultFolder) -> Path:
        return folder.save({"compare": self.rows}, {"compare": self.figure})


def compare(
    scenario: Scenario,
    specs: Sequence[str],
    recipes: Mapping[str, Recipe],
    runs: int,
    wanted: engines.Engine,
    on_progress: Callable[[int], None],
) -> Comparison:
    """Play the scenario with each strategy. `on_progress` is given the runs played so far."""
    if not specs:
        raise InputError("compare needs a strategy")
    seeds = engines.seeds_for(scenario, runs)
    games = [scenario.model_copy(update={"strategy": spec}) for spec in specs]
    chosen = [engines.choose(wanted, game, recipes, runs) for game in games]
    shown = measures_of(scenario)
    done = 0
    # Each run's measures, by the index of its game and then by its seed.
    measured: list[dict[int, dict[str, float | None]]] = [{} for _ in games]
    tasks = []
    for index, (game, engine) in enumerate(zip(games, chosen, strict=True)):
        size = workers.runs_per_task(game, engine)
        if engine == "roles" and runs > 2 * size:  # Worker processes are worth starting.
            chunks = (seeds[first : first + size] for first in range(0, runs, size))
            tasks += [partial(_measure_on_roles, index, game, recipes, chunk) for chunk in chunks]
            continue
        for summary in engines.summaries(engine, game, recipes, seeds):
            measured[index][summary.seed] = _measured(summary)
            done += 1
            on_progress(done)
    if tasks:
        for index, by_seed in workers.results(tasks):
            measured[index] |= by_seed
            done += len(by_seed)
            on_progress(done)

    def estimate(by_seed: Mapping[int, Mapping[str, float | None]], key: str) -> Estimate:
        values = (by_seed[seed][key] for seed in seeds)
        return Estimate.of(value for value in values if value is not None)

    standings = [
        Standing(game.strategy, engine, runs, {key: estimate(found, key) for key in shown})
        for game, engine, found in zip(games, chosen, measured, strict=True)
    ]
    return Comparison(standings, shown)


def _measure_on_roles(
    index: int, game: Scenario, recipes: Mapping[str, Recipe], seeds: Sequence[int]
) -> tuple[int, dict[int, dict[str, float | None]]]:
    """A worker's task: measure some seeds of a game, and return them with the game's `index`."""
    return index, {s.seed: _measured(s) for s in engines.summaries("roles", game, recipes, seeds)}


def _measured(summary: Summary) -> dict[str, float | None]:
    """Every number of a run that a comparison might show, by its key."""
    figures = {key: value for key, value in summary if isinstance(value, int | float | None)}
    per_agent = {"collisions_per_agent": summary.collisions / summary.agents}
    return figures | per_agent | summary.recoveries()
