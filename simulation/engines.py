"""Chooses between the roles and the kernels, and plays many seeds on either."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Literal

from ca3nony.agents.loading import BUILT_IN, Recipe
from ca3nony.agents.strategies.bandits import Bandit
from ca3nony.agents.strategies.choosy import Choosy
from ca3nony.protocol.errors import InputError
from ca3nony.protocol.limits import MAX_INTEGER
from ca3nony.protocol.scenario import Scenario, pairings
from ca3nony.protocol.scenario.pairings import Feature
from ca3nony.results.summary import Summary
from ca3nony.simulation import installation, roles

Engine = Literal["auto", "roles", "kernel"]

MAX_RUNS = 1_000_000
# Below both of these sizes, the roles are done in less time than it takes to import numba.
_KERNEL_MIN_SLOTS = 5_000
_KERNEL_MIN_AGENT_SLOTS = 200_000


def seeds_for(scenario: Scenario, runs: int) -> range:
    """The seed of each run: run i plays the scenario's seed plus i. The game must have an end."""
    if not 1 <= runs <= MAX_RUNS or scenario.seed + runs - 1 > MAX_INTEGER:
        raise InputError(f"runs: should be from 1 to {MAX_RUNS:,}, with every seed below 2⁵³")
    pairings.require(Feature.SIMULATION, scenario)
    return range(scenario.seed, scenario.seed + runs)


def obstacle(scenario: Scenario, recipes: Mapping[str, Recipe]) -> str | None:
    """Why no kernel can play this game, as the end of "No kernel can ...". None if one can."""
    for spec in scenario.strategies:
        if (kind := recipes[spec].kind) not in BUILT_IN.values():
            return f"play {spec}, which is not built in"
        if kind is Choosy:
            return f"play {spec}"
        if issubclass(kind, Bandit) and scenario.events:
            return f"play {spec} through events"
    return pairings.obstacle(Feature.KERNEL, scenario)


def choose(
    wanted: Engine,
    scenario: Scenario,
    recipes: Mapping[str, Recipe],
    runs: int,
    *,
    journal: bool = False,
) -> Engine:
    """Resolve the `wanted` engine to `roles` or `kernel`. Only the roles can write a `journal`."""
    if wanted not in ("auto", "roles", "kernel"):
        raise InputError(f"engine: should be 'auto', 'roles' or 'kernel', not {wanted!r}")
    kernel_obstacle = (
        "write the journal that --out asks for" if journal else obstacle(scenario, recipes)
    )
    if wanted == "kernel":
        installation.require("lab", "--engine kernel")
        if kernel_obstacle:
            raise InputError(f"--engine kernel cannot {kernel_obstacle}; use --engine roles")
    if wanted != "auto":
        return wanted
    slots = runs * scenario.slots
    large = slots >= _KERNEL_MIN_SLOTS or slots * scenario.agents >= _KERNEL_MIN_AGENT_SLOTS
    return "kernel" if large and not kernel_obstacle and installation.installed("lab") else "roles"


def summaries(
    engine: Engine,
    scenario: Scenario,
    recipes: Mapping[str, Recipe],
    seeds: Sequence[int],
    on_progress: Callable[[int], None] = lambda _: None,
    threads: int = 0,
) -> Iterator[Summary]:
    """Play each seed and yield its summary. `on_progress` is given the episodes played so far."""
    if engine == "kernel":
        from ca3nony.simulation.kernels import engine as kernels

        for run, played in enumerate(
            kernels.KernelRunner(scenario, recipes).play_all(seeds, threads), 1
        ):
            on_progress(run * scenario.episodes)
            yield played.summary
        return
    for run, seed in enumerate(seeds):

        def advance(episode: int, before: int = run * scenario.episodes) -> None:
            on_progress(before + episode)

        summary = roles.play(scenario.model_copy(update={"seed": seed}), recipes, advance)
        summary.no_kernel = obstacle(scenario, recipes)
        yield summary
