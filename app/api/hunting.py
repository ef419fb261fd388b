"""The function `hunt`, which looks for a bug in a user's agent or authority."""

from collections.abc import Sequence
from numbers import Real

from ca3nony.agents.loading import StrategyLike
from ca3nony.api import playable
from ca3nony.api.preparing import PathLike, ScenarioLike, Strategies, path_of, take_endpoint
from ca3nony.hunting.case import Case
from ca3nony.hunting.job import Job
from ca3nony.hunting.search import HuntResult
from ca3nony.launcher import detached
from ca3nony.launcher.packing import Packing
from ca3nony.protocol.errors import InputError
from ca3nony.protocol.messages.fields import MemberKind


def hunt(
    command: str | Sequence[str | PathLike],
    scenario: ScenarioLike = None,
    *,
    role: MemberKind = "agent",
    like: StrategyLike | None = None,
    budget: float = 60,
    timeout: float = 5,
    replay: PathLike | None = None,
    broker: str | None = None,
    out: PathLike | None = None,
    junit: PathLike | None = None,
    **options: object,
) -> HuntResult:
    """Play a command in small games under seeded faults, for `budget` seconds or until one fails.

    `options` are scenario keys, which every game keeps, and the broker's login. A failure is in the
    result, and raises nothing. Its files go to `out`, or to a new folder under `runs/`.
    """
    for name, seconds in (("budget", budget), ("timeout", timeout)):
        if isinstance(seconds, bool) or not isinstance(seconds, Real) or not float(seconds) >= 0:
            raise InputError(f"{name}: should be seconds, 0 or more, not {seconds!r:.60}")
    endpoint, strategies = take_endpoint(broker, options), Strategies()
    if replay is not None and (options or scenario or like or role != "agent"):
        raise InputError("replay: its file has the whole game, so leave out all that describes one")
    words = Packing.of({"agent_command": command}, lambda _: "command").agent_command
    given = Case.of(
        {
            "role": role,
            "like": None if like is None else strategies.spec_of(like),
            "scenario": playable.completed(strategies.resolve(scenario, options)),
        }
    )
    paths = path_of(replay), endpoint.if_named(), path_of(out), path_of(junit)
    return detached.call(Job(words or (), given, strategies.ready, budget, timeout, *paths).run)
