"""Compares several strategies by playing each on the same seeds, at each point of a grid."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from ca3nony.agents.loading import Recipe, load_all
from ca3nony.protocol.errors import InputError
from ca3nony.protocol.scenario import Scenario
from ca3nony.results.folder import ResultFolder
from ca3nony.results.means import figure_of, why_no_mean
from ca3nony.results.summary import Summary
from ca3nony.results.tables import Row, Tabular
from ca3nony.simulation import engines, installation, workers
from ca3nony.studies.grid import Grid, Point, points_of, size_of
from ca3nony.studies.standing import Standing
from ca3nony.studies.statistics import Estimate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

T = TypeVar("T")

_TASKS_WORTH_WORKERS = 4  # With less work than this, starting the processes takes longer.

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
    if scenario.topology or scenario.sizing.shares or scenario.fixed_contexts:
        shown["served"] = "served (share of the turns due)", ".3f"
    if scenario.has_queues or "served" in shown:
        shown["throughput"] = "throughput (packets per slot)", ",.3f"
    if scenario.has_queues:
        shown["delay_mean"] = "mean delay (slots)", ",.1f"
        shown["delay_p95"] = "delay, 95th percentile (slots)", ",.1f"
        shown["overflow"] = "packets lost to a full queue", ",.1f"
        shown["backlog"] = "packets waiting at the end", ",.1f"
        if any(event.leave for event in scenario.events):
            shown["abandoned"] = "packets of agents that left", ",.1f"
    if scenario.preferences:
        shown["welfare"] = "welfare per episode", ",.2f"
        shown["welfare_loss"] = "welfare lost (share of optimum)", ".3f"
    return shown


@dataclass
class Comparison(Tabular):
    """Means with 95% intervals: a row for each strategy, at each point if some keys vary."""

    standings: list[Standing]
    shown: dict[str, tuple[str, str]] = field(repr=False)
    """Each measure's label and format."""

    @property
    def rows(self) -> list[Row]:
        return [standing.row for standing in self.standings]

    @property
    def figure(self) -> "Figure":
        """A panel for each measure, but for those that have no meaning in any of the games."""
        return self.plot(*filter(self.has_meaning, self.shown))

    def plot(self, *measures: str) -> "Figure":
        """A panel for each of these measures, with curves if some keys vary."""
        installation.require("lab", "the plot")
        from ca3nony.studies import compare_plot

        if not measures or any(key not in self.shown for key in measures):
            raise InputError(f"plot: choose among {', '.join(self.shown)}")
        draw = compare_plot.curves if self.standings[0].point else compare_plot.dots
        return draw(self.standings, {key: self.shown[key][0] for key in measures})

    def has_meaning(self, measure: str) -> bool:
        """False if all the games lack it for one reason, as they do convergence under load."""
        reasons = {standing.undefined.get(measure) for standing in self.standings}
        return len(reasons) > 1 or None in reasons or self.standings[0].converged_runs > 0

    def save(self, folder: ResultFolder) -> Path:
        return folder.save({"compare": self.rows}, {"compare": self.figure})


@dataclass
class _Entry:
    """One strategy at one point."""

    game: Scenario
    point: Point
    choice: engines.Choice


class Contest:
    """The games of a comparison. All are checked before any is played."""

    def __init__(
        self,
        base: Scenario,
        specs: Sequence[str],
        grid: Grid,
        runs: int,
        wanted: engines.Engine,
        playable: Callable[[Scenario], Scenario],
        recipes: Mapping[str, Recipe] | None = None,
    ) -> None:
        """`playable` checks a point's scenario. `recipes` has the strategies that are objects."""
        if not specs:
            raise InputError("compare needs a strategy")
        if "strategy" in grid:
            raise InputError("--vary strategy: compare takes its strategies as a list")
        self.total = len(engines.seeds_for(base.with_unset_seed(0), size_of(grid) * runs)) * len(
            specs
        )
        self._runs = runs
        self._recipes = dict(recipes or {})
        self._entries = []
        for point in points_of(base, grid, playable):
            engines.seeds_for(point.scenario, runs)
            for spec in specs:
                game = point.scenario.model_copy(update={"strategy": spec})
                self._recipes |= load_all(set(game.strategies) - self._recipes.keys())
                choice = engines.choose(wanted, game, self._recipes, size_of(grid) * runs)
                self._entries.append(_Entry(game, point, choice))

    def play(self, on_progress: Callable[[int], None]) -> Comparison:
        """`on_progress` is given the runs played so far."""
        shown: dict[str, tuple[str, str]] = {}
        for entry in self._entries:
            shown |= measures_of(entry.game)
        standings: dict[int, Standing] = {}
        played: defaultdict[int, list[Summary]] = defaultdict(list)
        for done, (index, summary) in enumerate(self._summaries(), 1):
            played[index].append(summary)
            if len(played[index]) == self._runs:
                standings[index] = _standing(self._entries[index], played.pop(index), shown)
            on_progress(done)
        return Comparison([standing for _, standing in sorted(standings.items())], shown)

    def _summaries(self) -> Iterable[tuple[int, Summary]]:
        """Each run's summary with the index of its entry, in any order."""
        tasks = []
        on_roles = self._runs * sum(entry.choice.engine == "roles" for entry in self._entries)
        for index, entry in enumerate(self._entries):
            job = partial(_play, index, entry.choice, entry.game, self._recipes)
            seeds = engines.seeds_for(entry.game, self._runs)
            size = workers.runs_per_task(entry.game, entry.choice.engine)
            if entry.choice.engine == "roles" and on_roles > _TASKS_WORTH_WORKERS * size:
                chunks = (seeds[first : first + size] for first in range(0, len(seeds), size))
                tasks += [partial(_as_list, job, chunk) for chunk in chunks]
            else:
                yield from job(seeds)
        for summaries in workers.results(tasks) if tasks else ():
            yield from summaries


def _play(
    index: int,
    choice: engines.Choice,
    game: Scenario,
    recipes: Mapping[str, Recipe],
    seeds: Sequence[int],
) -> Iterable[tuple[int, Summary]]:
    for summary in engines.summaries(choice, game, recipes, seeds):
        summary.successes, summary.schedule, summary.balances = [], None, None  # These are bulky.
        yield index, summary


def _as_list(job: Callable[[Sequence[int]], Iterable[T]], seeds: Sequence[int]) -> list[T]:
    """A worker's task."""
    return [*job(seeds)]


def _standing(entry: _Entry, summaries: list[Summary], measures: Iterable[str]) -> Standing:
    summaries.sort(key=lambda summary: summary.seed)
    estimates, undefined = dict.fromkeys(measures, Estimate.of([])), {}
    for key in measures_of(entry.game):
        if key == "collisions_per_agent":
            estimates[key] = Estimate.of(it.collisions / it.agents for it in summaries)
        elif reason := why_no_mean(summaries, key):
            undefined[key] = reason
        else:
            values = (figure_of(summary, key) for summary in summaries)
            estimates[key] = Estimate.of(value for value in values if value is not None)
    return Standing(
        entry.game.strategy,
        entry.choice.engine,
        len(summaries),
        estimates,
        sum(summary.converged_runs for summary in summaries),
        undefined,
        next(filter(None, (summary.no_kernel for summary in summaries)), None),
        entry.point.values,
    )
