"""Chooses between the roles and the kernels, and plays many seeds on either."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Literal, NamedTuple

from ca3nony.agents.loading import BUILT_IN, Recipe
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
_NO_JOURNAL = "write the journal that --out asks for"


def seeds_for(scenario: Scenario, runs: int) -> range:
    """The seed of each run: run i plays the scenario's seed plus i. The game must have an end."""
    if not 1 <= runs <= MAX_RUNS or scenario.seed + runs - 1 > MAX_INTEGER:
        raise InputError(f"runs: should be from 1 to {MAX_RUNS:,}, with every seed below 2⁵³")
    pairings.require(Feature.SIMULATION, scenario)
    return range(scenario.seed, scenario.seed + runs)


def obstacle(scenario: Scenario, recipes: Mapping[str, Recipe]) -> str | None:
    """Why no kernel can play this game, as the end of "No kernel can ...". None if one can.

    This compiles the strategies that are not built in, so it needs the lab extra.
    """
    if reason := pairings.obstacle(Feature.KERNEL, scenario):
        return reason
    from ca3nony.simulation.kernels.engine import Unplayable, compiled

    try:
        for spec, seats in scenario.plan:
            if seats and recipes[spec].kind not in BUILT_IN.values():
                compiled(recipes[spec])
    except Unplayable as error:
        return str(error)
    return None


class Choice(NamedTuple):
    """The engine that plays a game."""

    engine: Literal["roles", "kernel"]
    no_kernel: str | None = None
    """What keeps the game from a kernel, if that is known."""


def choose(
    wanted: Engine,
    scenario: Scenario,
    recipes: Mapping[str, Recipe],
    runs: int,
    *,
    journal: bool = False,
) -> Choice:
    """Resolve the `wanted` engine. Only the roles can write a `journal`."""
    if wanted not in ("auto", "roles", "kernel"):
        raise InputError(f"engine: should be 'auto', 'roles' or 'kernel', not {wanted!r}")
    if wanted == "kernel":
        installation.require("lab", "--engine kernel")
        reason = _NO_JOURNAL if journal else obstacle(scenario, recipes)
        if reason:
            raise InputError(f"--engine kernel cannot {reason}; use --engine roles")
        return Choice("kernel")
    slots = runs * scenario.slots
    large = slots >= _KERNEL_MIN_SLOTS or slots * scenario.agents >= _KERNEL_MIN_AGENT_SLOTS
    if wanted == "roles" or journal or not (large and installation.installed("lab")):
        return Choice("roles", pairings.obstacle(Feature.KERNEL, scenario))
    reason = obstacle(scenario, recipes)
    return Choice("roles" if reason else "kernel", reason)


def summaries(
    choice: Choice,
    scenario: Scenario,
    recipes: Mapping[str, Recipe],
    seeds: Sequence[int],
    on_progress: Callable[[int], None] = lambda _: None,
    threads: int = 0,
) -> Iterator[Summary]:
    """Play each seed and yield its summary. `on_progress` is given the episodes played so far.

    The roles play any seed that a kernel gives up on. They then raise a strategy's error with its
    traceback, or else get the result that Python's own arithmetic gives.
    """
    attempts: Iterable[Summary | str | None] = [choice.no_kernel] * len(seeds)
    if choice.engine == "kernel":
        attempts = _on_a_kernel(scenario, recipes, seeds, threads)
    for run, (seed, attempt) in enumerate(zip(seeds, attempts, strict=True)):

        def advance(episode: int, before: int = run * scenario.episodes) -> None:
            on_progress(before + episode)

        if isinstance(attempt, Summary):
            advance(scenario.episodes)
            yield attempt
        else:
            summary = roles.play(scenario.model_copy(update={"seed": seed}), recipes, advance)
            summary.no_kernel = attempt
            yield summary


def _on_a_kernel(
    scenario: Scenario, recipes: Mapping[str, Recipe], seeds: Sequence[int], threads: int
) -> Iterable[Summary | str]:
    """Each seed's summary, or else why the kernel gave up on it."""
    from ca3nony.simulation.kernels.engine import KernelRunner, Unplayable

    try:
        runner = KernelRunner(scenario, recipes)
    except Unplayable as error:  # This may be another process than the one that chose the kernel.
        return [str(error)] * len(seeds)

    def attempt(seed: int) -> Summary | str:
        try:
            return runner.play(seed).summary
        except Unplayable as error:
            return str(error)

    return runner.on_all_cores(attempt, seeds, threads)
