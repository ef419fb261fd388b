"""Puts an agent together, for a clock's game or for a game of peers."""

from collections.abc import Mapping
from functools import partial

from ca3nony.agents.agent import Agent
from ca3nony.agents.lineup import Lineup, peer_player
from ca3nony.agents.loading import Recipe
from ca3nony.agents.secret import Secret
from ca3nony.agents.sources.air import AirSource
from ca3nony.agents.sources.clock import ClockSource
from ca3nony.protocol.scenario import Scenario


def clock_agent(
    name: str,
    instance: str,
    *,
    count: int = 1,
    place: int | None = None,
    own: Recipe | None = None,
    known: Mapping[str, Recipe] | None = None,
    secret: Secret | None = None,
    sleeps: bool = False,
    for_program: bool = False,
    eligible: tuple[int | str, ...] = (),
) -> Agent:
    """An agent that asks a clock for `count` seats, from `place` on if they are free.

    It plays its `own` strategy, or else what the clock plans, if that is built in or `known`. If it
    `sleeps` and has one seat, it takes wakes in place of signals wherever the clock offers them.
    """
    lineup = Lineup(own, known, secret)
    source = partial(
        ClockSource, lineup=lineup, count=count, place=place, sleeps=sleeps, eligible=eligible
    )
    return Agent(name, instance, source, for_program=for_program)


def peer_agent(
    name: str,
    instance: str,
    scenario: Scenario,
    recipe: Recipe,
    *,
    seat: int | None = None,
    secret: Secret | None = None,
    episodes: int = 0,
    timer_rate: float = 1,
    for_program: bool = False,
) -> Agent:
    """An agent that plays one seat with no clock and no authority.

    It ends after so many `episodes` of its own, or never if that is 0.
    """
    player = peer_player(name, scenario, recipe, seat, secret)
    source = partial(
        AirSource, scenario=scenario, player=player, episodes=episodes, timer_rate=timer_rate
    )
    return Agent(name, instance, source, for_program=for_program)
