"""The game for reinforcement learning. Needs the `rl` extra."""

from typing import TYPE_CHECKING

from ca3nony.api.preparing import PathLike, prepare
from ca3nony.protocol.errors import InputError
from ca3nony.protocol.scenario import Scenario
from ca3nony.simulation import installation

if TYPE_CHECKING:
    from ca3nony.studies.environment import Environment

__all__ = ["parallel_env"]


def parallel_env(
    scenario: Scenario | PathLike | None = None,
    *,
    learners: int | None = None,
    render_mode: None = None,
    **options: object,
) -> "Environment":
    """A PettingZoo `ParallelEnv` in which you play the first `learners` seats, by default all."""
    installation.require("rl", "ca3nony.rl")
    from ca3nony.studies.environment import Environment

    if render_mode is not None:
        raise InputError(
            f"render_mode: {render_mode!r} is not offered; the environment draws nothing"
        )
    resolved, recipes = prepare(scenario, options)
    return Environment(resolved, recipes, resolved.agents if learners is None else learners)
