"""Real roles on the virtual network, for tests that step in during a game."""

import itertools

from ca3nony.agents.assembly import clock_agent
from ca3nony.agents.loading import load_all
from ca3nony.authority.authority import Authority
from ca3nony.authority.clock.journal import Journal
from ca3nony.protocol.scenario import Scenario
from ca3nony.results.tallied_clock import TalliedClock
from ca3nony.simulation.network import Network


class Table:
    def __init__(self, classes=None, path=None, sleeps=False, **values):
        # Random ones would change how a reply squeezes, and so into how many parts it goes.
        self._instances = (f"{number:012x}" for number in itertools.count(1))
        self._sleeps = sleeps
        self.scenario = Scenario.of(values)
        self.recipes = load_all(self.scenario.strategies, classes)
        self.network = Network()
        self.journal = Journal.create(path, "run", self.scenario)
        self.start_clock()
        self.authorities = [self.authority(r) for r in range(self.scenario.resources)]
        self.agents = [self.agent(seat) for seat in range(self.scenario.seats)]

    def start_clock(self):
        self.tallied = TalliedClock(self.journal, next(self._instances), self.network.now)
        self.clock = self.attach(self.tallied.clock)

    def attach(self, role):
        self.network.attach(role)
        return role

    def agent(self, number):
        return self.attach(
            clock_agent(
                f"agent-{number}",
                next(self._instances),
                place=number,
                known=self.recipes,
                sleeps=self._sleeps,
            )
        )

    def authority(self, number):
        return self.attach(
            Authority(
                f"authority-{number}", next(self._instances), place=number, sleeps=self._sleeps
            )
        )

    def leave(self, role):
        role.stop()
        self.network.flush(role)
        self.network.detach(role)

    def until(self, condition):
        self.network.run(until=condition, limit_s=3_000)
        return self

    def reach(self, slot):
        return self.until(lambda: self.clock.next_slot > slot)

    def wait(self, seconds):
        end = self.network.now + seconds
        return self.until(lambda: self.network.now >= end)

    def finish(self):
        return self.until(lambda: self.clock.done).tallied.summary("roles")

    @property
    def signals(self):
        return list(self.journal.signals())
