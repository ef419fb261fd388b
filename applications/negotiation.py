"""A game that is played an episode at a time, on virtual time or over a broker.

The roles are the real ones. Between episodes the clock stands still, so that who takes part
depends on the caller alone, and both transports give the same result.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Self

from ca3nony.agents.assembly import clock_agent
from ca3nony.agents.loading import Recipe
from ca3nony.authority.authority import Authority
from ca3nony.authority.clock.clock import Clock
from ca3nony.authority.clock.journal import Journal
from ca3nony.authority.clock.phases import Phase
from ca3nony.broker.endpoint import Endpoint
from ca3nony.broker.mqtt_network import MqttNetwork
from ca3nony.protocol.errors import Ca3nonyError
from ca3nony.protocol.messages import Signal
from ca3nony.protocol.messages.game import Outcome
from ca3nony.protocol.role import new_id
from ca3nony.protocol.rules.scoring import EpisodeScore
from ca3nony.protocol.scenario import Scenario
from ca3nony.simulation.network import Network

# Up to this many agents each have a role, and a connection, of their own.
_MAX_SEPARATE_ROLES = 64
_KEEP_SLOTS = 2_000
STUCK_S = 120

Episode = list[tuple[Outcome, ...]]
"""The outcomes of each context, by resource."""


@dataclass
class Setup:
    """How games are played. `endpoint` is None for one process."""

    scenario: Scenario
    recipes: Mapping[str, Recipe]
    endpoint: Endpoint | None = None
    run_name: str | None = None
    max_slots: int | None = None

    def with_values(self, **values: object) -> Self:
        return replace(self, scenario=Scenario.of(self.scenario.model_dump() | values))


class Stage:
    """A clock that stands still until it is let go, and an authority for all its resources."""

    def __init__(self, transport: Network | MqttNetwork, journal: Journal) -> None:
        self.transport = transport
        self.run = journal.run
        self.on_signal: Callable[[Signal], None] = lambda _: None
        self.clock = Clock(new_id(), 0.0, journal, self)
        self.clock.game.pause_before = 0
        transport.attach(self.clock)
        resources = journal.scenario.resources
        transport.attach(Authority("authority", new_id(), count=resources, place=0))

    def add(self, signal: Signal) -> None:
        """With `dump` and `restore`, this makes a `SignalSink` that stores nothing."""
        self.on_signal(signal)

    def dump(self) -> str:
        return ""

    def restore(self, state: str) -> None:
        pass


class Negotiation:
    """A game of episodes on a stage, to which the caller adds agents. `negotiating` makes one."""

    def __init__(self, setup: Setup, stage: Stage) -> None:
        self._setup = setup
        self._transport, self._clock = stage.transport, stage.clock
        self._game, self._ledger = self._clock.game, self._clock.log.ledger
        self._episode: Episode = []  # The outcomes that this episode's signals have brought.
        self.slots = 0
        stage.on_signal = self._collect

    @property
    def messages(self) -> int:
        return self._transport.messages

    def seat_everyone(self) -> None:
        """Start all of the scenario's agents, in seats 0 to N − 1."""
        agents = self._setup.scenario.agents
        size = 1 if agents <= _MAX_SEPARATE_ROLES else agents
        for seat in range(0, agents, size):
            self._transport.attach(
                clock_agent(
                    f"agent-{seat}",
                    new_id(),
                    count=size,
                    place=seat,
                    known=self._setup.recipes,
                )
            )

    def play_episode(self) -> Episode:
        """Let the clock play one more episode, and return its outcomes."""
        game = self._game
        self._episode.clear()
        game.pause_before += 1
        self._transport.poke(self._clock, self._clock.advance)
        self._transport.run(
            lambda: game.slot.phase is Phase.SETTLED,
            STUCK_S + self._ledger.rules.resources + self._setup.scenario.agents,
        )
        self.slots += len(self._episode) + 1
        return [*self._episode, game.signals.outcomes()]

    def agree(self) -> Episode:
        """Play until an episode in which every agent succeeds and none collides. Returns that."""
        began = self.slots
        while True:
            episode, score = self.play_episode(), EpisodeScore()
            for outcomes in episode:
                score.count(outcomes, self._ledger.rules.shares)
            agents = len(self._ledger.balances)
            if score.converged(agents):
                return episode
            self._require_within_max_slots(began, episode, agents - len(score.served))

    def _require_within_max_slots(self, began: int, episode: Episode, waiting: int) -> None:
        """Raise an error if the slots since `began` have reached the limit."""
        # The default limit is many times what the paper's rule needs.
        limit = self._setup.max_slots or 100 * len(episode) * (len(episode[0]) + 10)
        if self.slots - began >= limit:
            raise Ca3nonyError(
                f"no agreement within {limit:,} slots: {waiting:,} of "
                f"{len(self._ledger.balances):,} agents had no turn in the last episode; "
                "raise --max-slots, or try another --strategy"
            )

    def _collect(self, signal: Signal) -> None:
        if signal.context:
            self._episode.append(signal.outcomes)


@contextmanager
def staging(setup: Setup, label: str = "") -> Iterator[Stage]:
    """Open a stage. On a broker, `label` tells apart the games of one command."""
    # No slot may close for want of time. A game in rounds must have some deadline.
    deadline = 1e9 if setup.scenario.hold else 0
    scenario = setup.scenario.unpaced(episodes=0, deadline=deadline, keep_slots=_KEEP_SLOTS)
    run_name = f"{setup.run_name or f'talks-{new_id()[:6]}'}{label}"
    with Journal.create(None, new_id(), scenario) as journal:
        if setup.endpoint is None:
            yield Stage(Network(), journal)
        else:
            with MqttNetwork(setup.endpoint, run_name) as network:
                yield Stage(network, journal)


@contextmanager
def negotiating(setup: Setup) -> Iterator[Negotiation]:
    with staging(setup) as stage:
        yield Negotiation(setup, stage)
