"""The work behind `simulate`: one or many games in this process, and the folder that they leave."""

from collections.abc import Callable, Mapping
from pathlib import Path

from ca3nony.agents.loading import Recipe
from ca3nony.protocol.scenario import Scenario
from ca3nony.results.folder import RunFolder
from ca3nony.results.means import mean_of
from ca3nony.results.summary import Summary
from ca3nony.simulation import engines, roles


def play_runs(
    scenario: Scenario,
    recipes: Mapping[str, Recipe],
    runs: int = 1,
    engine: engines.Engine = "auto",
    out: Path | None = None,
    on_progress: Callable[[int], None] = lambda _: None,
) -> Summary:
    """Play so many runs of a scenario, and return the mean of their summaries.

    With `out`, a single run leaves a journal there, and several leave their summaries in
    `runs.jsonl`. `on_progress` is given the episodes played so far.
    """
    scenario.require_kept_seed()
    seeds = engines.seeds_for(scenario, runs)
    folder = RunFolder.at(out) if out else None
    choice = engines.choose(
        engine, scenario, recipes, runs, journal=folder is not None and runs == 1
    )
    if folder:
        folder.require_unused()
    if folder and runs == 1:
        with folder.journal(scenario, resumable=False) as journal:
            return folder.finish(roles.play_into(journal, recipes, on_progress))
    summaries = list(engines.summaries(choice, scenario, recipes, seeds, on_progress))
    if folder is None:
        return mean_of(summaries)
    folder.start(scenario)
    lines = "".join(f"{summary.model_dump_json()}\n" for summary in summaries)
    folder.write("runs.jsonl", lines, private=scenario.private_draws)
    return folder.finish(mean_of(summaries))
