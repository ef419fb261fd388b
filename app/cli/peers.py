"""The commands that start one role in a game of peers."""

from typing import Annotated

from ca3nony.agents.assembly import peer_agent
from ca3nony.agents.loading import load
from ca3nony.broker import logs
from ca3nony.broker.driver import Driver
from ca3nony.broker.endpoint import Endpoint
from ca3nony.broker.process import run_until_stopped
from ca3nony.cli.options import (
    DEFAULT_RUN,
    Json,
    LogLevel,
    Out,
    RunName,
    Without,
    name_option,
    option,
    refuse_flags,
)
from ca3nony.cli.roles import default_name, keep_journal
from ca3nony.protocol import limits
from ca3nony.protocol.role import new_id
from ca3nony.protocol.scenario import PAYOFF, Scenario, pairings
from ca3nony.protocol.scenario.pairings import Feature

_REFUSED_KEYS = pairings.keys_refused_by(Feature.PEERS, Feature.LONE_PEER)
Name = Annotated[str | None, name_option("--name", "By default, the host and the process id.")]


def peer(
    scenario: Annotated[Scenario, Without(*_REFUSED_KEYS, *PAYOFF, "keep_slots")],
    endpoint: Endpoint,
    run: RunName = DEFAULT_RUN,
    name: Name = None,
    seat: Annotated[
        int | None,
        option(
            "--seat", "Draw as this seat, and play its strategy.", min=0, max=limits.MAX_PEERS - 1
        ),
    ] = None,
    log_level: LogLevel = "info",
) -> None:
    """Play with no clock and no authority: until stopped, or for --episodes of its own."""
    logs.configure(log_level)
    pairings.require(Feature.LONE_PEER, scenario)
    scenario = _with_shared_seed(scenario)
    if seat is None:
        pairings.require(Feature.SEATLESS_PEER, scenario)
    if not _needs_agents(scenario):
        refuse_flags(["--agents"], "is for --context attached; these peers count one another")
    recipe = load(scenario.strategy if seat is None else scenario.strategy_of(seat))
    episodes = scenario.episodes if "episodes" in scenario.model_fields_set else 0
    role = peer_agent(
        name or default_name(), new_id(), scenario, recipe, seat=seat, episodes=episodes
    )
    run_until_stopped(Driver(role, endpoint, run).serve())


def observe(
    scenario: Annotated[Scenario, Without(*_REFUSED_KEYS)],
    endpoint: Endpoint,
    run: RunName = DEFAULT_RUN,
    name: Name = None,
    out: Out = None,
    as_json: Json = False,
    log_level: LogLevel = "info",
) -> None:
    """Listen to peers and write their run folder: until stopped, or for --episodes."""
    logs.configure(log_level)
    pairings.require(Feature.LONE_PEER, scenario)
    scenario = _with_shared_seed(scenario)
    defaults = {"episodes": 0}
    if not _needs_agents(scenario):
        defaults["agents"] = 1
    scenario = Scenario.of(defaults | scenario.model_dump(exclude_unset=True))
    keep_journal(scenario, endpoint, run, name, out, as_json)


def _needs_agents(scenario: Scenario) -> bool:
    """Whether `agents` has an effect.

    Peers that count one another need it only for joins, leaves and preferences.
    """
    return scenario.context == "attached" or scenario.rules.agents > 0


def _with_shared_seed(scenario: Scenario) -> Scenario:
    """Peers that are started one by one must draw one world, so none may make its seed up.

    Each has a secret of its own, so the seed gives none of their draws away.
    """
    return scenario.with_unset_seed(0) if scenario.lacks_secret_seed else scenario
