"""Makes the player of each seat, with its strategy, utilities, stay and source of draws."""

import zlib
from collections.abc import Mapping, Sequence

from ca3nony.agents.loading import Recipe, built_in
from ca3nony.agents.player import Player
from ca3nony.agents.secret import Secret
from ca3nony.protocol import limits
from ca3nony.protocol.messages import Welcome
from ca3nony.protocol.scenario import Scenario
from ca3nony.protocol.scenario.world import World
from ca3nony.protocol.world import events
from ca3nony.protocol.world.preferences import Preferences


class Lineup:
    """What an agent brings to a clock's game. The clock's welcome gives the rest."""

    def __init__(
        self,
        own: Recipe | None = None,
        known: Mapping[str, Recipe] | None = None,
        secret: Secret | None = None,
    ) -> None:
        """Without its `own` strategy it plays what the clock plans, if built in or `known`."""
        self.own = own
        self.secret = secret or Secret()
        self._known = dict(known or {})

    def players_for(self, welcome: Welcome) -> list[Player] | None:
        """One for each of the welcome's seats, or None if it lacks a strategy or the neighbours."""
        rules, seats = welcome.rules, welcome.places
        recipes = [self.own] * len(seats) if self.own else self._planned(welcome)
        neighbours = welcome.neighbours if rules.hops else [None] * len(seats)
        if recipes is None or len(neighbours) != len(seats):
            return None
        stays = events.stays(rules.agents, rules.changes)
        return [
            Player(
                seat,
                recipe,
                rules,
                utilities,
                stays[seat] if seat < len(stays) else events.ALWAYS,
                self.secret.of_seat(seat, welcome.run) if rules.private_draws else b"",
                heard,
            )
            for seat, recipe, utilities, heard in zip(
                seats, recipes, _utilities(welcome), neighbours, strict=True
            )
        ]

    def _planned(self, welcome: Welcome) -> list[Recipe] | None:
        if sum(count for _, count in welcome.strategies) != len(welcome.places):
            return None
        for spec, _ in welcome.strategies:
            if spec not in self._known:
                self._known[spec] = built_in(spec)
        return [self._known[spec] for spec, count in welcome.strategies for _ in range(count)]


def peer_player(
    name: str, scenario: Scenario, recipe: Recipe, seat: int | None, secret: Secret | None
) -> Player:
    """With no `seat`, a peer makes one up. Another may have that too, so its draws are private."""
    private = seat is None or scenario.private_draws
    if seat is None:
        seat = made_up_seat(name)
    preferences = scenario.utilities
    return Player(
        seat,
        recipe,
        scenario.rules,
        preferences.of(seat) if preferences else (),
        World(scenario).stay_of(seat),
        (secret or Secret()).of_seat(seat, "") if private else b"",
    )


def made_up_seat(text: str) -> int:
    """A seat that follows from a text. It is above all the seats that a peer can be given."""
    return (zlib.crc32(text.encode()) | limits.MAX_PEERS) % limits.MAX_AGENTS


def _utilities(welcome: Welcome) -> Sequence[Sequence[float]]:
    """A row for each seat. An empty row means that every resource is worth 1."""
    rules, given, seats = welcome.rules, welcome.utilities, welcome.places
    if rules.preferences == "uniform" or rules.preferences == "distance":
        drawn = Preferences(rules.preferences, rules.seed, max(1, rules.agents), rules.resources)
        return [drawn.of(seat) for seat in seats]
    complete = len(given) == len(seats) and all(len(row) == rules.resources for row in given)
    return given if complete else [()] * len(seats)
