"""The courteous game written three other ways. Each plays to convergence, and returns its slots."""

from typing import Any

import mesa
import numba
import numpy as np

from ca3nony.simulation.kernels.common import below, first_draw, keys_of, uniform
from ca3nony.studies.paper.theory import BEST_BACKOFF


class _Driver(mesa.Agent):
    def __init__(self, model: Any) -> None:
        super().__init__(model)
        self.claims: list[int | None] = [
            self.random.randrange(model.side) for _ in range(model.side)
        ]
        self.served = False

    def act(self) -> None:
        if not self.served and (claim := self.claims[self.model.context]) is not None:
            self.model.occupants[claim] += 1

    def learn(self) -> None:
        model = self.model
        if self.served:
            return
        if (claim := self.claims[model.context]) is None:
            if not model.occupants[resource := self.random.randrange(model.side)]:
                self.claims[model.context] = resource
        elif model.occupants[claim] == 1:
            self.served = True
            model.wins += 1
        elif self.random.random() < BEST_BACKOFF:
            self.claims[model.context] = None


class _Game(mesa.Model):
    def __init__(self, side: int, seed: int) -> None:
        super().__init__(rng=seed)
        self.side, self.context, self.wins = side, 0, 0
        _Driver.create_agents(self, side * side)

    def step(self) -> None:
        if self.context == 0:
            self.wins = 0
            self.agents.set("served", False)
        self.occupants = [0] * self.side
        self.agents.do("act")
        self.agents.do("learn")
        self.context = (self.context + 1) % self.side


def with_mesa(side: int, seed: int) -> int:
    """With N = R·K, an episode in which all succeed has no room for a collision."""
    game = _Game(side, seed)
    while game.wins < side * side:
        game.step()
    return int(game.steps)


def with_numpy(side: int, seed: int) -> int:
    random, agents, slots = np.random.default_rng(seed), side * side, 0
    claims = random.integers(side, size=(side, agents))
    unserved = np.ones(agents, bool)
    while unserved.any():
        unserved[:] = True
        for row in claims:
            accessing, monitoring = (
                np.flatnonzero(unserved & (row >= 0)),
                np.flatnonzero(unserved & (row < 0)),
            )
            occupants = np.bincount(row[accessing], minlength=side)
            alone = occupants[row[accessing]] == 1
            unserved[accessing[alone]] = False
            colliding = accessing[~alone]
            row[colliding[random.random(len(colliding)) < BEST_BACKOFF]] = -1
            watched = random.integers(side, size=len(monitoring))
            free = occupants[watched] == 0
            row[monitoring[free]] = watched[free]
        slots += side
    return slots


@numba.njit
def with_plain_loop(side: int, seed: int) -> int:
    """Compiled, with the kernel's draws, but it visits every agent in every slot."""
    agents, slot, wins = side * side, 0, 0
    keys, claims = keys_of(seed, agents), np.empty((side, agents), np.int16)
    for seat in range(agents):
        for context in range(side):
            claims[context, seat] = below(first_draw(keys[seat], context, 0), side)
    served, occupants = np.zeros(agents, np.bool_), np.zeros(side, np.int64)
    while wins < agents:
        served[:], wins = False, 0
        for context in range(side):
            occupants[:] = 0
            for seat in range(agents):
                if not served[seat] and claims[context, seat] >= 0:
                    occupants[claims[context, seat]] += 1
            for seat in range(agents):
                if served[seat]:
                    continue
                if claims[context, seat] < 0:
                    resource = below(first_draw(keys[seat], slot, 1), side)
                    if occupants[resource] == 0:
                        claims[context, seat] = resource
                elif occupants[claims[context, seat]] == 1:
                    served[seat], wins = True, wins + 1
                elif uniform(first_draw(keys[seat], slot, 2)) < BEST_BACKOFF:
                    claims[context, seat] = -1
            slot += 1
    return slot
