"""A game of peers in one process."""

import random
from collections.abc import Callable, Mapping
from functools import partial

from ca3nony.agents.agent import Agent
from ca3nony.agents.assembly import peer_agent
from ca3nony.agents.loading import Recipe
from ca3nony.agents.secret import Secret
from ca3nony.authority.clock.journal import Journal
from ca3nony.protocol.role import Role
from ca3nony.protocol.scenario import Scenario
from ca3nony.results.summary import Summary
from ca3nony.results.tallied_clock import TalliedObserver
from ca3nony.simulation import faults
from ca3nony.simulation.faulty_network import FaultyNetwork, Start, listed_beside
from ca3nony.simulation.network import faultless

# Each peer starts at a random time within this many slots.
_START_SLOTS = 8


def peer_for(scenario: Scenario, recipes: Mapping[str, Recipe], seat: int, instance: str) -> Agent:
    """The peer that `run` and `simulate` start for a seat. It plays until it is stopped."""
    name = f"peer-{seat}"
    recipe = recipes[scenario.strategy_of(seat)]
    secret = Secret.of_seed(scenario.seed)
    rate = faults.timer_rate(scenario, "peer", name)
    return peer_agent(name, instance, scenario, recipe, seat=seat, secret=secret, timer_rate=rate)


class PeerGame:
    """The peers and their observer on a virtual network, with the scenario's faults."""

    def __init__(self, journal: Journal, recipes: Mapping[str, Recipe]) -> None:
        self._journal = journal
        scenario = journal.scenario
        self.tallied = TalliedObserver(journal, "observer", 0)
        self.peers: dict[str, Agent] = {}

        def start(seat: int, instance: str, _: float) -> Role:
            peer = peer_for(scenario, recipes, seat, instance)
            self.peers[peer.name] = peer
            return peer

        starts: dict[str, Start] = {f"peer-{s}": partial(start, s) for s in range(scenario.seats)}
        draw = random.Random(f"{scenario.seed}/starts")
        late_s = {name: draw.uniform(0, _START_SLOTS * scenario.slot) for name in starts}
        self.network = faultless(scenario)
        if scenario.faults:
            observer: dict[str, Start] = {"observer": lambda *_: self.tallied.role}
            self.network = FaultyNetwork(
                scenario, observer | starts, late_s, listed_beside(journal)
            )
            return
        self.network.attach(self.tallied.role)
        for name, start_peer in starts.items():
            self.network.after(late_s[name], self.network.attach, start_peer(name, 0))

    def play(self, on_progress: Callable[[int], None]) -> Summary:
        """Play until the observer is done. `on_progress` gets the episode as the slots go by."""
        observer, scenario = self.tallied.observer, self._journal.scenario

        def moved_from(slot: int) -> bool:
            return observer.next_slot != slot

        while not observer.done:
            stuck_s = 100_000 * scenario.slot + faults.downtime_s(scenario)
            self.network.run(partial(moved_from, observer.next_slot), stuck_s)
            on_progress(observer.log.episode)
        return self.tallied.summary("roles")
