"""Several strategies on the same seeds."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from matplotlib.figure import Figure

from ca3nony.agents.loading import Recipe
from ca3nony.protocol.scenario import Scenario
from ca3nony.results.summary import Summary
from ca3nony.results.tables import Row
from ca3nony.results.views import plots
from ca3nony.simulation import engines
from ca3nony.studies.statistics import Estimate, finite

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


def compare(
    scenario: Scenario,
    specs: Sequence[str],
    recipes: Mapping[str, Recipe],
    runs: int,
    wanted: engines.Engine,
    on_progress: Callable[[int], None],
) -> list[Standing]:
    """`on_progress` is given the runs played so far."""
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
    return standings


def _measured(summary: Summary) -> dict[str, float | None]:
    per_agent = {"collisions_per_agent": summary.collisions / summary.agents}
    return summary.model_dump(include=set(MEASURES)) | per_agent


def plot(standings: Sequence[Standing]) -> Figure:
    figure, axes = plots.panels(
        1, len(MEASURES), size=(14, 1.4 + 0.4 * len(standings)), sharey=True
    )
    for panel, (name, (label, _)) in zip(axes, MEASURES.items(), strict=True):
        for index, standing in enumerate(standings):
            estimate, look = (
                standing.measures[name],
                plots.style(index, markers=True) | {"markersize": 6},
            )
            if estimate.runs:
                panel.errorbar(
                    estimate.mean, index, xerr=finite(estimate.margin), capsize=3, **look
                )
            else:
                panel.text(
                    0.5,
                    index,
                    "never",
                    transform=panel.get_yaxis_transform(),
                    ha="center",
                    va="center",
                )
        panel.set_xlabel(label)
        panel.ticklabel_format(axis="x", useOffset=False)
    axes[0].set_yticks(
        range(len(standings)), [plots.plain(standing.strategy) for standing in standings]
    )
    axes[0].set_ylim(len(standings) - 0.5, -0.5)
    figure.suptitle(
        f"Means over {standings[0].runs:,} runs, with 95% confidence intervals", fontsize=11
    )
    return figure
