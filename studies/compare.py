"""Several strategies on the same seeds."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from ca3nony.agents.loading import Recipe
from ca3nony.protocol.errors import InputError
from ca3nony.protocol.scenario import Scenario
from ca3nony.results.folder import ResultFolder
from ca3nony.results.summary import Summary
from ca3nony.results.tables import Row, Tabular
from ca3nony.simulation import engines, installation
from ca3nony.studies.statistics import Estimate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Each measure's label and format.
MEASURES = {
    "converged_at": ("slots to converge", ",.0f"),
    "payoff": ("payoff per agent", ",.2f"),
    "collisions_per_agent": ("collisions per agent", ",.2f"),
    "paid_utilization": ("paid utilization (share of turns)", ".3f"),
    "paid_jain": ("Jain index of paid successes", ".3f"),
}


@dataclass
class Standing:
    strategy: str
    engine: str
    runs: int
    measures: dict[str, Estimate]

    @property
    def row(self) -> Row:
        head = {"strategy": self.strategy, "engine": self.engine, "runs": self.runs}
        columns = {
            k: v
            for name, estimate in self.measures.items()
            for k, v in estimate.columns(name).items()
        }
        return {**head, "converged_runs": self.measures["converged_at"].runs, **columns}


@dataclass
class Comparison(Tabular):
    """Means with 95% intervals: a row for each strategy."""

    standings: list[Standing]

    @property
    def rows(self) -> list[Row]:
        return [standing.row for standing in self.standings]

    @property
    def figure(self) -> "Figure":
        installation.require("lab", "the plot")
        from ca3nony.studies.compare_plot import plot

        first = self.standings[0]
        measures = {
            MEASURES[key][0]: [s.measures[key] for s in self.standings] for key in first.measures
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
    """`on_progress` is given the runs played so far."""
    if not specs:
        raise InputError("compare needs a strategy")
    seeds = engines.seeds_for(scenario, runs)
    games = [scenario.model_copy(update={"strategy": spec}) for spec in specs]
    chosen = [engines.choose(wanted, game, recipes, runs) for game in games]
    standings: list[Standing] = []
    for game, engine in zip(games, chosen, strict=True):
        values: dict[str, list[float]] = {name: [] for name in MEASURES}
        for done, summary in enumerate(engines.summaries(engine, game, recipes, seeds), 1):
            for name, value in _measured(summary).items():
                values[name] += [] if value is None else [value]
            on_progress(len(standings) * runs + done)
        standings.append(
            Standing(game.strategy, engine, runs, {k: Estimate.of(v) for k, v in values.items()})
        )
    return Comparison(standings)


def _measured(summary: Summary) -> dict[str, float | None]:
    per_agent = {"collisions_per_agent": summary.collisions / summary.agents}
    return summary.model_dump(include=set(MEASURES)) | per_agent
