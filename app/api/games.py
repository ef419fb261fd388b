"""The functions `simulate`, `run` and `arun`, which each play a whole game."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Literal

from ca3nony.api.preparing import PathLike, ScenarioLike, path_of, prepare, take_endpoint
from ca3nony.launcher import detached
from ca3nony.launcher.packing import Packing
from ca3nony.protocol.limits import checked_name
from ca3nony.results.summary import Summary
from ca3nony.simulation.engines import Engine
from ca3nony.simulation.runs import play_runs


def simulate(
    scenario: ScenarioLike = None,
    *,
    runs: int = 1,
    engine: Engine = "auto",
    out: PathLike | None = None,
    **options: object,
) -> Summary:
    """Play a game in this process. `options` are scenario keys; a strategy may be a class.

    With several `runs`, run i takes the seed plus i, and each number is the mean over runs.
    """
    return play_runs(*prepare(scenario, options), runs, engine, path_of(out))


def run(
    scenario: ScenarioLike = None,
    *,
    broker: str | None = None,
    out: PathLike | None = None,
    run: str | None = None,
    agents_per_process: int = 1,
    authorities_per_process: int = 1,
    start_method: Literal["fork", "spawn"] | None = None,
    agent_command: str | Sequence[str] | None = None,
    authority_command: str | Sequence[str] | None = None,
    username: str | None = None,
    password: str | None = None,
    ca: PathLike | None = None,
    cert: PathLike | None = None,
    key: PathLike | None = None,
    record: bool = False,
    **options: object,
) -> Summary:
    """Play a game over MQTT, with a process for each role, on the embedded broker by default.

    It blocks, and works from any thread. `arun` is the same for a coroutine.
    """
    options |= {
        "username": username,
        "password": password,
        "ca": ca,
        "cert": cert,
        "key": key,
        "record": record,
        "agents_per_process": agents_per_process,
        "agent_command": agent_command,
        "authorities_per_process": authorities_per_process,
        "start_method": start_method,
        "authority_command": authority_command,
    }
    return detached.call(_supervisor_job(scenario, broker, out, run, options))


async def arun(
    scenario: ScenarioLike = None,
    *,
    broker: str | None = None,
    out: PathLike | None = None,
    run: str | None = None,
    **options: object,
) -> Summary:
    """Like `run`, with the same arguments, but awaitable. Cancelling it stops the run."""
    return await detached.acall(_supervisor_job(scenario, broker, out, run, options))


def _supervisor_job(
    scenario: ScenarioLike,
    broker: str | None,
    out: PathLike | None,
    run: str | None,
    options: dict[str, object],
) -> Callable[[], Summary]:
    """Check the arguments of `run`, and return a picklable job that supervises the run."""
    from ca3nony.launcher.plan import Plan
    from ca3nony.launcher.supervisor import supervise

    endpoint = take_endpoint(broker, options)
    packing = {key: options.pop(key, None) for key in Packing.model_fields}
    record = bool(options.pop("record", False))
    plan = Plan(
        *prepare(scenario, options),
        endpoint=endpoint,
        out=path_of(out),
        record=record,
        packing=Packing.of({key: value for key, value in packing.items() if value is not None}),
    )
    if run is not None:
        plan.run_name = checked_name(run, "run")
    return partial(supervise, plan)
